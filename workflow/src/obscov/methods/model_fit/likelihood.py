"""The likelihood of the unknowns by a Kalman filter, with its slopes and the smoothed states from the way back.

The gradient is that of Koopman & Shephard (1992). The curvature is the average information of Gilmour et al. (1995),
which costs one more linear filter for all free numbers together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from obscov.arrays import Array, blocks
from obscov.covariance.memory import LAGS, WHITE
from obscov.filters.kalman import ErrorStates, KalmanFilter, linearise_along, overlaps, sigma_points
from obscov.filters.record import Pass, ScaledModel
from obscov.methods.model_fit.blocks import Covariance, Unknowns

# The Kalman filter takes states up to this size, as long as its matrices of all times fit in this many numbers.
MOST_VARIABLES, MOST_STORED = 150, 9e7
# Up to these sizes Q may become a full matrix, and starts with a variance for each variable.
FULL_Q, DIAGONAL_Q = 8, 12
FIRST_Q = 0.02
FADED = 1e-4  # the correlation at which a memory is cut off
NUDGE, STATE_NUDGE = 1e-5, 1e-3  # of a memory's numbers and of the scaled state, for their derivatives
BLOCK_VALUES = 2**20

Trajectory = tuple[Array, Array]  # the smoothed states' means and covariances


class Slopes(NamedTuple):
    """The log-likelihood's gradient in the free numbers is (actual - expected) / 2, and its curvature `information`."""

    actual: Array
    expected: Array
    information: Array


@dataclass(frozen=True)
class Point:
    """Values of the unknowns, and what a pass of the filter made of them."""

    unknowns: Unknowns
    filtered: Pass
    slopes: Slopes
    trajectory: Trajectory | None = None  # an ensemble has none
    near: Trajectory | None = None  # the trajectory around which the pass was linearised, if any
    converged: bool = False


class Term(NamedTuple):
    """How some free numbers enter the covariance of the observations' errors, or that of the model's."""

    sums: Array  # ([actual, expected], number), as in `Slopes`
    # For some times, the covariance's derivative times u, or times r: (time, channel or variable, number).
    effects: Callable[[slice], Array]
    on_state: bool = False


def solve(information: Array, right: Array) -> Array:
    """Solve with a tiny ridge, so also where the data cannot tell two numbers apart."""
    size = np.sqrt(np.diag(information)) + 1e-100
    balanced = information / np.outer(size, size) + 1e-9 * np.eye(len(size))
    return (np.linalg.solve(balanced, (right.T / size).T).T / size).T


def convolved(covariances: Array, u: Array) -> Array:
    """Covariances (lag, channel, channel) times u (time, channel), summed over the lags but not over the channels."""
    size = fft.next_fast_len(len(u) + len(covariances), real=True)
    spectrum = fft.rfft(covariances, size, axis=0)
    spectrum = spectrum + spectrum.conj().mT - covariances[0]
    return fft.irfft(spectrum * fft.rfft(u, size, axis=0)[:, None], size, axis=0)[: len(u)]


def over_lags(covariances: Array, sums: Array) -> Array:
    """The adjoint's sums in R times covariances (lag, ...), summed over the lags before and after."""
    return 2 * (covariances * sums).sum(axis=1) - covariances[0] * sums[:, 0]


