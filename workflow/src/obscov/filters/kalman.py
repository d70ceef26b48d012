"""A Kalman filter on a statistically linearised model, which is exact for a linear one. Errors may persist in it.

Alone, it linearises each step around its last analysis, as a sigma-point filter does. It can instead be given the
linearisation around a smoothed trajectory (García-Fernández et al., 2017), which is both closer and far cheaper.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import block_diag, solve_discrete_lyapunov

from obscov.arrays import Array
from obscov.covariance.matrices import make_usable
from obscov.covariance.memory import LAGS, WHITE, Memory
from obscov.filters import record
from obscov.systems.base import System

DIFFUSE = 1e4  # the variance of a linear model's first state, which leaves it to the observations
# Shares of the first guess's variance that are added, in turn, until a lost signal is within reach again.
WIDENINGS = np.diff(np.geomspace(1e-4, 10, 11), prepend=0)
STEP, OBSERVATION = 0, 1


def _white_shares(memories: Sequence[Memory]) -> Array:
    roots = np.sqrt([memory.nugget for memory in memories])
    return np.outer(roots, roots)


def overlaps(memories: Sequence[Memory]) -> Array:
    """(lag, channel, channel): each error's covariance with earlier ones, over that of the noise that drives them."""
    responses = fft.rfft(np.transpose([memory.response for memory in memories]), 2 * LAGS, axis=0)
    shares = fft.irfft(responses[:, :, None] * responses[:, None].conj(), axis=0)[:LAGS]
    shares[0] += _white_shares(memories)
    return shares


class ErrorStates:
    """Errors that persist, as further variables: M steps them, Q is their noise, P their covariance, and H sees them.

    R is the covariance of the noise that drives them, which is the errors' own where the channels share one memory.
    """

    def __init__(self, memories: Sequence[Memory], R: Array) -> None:
        steps, pushes = zip(*(memory.state_space() for memory in memories), strict=True)
        self.M, push = block_diag(*steps), block_diag(*pushes).T
        self.H, self.Q = block_diag(*(np.eye(1, len(M)) for M in steps)), push @ R @ push.T
        self.P = solve_discrete_lyapunov(self.M, self.Q)
        self.white = R * _white_shares(memories)  # the noise on top


