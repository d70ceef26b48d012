"""One interface to the Kalman filter and the ensemble filter, and the choice between them."""

from typing import Any, Protocol

import numpy as np

from obscov.arrays import Array
from obscov.covariance.by_distance import spacing
from obscov.covariance.kernels import distances
from obscov.errors import InputError
from obscov.filters.general import Tapers, places, tapers_of
from obscov.filters.record import ensemble, kalman, linearise
from obscov.filters.record.adjoint import Adjoint
from obscov.filters.record.error_states import ErrorStates
from obscov.filters.record.passes import Pass
from obscov.filters.record.scaled import Scaled
from obscov.methods.model_fit.newton import Structure, Unknown, entries

# The Kalman filter takes states up to this size, as long as its matrices of all times fit in this many numbers.
MOST_VARIABLES, MOST_STORED = 150, 9e7
MOST_NONLINEAR = 64  # beyond, a nonlinear model with coordinates is far faster in a localised ensemble
# Up to these sizes Q may become a full matrix, and starts with a variance for each variable.
FULL_Q, DIAGONAL_Q = 8, 12
FEWEST_POINTS, MEMBERS = 32, 40
# Localisation lengths to choose from, in distances between neighbouring variables. The first gets the start.
LENGTHS = (4, 8, 2)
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
        n, strength = self._model.n, self._model.strengths()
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
        return adjoint.summary(self._model, R.value, R.effects, Q.entries), adjoint.smoothed(self._model.n)


def _places(model: Scaled) -> tuple[Array, Array]:
    """Without coordinates of its own, a variable lies among the channels that it moves first."""
    state, channels = model.system.coordinates_at(0)
    if (
        state is not None
        or channels is None
        or model.system.is_moving
        or not model.influence.any(axis=1).all()
    ):
        return places(model.system)
    return model.influence @ channels / model.influence.sum(axis=1, keepdims=True), channels


class Ensemble:
    def __init__(self, model: Scaled, members: int, length: float | None, rng: np.random.Generator) -> None:
        self._model, self._members, self._rng = model, members, rng
        if length is None or model.system.is_moving:
            moving = tapers_of(model.system, length)
            self._tapers = lambda time: moving(time * model.stride)
        else:
            fixed = Tapers.between(*_places(model), length)
            self._tapers = lambda time: fixed
        self.richer: list[Structure] = []
        local = f", localised at a length of {length:.3g}" if length else ""
        self.description = f"an ensemble filter with {members} members{local}"

    def first_Q(self) -> Unknown:
        return Unknown(np.array([[FIRST_Q]]), "scalar", entries(1, "diagonal"))

    def __call__(self, R: Unknown, Q: Unknown, times: int, memory: Any) -> tuple[Pass, Any]:
        return ensemble.run(
            self._model, R, float(Q.value[0, 0]), self._members, self._tapers, self._rng, times
        ), None


def candidates(
    model: Scaled,
    members: int | None,
    length: float | None,
    rng: np.random.Generator,
    persistent: bool = False,
) -> list[RecordFilter]:
    """The filters that suit the model and the options. The likelihood chooses if there are several."""
    (times, p), n = model.y.shape, model.n
    fits = n == len(model.origin) and n <= MOST_VARIABLES and times * (n + p) ** 2 <= MOST_STORED
    try:
        state = _places(model)[0]
    except InputError:
        state = None
    slow = n > MOST_NONLINEAR and state is not None and not (model.linear or persistent)
    if length is None and fits and (members > n if members else not slow):
        return [Kalman(model, members, rng)]
    if length is not None or (members or MEMBERS) > 2 * n:
        return [Ensemble(model, members or MEMBERS, length, rng)]
    if state is None:
        return [Ensemble(model, members or min(2 * n, 10 * MEMBERS), None, rng)]
    usual = spacing(distances(state[:: 1 + n // 200], state))
    return [Ensemble(model, members or MEMBERS, factor * usual, rng) for factor in LENGTHS]
