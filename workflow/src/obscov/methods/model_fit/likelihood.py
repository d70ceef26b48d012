"""The likelihood of the unknowns by a Kalman filter, and what a pass through the record leaves behind."""

from dataclasses import dataclass, replace

import numpy as np

from obscov.arrays import Array
from obscov.covariance.memory import WHITE
from obscov.filters.kalman import ErrorStates, KalmanFilter, Linearisation, linearise_along, sigma_points
from obscov.filters.record import Pass, ScaledModel
from obscov.methods.model_fit.adjoint import Adjoint, Slopes, Trajectory
from obscov.methods.model_fit.blocks import Covariance, Parameters
from obscov.methods.model_fit.unknowns import Unknowns

# The Kalman filter takes states up to this size, as long as its matrices of all times fit in this many numbers.
MOST_VARIABLES, MOST_STORED = 150, 9e7
# Up to these sizes Q may become a full matrix, and starts with a variance for each variable.
FULL_Q, DIAGONAL_Q = 8, 12
FIRST_Q = 0.02
# Of the scaled state and of a parameter's size, for their derivatives.
STATE_NUDGE, PARAMETER_NUDGE = 1e-3, 1e-4


@dataclass(frozen=True)
class Point:
    """Values of the unknowns, and what a pass of the filter made of them."""

    unknowns: Unknowns
    model: ScaledModel  # with those applied
    filtered: Pass
    slopes: Slopes
    trajectory: Trajectory | None = None  # an ensemble has none
    near: Trajectory | None = None  # the trajectory around which the pass was linearised, if any
    converged: bool = False

    @property
    def height(self) -> float:
        return self.filtered.log_likelihood


def solve(information: Array, right: Array) -> Array:
    """Solve with a tiny ridge, so also where the data cannot tell two numbers apart."""
    size = np.sqrt(np.diag(information)) + 1e-100
    balanced = information / np.outer(size, size) + 1e-9 * np.eye(len(size))
    return (np.linalg.solve(balanced, (right.T / size).T).T / size).T


def efficient(slopes: Slopes, own: Array, others: Array) -> tuple[Array, Array]:
    """The gradient and the information in the numbers that one mask marks, less what the `others` can mimic."""
    gradient, information = (slopes.actual - slopes.expected) / 2, slopes.information
    across = information[np.ix_(others, own)]
    mimicked = solve(information[np.ix_(others, others)], across)
    return gradient[own] - gradient[others] @ mimicked, information[np.ix_(own, own)] - across.T @ mimicked


def _slope(nudged: Linearisation, plain: Linearisation, nudge: float) -> Linearisation:
    return Linearisation(*((a - b) / nudge for a, b in zip(nudged, plain, strict=True)))