class KalmanFilter:
    """Filters the first so many `times`, and keeps the matrices of each for the way back. A gap holds 0.

    With `memories`, the errors join the state, and R is the noise that drives them.
    """

    def __init__(
        self,
        model: record.ScaledModel,
        R: Array,
        Q: Array,
        points: Array,
        times: int,
        memories: Sequence[Memory] = (),
        given: Sequence[record.Linearisation] = (),
    ) -> None:
        self.model, self.seen, self._y = model, model.seen[:times].astype(float), np.nan_to_num(model.y)
        self.errors = errors = ErrorStates(memories, R) if memories else None
        self._R, self._Q = errors.white if errors else R, block_diag(Q, errors.Q) if errors else Q
        self._points, self._given, self._blow_ups = points, given, set[int]()
        self._is_usable = [np.isfinite(one.value.sum(axis=1)).tolist() for one in given]
        self._is_whole, self._is_weighted = (self.seen.min(axis=1) > 0).tolist(), (model.weights != 1).any()
        self._H = model.system.H * model.spread / model.unit[:, None] if model.system.has_H else None
        self._offset = model.observed(np.zeros((1, model.n)), 0)[0]
        n, p = len(self._Q), len(R)
        self.forecasts, self.analyses = np.zeros((2, times, n))
        self.P, self.M = np.zeros((2, times, n, n))  # the forecast's covariance, and the step to the next one
        self.H, self.K = np.zeros((times, p, n)), np.zeros((times, n, p))
        self.d, self.inverse = np.zeros((times, p)), np.zeros((times, p, p))  # the innovation, and S^-1

    def _linearised(self, part: int, time: int, mean: Array, P: Array) -> tuple[Array, Array, Array] | None:
        """The value at the mean, the slope and the misfit of the STEP or the OBSERVATION."""
        model, n = self.model, self.model.n
        if self._given and self._is_usable[part][time]:
            centre, value, slope, misfit = self._given[part]
            return value[time] + slope[time] @ (mean[:n] - centre[time]), slope[time], misfit[time]
        function = model.forward if part == STEP else model.observed
        fit, blew_up = record.linearise_at(function, time, mean[:n], P[:n, :n], self._points)
        if blew_up:
            self._blow_ups.add(time)
        return fit and fit[1:]

    def forecast(self, time: int, mean: Array, P: Array) -> tuple[Array, Array] | None:
        """The mean and the covariance at the next time; None if the model blows up."""
        fit, M, n = self._linearised(STEP, time, mean, P), self.M[time], self.model.n
        if fit is None:
            M[:] = 0
            return None
        value, M[:n, :n], misfit = fit
        if self.errors:
            value, M[n:, n:] = np.concatenate([value, self.errors.M @ mean[n:]]), self.errors.M
        P = M @ P @ M.T
        P[:n, :n] += misfit
        return value, (P + P.T) / 2 + self._Q

    def _innovation(self, time: int, mean: Array, P: Array) -> tuple[Array, Array, Array]:
        """d, H and R at this time, divided by the errors' weights. A gap is a channel that sees nothing."""
        model, R, H, weights = self.model, self._R, self._H, self.model.weights[time]
        if H is not None:
            value = self._offset + H @ mean[: model.n]
        else:
            blind = np.zeros(len(R)), np.zeros((len(R), model.n)), np.diag(model.variances)
            value, H, misfit = self._linearised(OBSERVATION, time, mean, P) or blind
            R = R + misfit / np.outer(weights, weights)
        d = self._y[time] - value
        if self._is_weighted:
            d, H = d / weights, H / weights[:, None]
        if self.errors:
            d, H = d - self.errors.H @ mean[model.n :], np.hstack([H, self.errors.H])
        if not self._is_whole[time]:
            seen = self.seen[time]
            d, H, R = d * seen, H * seen[:, None], R * np.outer(seen, seen) + np.diag(1 - seen)
        return d, H, R

    def analyse(self, time: int, mean: Array, P: Array) -> tuple[Array, Array, float]:
        """The analysis, its covariance, and the squared normalised innovation."""
        d, H, R = self._innovation(time, mean, P)
        cross = P @ H.T
        inverse = np.linalg.inv(H @ cross + R)  # the way back needs the inverse itself
        K = cross @ inverse
        self.forecasts[time], self.P[time], self.H[time], self.K[time] = mean, P, H, K
        self.inverse[time], self.d[time] = inverse, d
        self.analyses[time] = mean = mean + K @ d
        # Joseph's form survives the diffuse start.
        P = P - K @ cross.T
        return mean, P - (P @ H.T - K @ R) @ K.T, float(d @ inverse @ d)

    @np.errstate(all="ignore")
    def run(self) -> record.Pass:
        """Filter from an unknown state. If it loses the signal, it goes back to where that began and widens P there."""
        model, times, n = self.model, len(self.d), len(self._Q)
        mean, P = np.zeros(n), np.eye(model.n) * (DIFFUSE if model.linear else 1)
        if self.errors:
            P = block_diag(P, self.errors.P)
        counts, time, watch, widened = model.seen.sum(axis=1).tolist(), 0, record.Watch(), set[int]()
        while time < times:
            analysis, spread, square = self.analyse(time, mean, P)
            for share in WIDENINGS if time in widened else ():
                P = P + share * np.eye(n)
                analysis, spread, square = self.analyse(time, mean, P)
                if square <= counts[time]:
                    break
            is_lost = not model.linear and counts[time] and watch.is_lost(time, square, counts[time])
            earlier = set(range(watch.onset, time + 1)) - widened if is_lost else None
            if earlier:
                time = min(earlier)
                widened.add(time)
                mean, P = self.forecasts[time].copy(), self.P[time].copy()
                continue
            if time + 1 < times:  # after a blow-up, the filter starts afresh
                mean, P = self.forecast(time, analysis, spread) or (np.zeros(n), np.eye(n))
            time += 1

        weighted = np.einsum("tij,tj->ti", self.inverse, self.d)
        height = (np.linalg.slogdet(self.inverse)[1].sum() - np.vdot(weighted, self.d)) / 2
        height -= np.vdot(np.log(model.weights[:times]), self.seen) + record.PENALTY * len(widened)
        deviations = np.sqrt(np.einsum("tcc->tc", np.linalg.inv(self.inverse))) * self.seen
        self.inverse *= self.seen[:, :, None]
        analyses, precision = self.analyses[:, : model.n], self.inverse.sum(axis=0)
        events = sum(time - 1 not in widened for time in widened), len(self._blow_ups)
        return record.Pass(analyses, self.d, deviations, weighted, precision, float(height), *events)


@dataclass(frozen=True)
class ErrorModel:
    """What is believed of the errors of one of the study's series, which may change in size or persist."""

    R: Array
    factors: Array | None = None  # (time, channel), on their deviations
    memories: Sequence[Memory] = ()

    def driven(self) -> tuple[Sequence[Memory], Array]:
        """Each channel's memory, and the covariance of the noise that drives them."""
        memories = self.memories or [WHITE] * len(self.R)
        return memories, make_usable(self.R / np.maximum(overlaps(memories)[0], 0.1))[0]

    def by_lag(self) -> Array:
        memories, driving = self.driven()
        return driving * overlaps(memories)

    def by_time(self, times: int) -> Array:
        factors = np.ones((times, len(self.R))) if self.factors is None else self.factors
        return self.R * factors[:, :, None] * factors[:, None]


def forecasts(system: System, y: Array, start: Array, B0: Array, Q: Array, believed: ErrorModel) -> Array:
    """([mean, variance], time, variable) of the state before each analysis; NaN once the filter has blown up.

    y (time, channel) starts at step 1. As in the study's ensemble filter, Q is added after each analysis.
    """
    model = record.unscaled_model(system, np.pad(y.astype(float), ((1, 0), (0, 0))), system.stride)
    if believed.factors is not None:
        model.weights[1:] = believed.factors
    (memories, R), n = believed.driven(), len(start)
    points = record.sigma_points(n, None, np.random.default_rng(0))
    kalman = KalmanFilter(model, R, np.zeros((n, n)), points, len(y) + 1, memories)
    assert kalman.errors
    mean, P = np.pad(start, (0, len(kalman.errors.P))), block_diag(B0, kalman.errors.P)
    moments = np.full((2, len(y), n), np.nan)
    for time in range(len(y)):
        forecast = kalman.forecast(time, mean, P)
        if forecast is None:
            break
        moments[:, time] = forecast[0][:n], np.diag(forecast[1])[:n]
        mean, P, _ = kalman.analyse(time + 1, *forecast)
        P[:n, :n] += Q
    return moments