class Adjoint:
    """Runs the filter forward, and then back.

    r and N are the first and minus the second derivative, in the forecast, of the log-likelihood from that time on.
    u is minus its first derivative in the observations.
    """

    def __init__(self, kalman: KalmanFilter) -> None:
        self.forward, self._kalman, self._n = kalman.run(), kalman, kalman.model.n
        H, z, (times, size) = kalman.H, self.forward.weighted, kalman.forecasts.shape
        self._gain = kalman.M @ kalman.K  # from an innovation to the next forecast
        self._carry = kalman.M - self._gain @ H  # from one forecast's error to the next one's
        self.r, self.N = np.zeros((times + 1, size)), np.zeros((times + 1, size, size))
        self.r[:-1], self.N[:-1] = np.einsum("tji,tj->ti", H, z), H.mT @ kalman.inverse @ H
        for time in range(times - 2, -1, -1):
            L = self._carry[time]
            self.r[time] += self.r[time + 1] @ L
            self.N[time] += L.T @ self.N[time + 1] @ L
        self.u = z - np.einsum("tji,tj->ti", self._gain, self.r[1:])

    def smoothed(self) -> Trajectory:
        """The mean and the covariance of the model's variables, given the whole record."""
        P = self._kalman.P[:, : self._n]
        mean = self._kalman.forecasts[:, : self._n] + np.einsum("tij,tj->ti", P, self.r[:-1])
        return mean, P[..., : self._n] - P @ self.N[:-1] @ P.mT

    def residuals(self, R: Array) -> Array:
        """The smoothed errors over their own standard deviations (Harvey & Koopman, 1992), if they are white."""
        spread = self._gain @ R
        variances = (self._kalman.inverse @ R * R).sum(axis=1) + (self.N[1:] @ spread * spread).sum(axis=1)
        return self.u @ R / np.sqrt(np.maximum(variances, 1e-300))

    def shocks(self) -> Array:
        """The largest jump of a variable just before or after each time, likewise (de Jong & Penzer, 1998)."""
        variances = np.maximum(np.einsum("tii->ti", self.N), 1e-300)
        sizes = np.append(0, (np.abs(self.r) / np.sqrt(variances))[1:].max(axis=1))
        return np.maximum(sizes[:-1], sizes[1:])

    def _carried(self, later: Array, earlier: Array, lags: int) -> list[Array]:
        """For each lag from 1, the sum over time of `later` times `earlier`, which is carried up to it."""
        sums = []
        for lag in range(1, lags):
            sums.append(np.tensordot(later[lag:], earlier[:-1], ((0, 2), (0, 1))))
            earlier = self._carry[lag:] @ earlier[:-1]
        return sums

    def sums_in_R(self, lags: int) -> Array:
        """([actual, expected], lag, channel, channel), in the errors' covariance with those so many times earlier."""
        kalman, u, gain, ahead = self._kalman, self.u, self._gain, self.N[1:] @ self._gain
        expected = [self.forward.precision + np.tensordot(gain, ahead, ((0, 1), (0, 1)))]
        if lags > 1:
            expected += self._carried(ahead.mT @ self._carry - kalman.inverse @ kalman.H, gain, lags)
        return np.array([[u[lag:].T @ u[: len(u) - lag] for lag in range(lags)], expected])

    def signal_covariances(self, lags: int) -> Array:
        """(lag, channel): the covariances, summed over time, of the smoothed signal's error."""
        H, P = self._kalman.H * (np.arange(self.r.shape[1]) < self._n), self._kalman.P
        later, earlier = H - H @ P @ self.N[:-1], P @ H.mT
        at_once = np.tensordot(later, earlier, ((0, 2), (0, 1)))
        return np.einsum("kcc->kc", [at_once, *self._carried(later, self._carry @ earlier, lags)])

    def terms(self, unknowns: Unknowns) -> list[Term]:
        """One term for each block."""
        (R, Q, memories), u, r = unknowns, self.u, self.r[1:, : self._n]
        in_Q = [Q.along(r.T @ r), Q.along(self.N[1:, : self._n, : self._n].sum(axis=0))]
        of_Q = Term(np.array(in_Q), lambda rows: Q.effects(r[rows]), on_state=True)
        if memories is None:
            in_R = [R.along(sums[0]) for sums in self.sums_in_R(1)]
            return [Term(np.array(in_R), lambda rows: R.effects(u[rows])), of_Q]

        shares = overlaps(memories.each)
        lags = min(int(np.flatnonzero(np.abs(shares).max(axis=(1, 2)) > FADED)[-1]) + 2, LAGS, len(u))
        sums, shares = self.sums_in_R(lags), shares[:lags]
        pairs, derivatives = convolved(shares, u), R.effects(np.eye(len(R.value)))
        of_R = Term(
            np.tensordot(over_lags(shares, sums), derivatives),
            lambda rows: (pairs[rows].swapaxes(0, 1) @ derivatives).swapaxes(0, 1),
        )
        nudged = (memories.moved(nudge).each for nudge in NUDGE * np.eye(2 * len(memories.each)))
        changes = [R.value * (overlaps(each)[:lags] - shares) / NUDGE for each in nudged]
        effects = np.stack([convolved(change, u).sum(axis=2) for change in changes], axis=2)
        totals = np.stack([over_lags(change, sums).sum(axis=(1, 2)) for change in changes], axis=1)
        return [of_R, of_Q, Term(totals, lambda rows: effects[rows])]

    def slopes(self, terms: Sequence[Term]) -> Slopes:
        """The slopes in the numbers of all terms, in their order."""
        kalman, (times, n, p) = self._kalman, self._gain.shape
        edges = np.cumsum([0, *(term.sums.shape[1] for term in terms)])
        size = int(edges[-1])
        total, error = np.zeros((size, size)), np.zeros((n, size))
        # Each number's effects go through the filter as if they were errors.
        for block in blocks(range(times), max(1, BLOCK_VALUES // (size * (n + p)))):
            rows = slice(block.start, block.stop)
            innovations, errors = np.zeros((len(block), p, size)), np.zeros((len(block), n, size))
            for term, start, stop in zip(terms, edges, edges[1:], strict=False):
                effects = term.effects(rows)
                (errors if term.on_state else innovations)[:, : effects.shape[1], start:stop] = effects
            innovations *= kalman.seen[rows, :, None]
            errors -= self._gain[rows] @ innovations
            # In place, each time's push becomes the error that its forecast has gathered so far.
            for push, L in zip(errors, self._carry[rows], strict=True):
                push[:], error = error, L @ error + push
            innovations += kalman.H[rows] @ errors
            total += innovations.reshape(-1, size).T @ (kalman.inverse[rows] @ innovations).reshape(-1, size)
        actual, expected = np.hstack([term.sums for term in terms])
        return Slopes(actual, expected, (total + total.T) / 4)


class KalmanLikelihood:
    """Exact for a linear model. A nonlinear one is linearised around a given trajectory, or else as the filter goes."""

    def __init__(self, model: ScaledModel, points: int | None, rng: np.random.Generator) -> None:
        n, times, self.model = model.n, len(model.y), model
        self._points = sigma_points(n, points, rng)
        self._few_points = sigma_points(n, min(len(self._points), 2 * n), rng)
        self._last: tuple[Unknowns, Adjoint] | None = None
        self._exact = None
        self.description = f"a sigma-point Kalman smoother with {len(self._points)} points"
        if model.linear:
            anywhere = np.zeros((times, n)), np.broadcast_to(np.eye(n), (times, n, n))
            self._exact = linearise_along(model, *anywhere, self._few_points)
            self.description = "the exact Kalman filter, as the model is linear"
        # The first Q is no larger than the first R, where the observations would show it.
        visible = next(model.responses(np.full(n, STATE_NUDGE))).max(axis=1) ** 2 / STATE_NUDGE**2
        variances = np.minimum(FIRST_Q, 1 / np.where(visible > 0, visible, visible.max() + 1e-9))
        self.first_Q = Covariance(np.diag(variances), "diagonal")
        if n > DIAGONAL_Q:
            self.first_Q = Covariance(np.median(variances) * np.eye(n), "scalar")

    @staticmethod
    def has_room(model: ScaledModel, variables: int) -> bool:
        """Whether the filter can take a state of this size through the record."""
        times, channels = model.y.shape
        return variables <= MOST_VARIABLES and times * (variables + channels) ** 2 <= MOST_STORED

    @np.errstate(all="ignore")
    def adjoint(self, unknowns: Unknowns, times: int, near: Trajectory | None) -> Adjoint:
        """A pass there and back. The last one is kept, as `adjoint_at` often asks for it."""
        self._last = None  # two passes at once would double the peak of memory
        given = self._exact or (near and linearise_along(self.model, *near, self._few_points)) or ()
        R, Q, memories = unknowns
        errors = ErrorStates(memories.each if memories else [WHITE] * len(R.value), R.value)
        self._last = unknowns, Adjoint(KalmanFilter(self.model, errors, Q.value, self._points, times, given))
        return self._last[1]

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
        model, R, (means, P), misses = (
            self.model,
            point.unknowns.R.value,
            point.trajectory,
            point.filtered.misses,
        )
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
        return Point(unknowns, adjoint.forward, slopes, adjoint.smoothed(), near)