class KalmanLikelihood:
    """Exact for a linear model. A nonlinear one is linearised around a given trajectory, or else as the filter goes."""

    def __init__(self, model: ScaledModel, points: int | None, rng: np.random.Generator) -> None:
        n, self.model = model.n, model
        self._points = sigma_points(n, points, rng)
        self._few_points = sigma_points(n, min(len(self._points), 2 * n), rng)
        self._last: tuple[Unknowns, Adjoint] | None = None
        self._given: tuple[Parameters | None, Trajectory | None, list[Linearisation]] = None, None, []
        self.description = f"a sigma-point Kalman smoother with {len(self._points)} points"
        if model.linear:
            self.description = "the exact Kalman filter, as the model is linear"
        # The first Q is no larger than the first R, where the observations would show it.
        visible = next(model.responses(np.full(n, STATE_NUDGE))).max(axis=1) ** 2 / STATE_NUDGE**2
        variances = np.minimum(FIRST_Q, 1 / np.where(visible > 0, visible, visible.max() + 1e-9))
        self.first_Q = Covariance(np.diag(variances), "diagonal")
        if n > (FULL_Q if model.system.coordinates_at(0)[0] is not None else DIAGONAL_Q):
            self.first_Q = Covariance(np.median(variances) * np.eye(n), "scalar")

    @staticmethod
    def has_room(model: ScaledModel, variables: int) -> bool:
        """Whether the filter can take a state of this size through the record."""
        times, channels = model.y.shape
        return variables <= MOST_VARIABLES and times * (variables + channels) ** 2 <= MOST_STORED

    def _linearised(self, model: ScaledModel, near: Trajectory | None) -> list[Linearisation]:
        if model.linear:  # anywhere will do
            size = len(model.y), model.n
            near = np.zeros(size), np.broadcast_to(np.eye(model.n), (*size, model.n))
        return linearise_along(model, *near, self._few_points) if near else []

    @np.errstate(all="ignore")
    def adjoint(self, unknowns: Unknowns, times: int, near: Trajectory | None) -> Adjoint:
        """A pass there and back. The last one is kept, as `adjoint_at` often asks for it."""
        self._last = None  # two passes at once would double the peak of memory
        model = unknowns.applied(self.model)
        R, memories, parameters = unknowns.R, unknowns.memories, unknowns.parameters
        # Passes that differ only in the covariances share their linearisation.
        if not (self._given[2] and self._given[0] is parameters and (model.linear or self._given[1] is near)):
            self._given = parameters, near, self._linearised(model, near)
        given = self._given[2]
        errors = ErrorStates(memories.each if memories else [WHITE] * len(R.value), R.value)
        if unknowns.drift:
            errors.add_drift(unknowns.drift.correlation, unknowns.drift.value)
        Q = unknowns.Q.over(unknowns.spans(model)[:times])
        adjoint = Adjoint(KalmanFilter(model, errors, Q, self._points, times, given))
        if parameters:
            near, derivatives = near or adjoint.smoothed, []
            given = given or self._linearised(model, near)
            for nudge in PARAMETER_NUDGE * np.diag(parameters.sizes):
                nudged = self._linearised(model.changed(parameters.value + nudge, 0, 1), near)
                derivatives.append([_slope(*pair, nudge.sum()) for pair in zip(nudged, given, strict=True)])
            adjoint.set_parameters(derivatives)
        self._last = unknowns, adjoint
        return adjoint

    def adjoint_at(self, point: Point) -> Adjoint:
        if self._last and self._last[0] is point.unknowns:
            return self._last[1]
        return self.adjoint(point.unknowns, len(self.model.y), point.near)

    @np.errstate(all="ignore")
    def residuals(self, point: Point) -> Array:
        """How far each value, used or not, lies from the signal that all times show; in standard deviations.

        Where the filter lost the signal and followed the values instead, its forecast is the judge.
        """
        assert point.trajectory
        model, R, misses = point.model, point.unknowns.R.value, point.filtered.misses
        means, P = point.trajectory
        residuals = np.where(np.isnan(misses), self.adjoint_at(point).residuals(R), misses)
        if np.isnan(model.y[~model.seen]).all():
            return residuals
        nudges = np.sqrt(np.maximum(np.einsum("tii->ti", P), 1e-30))[..., None]
        signal = model.observed_along(means)
        slopes = (model.observed_along(means[:, None] + nudges * np.eye(model.n)) - signal[:, None]) / nudges
        variances = np.diag(R) + np.maximum((P @ slopes * slopes).sum(axis=1), 0)
        return np.where(model.seen, residuals, (model.y - signal) / np.sqrt(variances))

    def __call__(self, unknowns: Unknowns, times: int, near: Trajectory | None) -> Point:
        adjoint = self.adjoint(unknowns, times, near)
        slopes = adjoint.slopes(adjoint.terms(unknowns))
        return Point(unknowns, unknowns.applied(self.model), adjoint.forward, slopes, adjoint.smoothed, near)

    def with_more(self, point: Point, richer: Unknowns) -> Point:
        """The same point, with its slopes in further free numbers."""
        adjoint = self.adjoint_at(point)
        return replace(point, unknowns=richer, slopes=adjoint.slopes(adjoint.terms(richer)))
