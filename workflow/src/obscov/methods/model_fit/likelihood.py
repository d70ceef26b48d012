"""The likelihood of the unknowns and its slopes, by a Kalman filter or an ensemble; and the choice between them."""

from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matern import distances, spacing
from obscov.covariance.memory import LAGS
from obscov.errors import InputError
from obscov.filters import ensemble_likelihood, linearise
from obscov.filters.adjoint import Adjoint, Slopes, Term
from obscov.filters.error_states import ErrorStates, convolved, overlaps
from obscov.filters.kalman import KalmanFilter
from obscov.filters.localisation import Localisation, places
from obscov.filters.passes import Pass
from obscov.filters.scaled import ScaledModel
from obscov.methods.model_fit.blocks import Covariance, Memories, ModelError, Structure, Unknowns

# The Kalman filter takes states up to this size, as long as its matrices of all times fit in this many numbers.
MOST_VARIABLES, MOST_STORED = 150, 9e7
MOST_NONLINEAR = 64  # beyond, a nonlinear model with coordinates is far faster in a localised ensemble
# Up to these sizes Q may become a full matrix, and starts with a variance for each variable.
FULL_Q, DIAGONAL_Q = 8, 12
FIRST_Q = 0.02
MEMBERS = 40
LENGTHS = (4, 8, 2)  # of localisation, in distances between neighbouring variables; the first gets the start
FADED = 1e-4  # the correlation at which a memory is cut off
NUDGE = 1e-5  # of a memory's numbers, for their derivatives

Trajectory = tuple[Array, Array]  # the smoothed states' means and covariances


@dataclass(frozen=True)
class Point:
    """Values of the unknowns, and what a pass of the filter made of them."""

    unknowns: Unknowns
    filtered: Pass
    slopes: Slopes
    trajectory: Trajectory | None = None  # an ensemble has none
    near: Trajectory | None = None  # the trajectory around which the pass was linearised, if any
    converged: bool = False


def _white_term(block: Covariance, sums: Array, vectors: Array, on_state: bool = False) -> Term:
    """The term of noise that is independent in time, from the adjoint's sums and its u or r."""
    in_numbers = np.array([block.along(one) for one in sums])
    return Term(in_numbers, lambda rows: block.effects(vectors[rows]), on_state)


def over_lags(covariances: Array, sums: Array) -> Array:
    """The adjoint's sums in R times covariances (lag, ...), summed over the lags before and after."""
    return 2 * (covariances * sums).sum(axis=1) - covariances[0] * sums[:, 0]


def _persistent_terms(adjoint: Adjoint, R: Covariance, memories: Memories) -> tuple[Term, Term]:
    """The terms of the noise that drives the errors, and of their memories."""
    u, shares = adjoint.u, overlaps(memories.each)
    lags = min(int(np.flatnonzero(np.abs(shares).max(axis=(1, 2)) > FADED)[-1]) + 2, LAGS, len(u))
    sums, shares = adjoint.sums_in_R(lags), shares[:lags]
    pairs, derivatives = convolved(shares, u), R.derivatives()
    of_R = Term(
        np.tensordot(over_lags(shares, sums), derivatives),
        lambda rows: (pairs[rows].swapaxes(0, 1) @ derivatives).swapaxes(0, 1),
    )
    nudged = (memories.moved(nudge).each for nudge in NUDGE * np.eye(2 * len(memories.each)))
    changes = [R.value * (overlaps(each)[:lags] - shares) / NUDGE for each in nudged]
    effects = np.stack([convolved(change, u).sum(axis=2) for change in changes], axis=2)
    totals = np.stack([over_lags(change, sums).sum(axis=(1, 2)) for change in changes], axis=1)
    return of_R, Term(totals, lambda rows: effects[rows])


class KalmanLikelihood:
    """Exact for a linear model. A nonlinear one is linearised around a given trajectory, or else as the filter goes."""

    def __init__(self, model: ScaledModel, points: int | None, rng: np.random.Generator) -> None:
        n, times, self.model = model.n, len(model.y), model
        self._points = linearise.sigma_points(n, points, rng)
        self._few_points = linearise.sigma_points(n, min(len(self._points), 2 * n), rng)
        self._last: tuple[Unknowns, Adjoint] | None = None
        self._exact = None
        self.description = f"a sigma-point Kalman smoother with {len(self._points)} points"
        if model.linear:
            anywhere = np.zeros((times, n)), np.broadcast_to(np.eye(n), (times, n, n))
            self._exact = linearise.along(model, *anywhere, self._few_points)
            self.description = "the exact Kalman filter, as the model is linear"

    def first_Q(self) -> ModelError:
        """A Q that is no larger than the first R, where the observations would show it."""
        visible = self.model.visibilities()
        variances = np.minimum(FIRST_Q, 1 / np.where(visible > 0, visible, visible.max() + 1e-9))
        if len(variances) > DIAGONAL_Q:
            return ModelError(np.median(variances) * np.eye(len(variances)), "scalar")
        return ModelError(np.diag(variances), "diagonal")

    @property
    def richer_Q(self) -> Structure | None:
        """The structure that Q may take on if the data ask for it."""
        return "full" if 1 < self.model.n <= FULL_Q else "diagonal" if self.model.n > DIAGONAL_Q else None

    @np.errstate(all="ignore")
    def _run(self, unknowns: Unknowns, times: int, near: Trajectory | None) -> Adjoint:
        self._last = None  # two passes at once would double the peak of memory
        R = unknowns.R.value
        errors = ErrorStates(unknowns.memories.each, R) if unknowns.memories else None
        given = self._exact or (near and linearise.along(self.model, *near, self._few_points))
        white = errors.white if errors else R
        kalman = KalmanFilter(self.model, white, unknowns.Q.value, self._points, times, errors, given)
        self._last = unknowns, Adjoint(kalman)
        return self._last[1]

    def adjoint(self, point: Point) -> Adjoint:
        """The way back at a point, which is at hand if that was visited last. Otherwise its pass is repeated."""
        if self._last and self._last[0] is point.unknowns:
            return self._last[1]
        return self._run(point.unknowns, len(self.model.y), point.near)

    def terms(self, adjoint: Adjoint, unknowns: Unknowns) -> list[Term]:
        """One term for each block."""
        of_Q = _white_term(unknowns.Q, adjoint.sums_in_Q(), adjoint.r[1:, : self.model.n], on_state=True)
        if unknowns.memories is None:
            return [_white_term(unknowns.R, adjoint.sums_in_R(1)[:, 0], adjoint.u), of_Q]
        of_R, of_memories = _persistent_terms(adjoint, unknowns.R, unknowns.memories)
        return [of_R, of_Q, of_memories]

    def __call__(self, unknowns: Unknowns, times: int, near: Trajectory | None) -> Point:
        adjoint = self._run(unknowns, times, near)
        slopes = adjoint.slopes(self.terms(adjoint, unknowns))
        return Point(unknowns, adjoint.forward, slopes, adjoint.smoothed(), near)


