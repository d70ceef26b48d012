"""One interface to the Kalman filter and the ensemble filter, and the choice between them."""

from typing import Any, Protocol

import numpy as np

from obscov.arrays import Array
from obscov.covariance.kernels import distances
from obscov.enkf.general import Tapers, places
from obscov.enkf.record import ensemble, kalman, linearise
from obscov.enkf.record.adjoint import Adjoint
from obscov.enkf.record.error_states import ErrorStates
from obscov.enkf.record.passes import Pass
from obscov.enkf.record.scaled import Scaled
from obscov.errors import InputError
from obscov.estimators.adaptive.newton import Structure, Unknown, entries

# The Kalman filter takes states up to this size, as long as its matrices of all times fit in this many numbers.
MOST_VARIABLES, MOST_STORED = 150, 9e7
# Up to these sizes Q may become a full matrix, and starts with a variance for each variable.
FULL_Q, DIAGONAL_Q = 8, 12
FEWEST_POINTS, MEMBERS = 32, 40
# Localisation lengths to choose from, in distances between neighbouring variables.
LENGTHS = (2, 4, 8)
FIRST_Q = 0.02


class RecordFilter(Protocol):
    """A pass also returns a memory, which makes a later pass with similar R and Q better or cheaper."""

    description: str
    richer: list[Structure]  # the structures that Q may take on if the data ask for it

    def first_Q(self) -> Unknown: ...

    def __call__(self, R: Unknown, Q: Unknown, times: int, memory: Any) -> tuple[Pass, Any]: ...


class Kalman:
    def __init__(self, model: Scaled, members: int | None, rng: np.random.Generator) -> None:
        n, self._model = model.n, model
        self._points = linearise.template(n, members or max(2 * n, FEWEST_POINTS), rng)
        self._few = linearise.template(n, min(len(self._points), 2 * n), rng)
        self.richer: list[Structure] = ["full"] if 1 < n <= FULL_Q else ["diagonal"] * (n > DIAGONAL_Q)
        self._exact = None
        self.last: Adjoint | None = None
        self.description = f"a sigma-point Kalman smoother with {len(self._points)} points"
        if model.linear:
            times = len(model.y)
            self._exact = linearise.along(
                model, np.zeros((times, n)), np.broadcast_to(np.eye(n), (times, n, n)), self._few
            )
            self.description = "the exact Kalman filter, as the model is linear"

    def first_Q(self) -> Unknown:
        """No larger than the first R, where the observations would show it."""
        model, n = self._model, self._model.n
        seen = model.observed(np.vstack([np.zeros(n), 1e-3 * np.eye(n)]))
        strength = np.nan_to_num(((seen[1:] - seen[0]) / 1e-3) ** 2).max(axis=1)
        each = np.minimum(FIRST_Q, 1 / np.where(strength > 0, strength, strength.max() + 1e-9))
        if n > DIAGONAL_Q:
            return Unknown(np.median(each) * np.eye(n), "scalar", entries(n, "diagonal"))
        return Unknown(np.diag(each), "diagonal", entries(n, "full" if n <= FULL_Q else "diagonal"))

    def run(self, R: Array, Q: Array, times: int, memory: Any, errors: ErrorStates | None = None) -> Adjoint:
        """The memory is the smoothed trajectory."""
        model, self.last = self._model, None  # two tracks at once would double the peak of memory
        fits = self._exact or (memory and linearise.along(model, memory[0], memory[1], self._few))
        self.last = Adjoint(kalman.run(model, R, Q, self._points, fits, times, errors))
        return self.last

    def __call__(self, R: Unknown, Q: Unknown, times: int, memory: Any) -> tuple[Pass, Any]:
        adjoint = self.run(R.value, Q.value, times, memory)
        return adjoint.summary(self._model, R.value, R.entries, Q.entries), adjoint.smoothed(self._model.n)


class Ensemble:
    def __init__(self, model: Scaled, members: int, length: float | None, rng: np.random.Generator) -> None:
        self._model, self._members, self._rng = model, members, rng
        self._tapers = None if length is None else Tapers.of(model.system, length)
        self.richer: list[Structure] = []
        local = f", localised at a length of {length:.3g}" if length else ""
        self.description = f"an ensemble filter with {members} members{local}"

    def first_Q(self) -> Unknown:
        return Unknown(np.array([[FIRST_Q]]), "scalar", entries(1, "diagonal"))

    def __call__(self, R: Unknown, Q: Unknown, times: int, memory: Any) -> tuple[Pass, Any]:
        q = float(Q.value[0, 0])
        return ensemble.run(
            self._model, R.value, q, self._members, self._tapers, self._rng, times, R.entries
        ), None


def candidates(
    model: Scaled, members: int | None, length: float | None, rng: np.random.Generator
) -> list[RecordFilter]:
    """The filters that suit the model and the options. The likelihood chooses if there are several."""
    (times, p), n, system = model.y.shape, model.n, model.system
    fits = n == len(model.origin) and n <= MOST_VARIABLES and times * (n + p) ** 2 <= MOST_STORED
    if length is None and fits and (members is None or members > n):
        return [Kalman(model, members, rng)]
    if length is not None or (members or MEMBERS) > 2 * n:
        return [Ensemble(model, members or MEMBERS, length, rng)]
    try:
        state = places(system)[0]
    except InputError:
        return [Ensemble(model, members or min(2 * n, 10 * MEMBERS), None, rng)]
    apart = distances(state[:: 1 + n // 200], state)
    spacing = np.median(np.where(apart > 0, apart, np.inf).min(axis=1))
    return [Ensemble(model, members or MEMBERS, factor * spacing, rng) for factor in LENGTHS]