class EnsembleLikelihood:
    """For large states. The slope in R is that of each innovation's own term, and Q is a matrix of one entry."""

    def __init__(
        self, model: ScaledModel, members: int, length: float | None, rng: np.random.Generator
    ) -> None:
        self.model, self._members, self._rng = model, members, rng
        self._localisation = Localisation(model.system, length, _places(model)) if length else None
        localised = f", localised at a length of {length:.3g}" if length else ""
        self.description = f"an ensemble filter with {members} members{localised}"

    def first_Q(self) -> ModelError:
        return ModelError(np.array([[FIRST_Q]]), "scalar")

    def __call__(self, unknowns: Unknowns, times: int, near: Trajectory | None) -> Point:
        R, q = unknowns.R, unknowns.Q.value.item()
        filtered, of_Q = ensemble_likelihood.run(
            self.model, R.value, q, self._members, self._localisation, self._rng, times
        )
        actual, expected = R.along(filtered.weighted.T @ filtered.weighted), R.along(filtered.precision)
        # The curvature in R is Fisher's, at the size that the innovations show.
        counts = np.maximum(filtered.used.T.astype(float) @ filtered.used, 1)
        size = (R.scaling @ actual) / (R.scaling @ expected)
        in_R = size * R.information(filtered.precision / np.sqrt(counts))
        shared = R.along(of_Q.shared)[:, None]
        explained = (shared.T @ solve(in_R, shared)).item()
        in_Q = max(of_Q.information, 1.05 * explained)  # keeps the whole matrix positive definite
        information = np.block([[in_R, shared], [shared.T, in_Q]])
        slopes = Slopes(np.append(actual, of_Q.actual), np.append(expected, of_Q.expected), information)
        return Point(unknowns, filtered, slopes)


Likelihood = KalmanLikelihood | EnsembleLikelihood


def solve(information: Array, right: Array) -> Array:
    """Solve with a tiny ridge, so also where the data cannot tell two numbers apart."""
    size = np.sqrt(np.diag(information)) + 1e-100
    balanced = information / np.outer(size, size) + 1e-9 * np.eye(len(size))
    return (np.linalg.solve(balanced, (right.T / size).T).T / size).T


def _places(model: ScaledModel) -> tuple[Array, Array]:
    """The coordinates of the variables and channels. A variable without any lies among the channels that it moves."""
    state, channels = model.system.coordinates_at(0)
    weights = model.influence
    assert weights is not None
    if state is None and channels is not None and not model.system.is_moving and weights.any(axis=1).all():
        return weights @ channels / weights.sum(axis=1, keepdims=True), channels
    return places(model.system)


def has_room(model: ScaledModel, variables: int) -> bool:
    """Whether the Kalman filter can take a state of this size through the record."""
    times, channels = model.y.shape
    return variables <= MOST_VARIABLES and times * (variables + channels) ** 2 <= MOST_STORED


def candidates(
    model: ScaledModel, members: int | None, length: float | None, persistent: bool, rng: np.random.Generator
) -> list[Likelihood]:
    """The filters that suit the model and the options. The data choose if there are several."""
    n = model.n
    try:
        state = _places(model)[0]
    except InputError:
        state = None
    kalman_fits = length is None and n == len(model.origin) and has_room(model, n)
    kalman_is_slow = n > MOST_NONLINEAR and state is not None and not (model.linear or persistent)
    if kalman_fits and (members > n if members else not kalman_is_slow):
        return [KalmanLikelihood(model, members, rng)]
    if length is not None or (members or MEMBERS) > 2 * n:
        return [EnsembleLikelihood(model, members or MEMBERS, length, rng)]
    if state is None:
        return [EnsembleLikelihood(model, members or min(2 * n, 10 * MEMBERS), None, rng)]
    usual = spacing(distances(state[:: 1 + n // 200], state))
    return [EnsembleLikelihood(model, members or MEMBERS, factor * usual, rng) for factor in LENGTHS]
