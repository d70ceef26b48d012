"""A Kalman filter on a statistically linearised model, which is exact for a linear one. Errors may persist in it.

Alone, it linearises each step around its last analysis, as a sigma-point filter does. It can instead be given the
linearisation around a smoothed trajectory (García-Fernández et al., 2017), which is both closer and far cheaper.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import block_diag, solve_discrete_lyapunov

from obscov.arrays import Array
from obscov.covariance.matrices import make_usable, scale
from obscov.covariance.memory import LAGS, WHITE, Memory
from obscov.filters import scan
from obscov.filters.record import PENALTY, Pass, ScaledModel, Watch, is_sound, wrapped
from obscov.systems.base import System

DIFFUSE = 1e4  # the variance of a linear model's first state, which leaves it to the observations
# Shares of the first guess's variance that are added, in turn, until a lost signal is within reach again.
WIDENINGS = np.diff(np.geomspace(1e-4, 10, 11), prepend=0)
NARROWEST = 1e-10  # keeps a cloud of points wider than rounding, even that of a model in single precision
SHRINK, SHRINKS = 0.3, 8  # the factor on a cloud whose points blow up, and how often it is tried
EXACT = 1e-5  # the standard deviations by which a filter of all times at once may be off
FEWEST_POINTS, BLOCK_VALUES = 32, 2**15  # in a cloud, and in one call of a model


class Linearisation(NamedTuple):
    """A function's regression on a cloud of points: about offset + slope z. Times may come first."""

    offset: Array
    slope: Array
    misfit: Array  # the covariance of what is left


def sigma_points(n: int, count: int | None, rng: np.random.Generator) -> Array:
    """Points (point, variable) of mean 0 and covariance exactly I; in opposite pairs, if there are enough."""
    count = count or max(2 * n, FEWEST_POINTS)
    drawn = rng.standard_normal((count // 2 if count >= 2 * n else count, n))
    points = np.vstack([drawn, -drawn]) if count >= 2 * n else drawn - drawn.mean(axis=0)
    left, _, right = np.linalg.svd(points, full_matrices=False)
    return np.sqrt(len(points)) * left @ right


def root_of(P: Array) -> Array:
    """L with L L' = P, also where rounding has left P slightly indefinite."""
    try:
        return np.linalg.cholesky(P + NARROWEST * np.eye(P.shape[-1]))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(P)
        return vectors * np.sqrt(np.maximum(values, NARROWEST))[..., None, :]


def _regression(centre: Array, L: Array, points: Array, values: Array) -> Linearisation:
    mean = values.sum(axis=-2) / len(points)
    anomalies = values - mean[..., None, :]
    along = points.T @ anomalies / len(points)
    slope, left = np.linalg.solve(L.mT, along).mT, anomalies - points @ along
    return Linearisation(mean - (slope @ centre[..., None])[..., 0], slope, left.mT @ left / len(points))


@np.errstate(all="ignore")
def linearise_along(model: ScaledModel, means: Array, P: Array, points: Array) -> list[Linearisation]:
    """The steps along a trajectory and, without a matrix H, its observations; NaN where points blew up."""
    L, system = root_of(P), model.system

    def linearised(function: Callable, times: int) -> Linearisation:
        clouds = means[:times, None] + points @ L[:times].mT
        size = max(1, BLOCK_VALUES // points.size)
        values = np.concatenate([function(clouds[t : t + size], t) for t in range(0, times, size)])
        values[~is_sound(values).all(axis=1)] = np.nan
        return _regression(means[:times], L[:times], points, values)

    steps = linearised(model.forward, len(means) - 1)
    return [steps] if system.has_H else [steps, linearised(model.observed, len(means))]


def _white_roots(memories: Sequence[Memory]) -> Array:
    return np.sqrt([memory.nugget for memory in memories])


def overlaps(memories: Sequence[Memory], earlier: Sequence[Memory] = ()) -> Array:
    """(lag, channel, channel): each error's covariance with earlier ones, over that of the noise that drives them."""
    sides = memories, earlier or memories
    own, other = (fft.rfft(np.transpose([one.response for one in side]), 2 * LAGS, axis=0) for side in sides)
    shares = fft.irfft(own[:, :, None] * other[:, None].conj(), axis=0)[:LAGS]
    shares[0] += np.outer(*map(_white_roots, sides))
    return shares


class ErrorStates:
    """Errors that persist, as further variables: M steps them, Q is their noise, P their covariance, and H sees them.

    R is the covariance of the noise that drives them, which is the errors' own where the channels share one memory.
    White errors add no variable.
    """

    drifts = 0  # the last so many are added to the model's own variables at each step

    def __init__(self, memories: Sequence[Memory], R: Array) -> None:
        spaces = [(np.empty((0, 0)), []) if memory == WHITE else memory.state_space() for memory in memories]
        steps, pushes = zip(*spaces, strict=True)
        self.M, push = block_diag(*steps), block_diag(*pushes).T
        self.H, self.Q = block_diag(*(np.eye(1, len(M)) for M in steps)), push @ R @ push.T
        self.P = solve_discrete_lyapunov(self.M, self.Q) if self.M.size else self.Q
        self.white = scale(R, _white_roots(memories))  # the noise on top

    def add_drift(self, correlation: float, D: Array) -> None:
        """Append a first-order error of the model, which starts at 0 and is driven by noise of the covariance D."""
        self.M, self.Q = block_diag(self.M, correlation * np.eye(len(D))), block_diag(self.Q, D)
        self.P, self.H, self.drifts = block_diag(self.P, 0 * D), np.pad(self.H, ((0, 0), (0, len(D)))), len(D)


class KalmanFilter:
    """Filters the first so many `times`, and keeps the matrices of each for the way back. A gap holds 0.

    The `errors` join the state. Q is (time, variable, variable), and `given` is what `linearise_along` returns.
    """

    def __init__(
        self, model: ScaledModel, errors: ErrorStates, Q: Array, points: Array, times: int, given: Sequence
    ) -> None:
        self.model, self.errors, self.seen = model, errors, model.seen[:times].astype(float)
        self._points, self._blow_ups = points, set[int]()
        self.Q, self._M, self._Q = Q, block_diag(0 * Q[0], errors.M), block_diag(0 * Q[0], errors.Q)
        n, p = len(self._Q), len(errors.H)
        self._M[: errors.drifts, n - errors.drifts :] = np.eye(errors.drifts)
        self._first_P = np.eye(model.n) * (DIFFUSE if model.linear else 1)
        self.forecasts, self.analyses = np.zeros((2, times, n))
        self.P, self.M = np.zeros((2, times, n, n))  # the forecast's covariance, and the step to the next one
        self.H, self.K = np.zeros((times, p, n)), np.zeros((times, n, p))
        self.d, self.inverse = np.zeros((times, p)), np.zeros((times, p, p))  # the innovation, and S^-1
        self._y, self._R = np.full((times, p), np.nan), np.zeros((times, p, p))
        self.H[..., model.n :] = self.seen[..., None] * errors.H
        if model.system.has_H:
            offset, H = model.observed(np.zeros((1, model.n)), 0), model.system.H / model.unit[:, None]
            self._set_observation(slice(times), offset, H * model.spread, np.zeros((p, p)))
        elif given:
            self._set_observation(slice(times), *(part[:times] for part in given[1]))
        # At all other times, the filter linearises as it goes.
        self._is_set = np.isfinite(self._y.sum(axis=1)).tolist()
        unknown = np.full((times, model.n), np.nan)
        self._steps = Linearisation(unknown, *np.zeros((2, times, model.n, model.n)))
        for own, part in zip(self._steps, given[0] if given else (), strict=False):
            own[:-1] = part[: times - 1]
        # The last step, which leads nowhere, stands for that to the first time.
        for time in filter(times.__gt__, model.starts):
            for own, part in zip(self._steps, (model.starts[time], 0, self._first_P), strict=True):
                own[time - 1] = part
        self._has_step = np.isfinite(self._steps.offset.sum(axis=1)).tolist()

    def _set_observation(self, time: int | slice, offset: Array, slope: Array, misfit: Array) -> None:
        """Fill in y, H and R, divided by the errors' weights. A gap is a channel that sees nothing."""
        seen = self.seen[time]
        factors = seen / self.model.weights[time]
        self._y[time] = factors * (np.where(seen, self.model.y[time], 0) - offset)
        self.H[time, :, : self.model.n] = factors[..., None] * slope
        self._R[time] = scale(self.errors.white, seen) + scale(misfit, factors)
        np.einsum("...cc->...c", self._R[time])[:] += 1 - seen

    def _linearised(self, function: Callable, time: int, mean: Array, P: Array) -> Linearisation | None:
        """The regression on a cloud of points, which shrinks until none blows up; None if that never helps."""
        centre, L = mean[: self.model.n], root_of(P[: self.model.n, : self.model.n])
        for _ in range(SHRINKS):
            values = function(centre + self._points @ L.T, time)
            if is_sound(values.ravel()):
                return _regression(centre, L, self._points, values)
            self._blow_ups.add(time)
            L = SHRINK * L
        return None

    def forecast(self, time: int, mean: Array, P: Array) -> tuple[Array, Array] | None:
        """The mean and the covariance at the next time; None if the model blows up."""
        if self._has_step[time]:
            fit: Sequence[Array] | None = [part[time] for part in self._steps]
        else:
            fit = self._linearised(self.model.forward, time, mean, P)
        M, n = self.M[time], self.model.n
        M[:] = self._M if fit else 0
        if not fit:
            return None
        offset, M[:n, :n], misfit = fit
        mean, P = M @ mean, M @ P @ M.T
        mean[:n] += offset
        P[:n, :n] += misfit + self.Q[time]
        return mean, (P + P.T) / 2 + self._Q

    def analyse(self, time: int, mean: Array, P: Array) -> tuple[Array, Array, float]:
        """The analysis, its covariance, and the squared normalised innovation."""
        model, H, R = self.model, self.H[time], self._R[time]
        if not self._is_set[time]:
            fit = self._linearised(model.observed, time, mean, P)
            if not fit:  # the observation blows up, and so tells nothing of the state
                fit = Linearisation(np.zeros(1), np.zeros(1), np.diag(np.nanvar(model.y, axis=0)))
            self._set_observation(time, *fit)
        d, cross = self._y[time] - H @ mean, P @ H.T
        if model.guide is not None:
            d = wrapped(d, model.turns / model.unit / model.weights[time])
        inverse = np.linalg.inv(H @ cross + R)  # the way back needs the inverse itself
        K = cross @ inverse
        self.forecasts[time], self.P[time], self.K[time] = mean, P, K
        self.inverse[time], self.d[time] = inverse, d
        self.analyses[time] = mean = mean + K @ d
        # Joseph's form survives the diffuse start.
        P = P - K @ cross.T
        return mean, P - (P @ H.T - K @ R) @ K.T, float(d @ inverse @ d)

    def _at_once(self) -> Array | None:
        """Filter all times together, and return the last analysis' covariance.

        None means that the times have to go one by one: the state is large, the signal gets lost, or digits do.
        """
        model, times, n, H = self.model, len(self.d), self.model.n, self.H
        if len(self._Q) > scan.SMALL or not (all(self._is_set) and all(self._has_step)):
            return None
        M, Q = np.tile(self._M, (times, 1, 1)), np.tile(self._Q, (times, 1, 1))
        offsets = np.zeros((times, len(self._Q), 1))
        offsets[:, :n, 0], M[:, :n, :n], Q[:, :n, :n] = self._steps
        Q[:-1, :n, :n] += self.Q[: times - 1]
        M[-1], Q[-1, n:, n:] = 0, self.errors.P
        M_to, offsets_to, Q_to = (np.roll(part, 1, axis=0) for part in (M, offsets, Q))
        means, spreads = scan.analyses(M_to, offsets_to, Q_to, H, self._R, self._y[..., None])
        forecasts, P = (np.roll(part, 1, axis=0) for part in (M @ means + offsets, M @ spreads @ M.mT + Q))
        P = (P + P.mT) / 2
        d, inverse = self._y - (H @ forecasts)[..., 0], np.linalg.inv(H @ P @ H.mT + self._R)
        K, squares = P @ H.mT @ inverse, np.einsum("ti,tij,tj->t", d, inverse, d)
        variances, misses = np.einsum("tii->ti", P), (forecasts + K @ d[..., None] - means)[..., 0]
        lost = np.einsum("tii->ti", P - K @ H @ P - spreads)
        turns = model.turns / model.unit / model.weights[:times]
        is_exact = (misses**2 <= EXACT**2 * variances + 1e-24).all()
        is_exact &= (np.abs(lost) <= EXACT * variances + 1e-24).all()
        wraps = (np.abs(d) > turns / 2)[turns > 0].any()
        watch, counts = Watch(), self.seen.sum(axis=1).tolist()
        watched = () if model.linear else zip(range(times), squares.tolist(), counts, strict=True)
        if not is_exact or wraps or any(watch.is_lost(*one) for one in watched):
            return None
        self.M, self.forecasts, self.analyses = M, forecasts[..., 0], means[..., 0]
        self.P, self.K, self.d, self.inverse = P, K, d, inverse
        return spreads[-1]

    def _one_by_one(self, misses: Array, widened: set[int]) -> Array:
        """If the filter loses the signal, it goes back to where that began and widens P there."""
        model, times, n = self.model, len(self.d), len(self._Q)
        mean, P = np.zeros(n), block_diag(self._first_P, self.errors.P)
        counts, time, watch = model.seen.sum(axis=1).tolist(), 0, Watch()
        while time < times:
            analysis, spread, square = self.analyse(time, mean, P)
            if time in widened:
                misses[time] = self.d[time] / np.sqrt(np.diag(np.linalg.inv(self.inverse[time])))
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
        return spread

    @np.errstate(all="ignore")
    def run(self) -> Pass:
        """Filter from an unknown state."""
        model, times, misses, widened = self.model, len(self.d), np.full(self.d.shape, np.nan), set[int]()
        spread = None
        with suppress(np.linalg.LinAlgError):
            spread = self._at_once()
        spread = self._one_by_one(misses, widened) if spread is None else spread
        weighted = np.einsum("tij,tj->ti", self.inverse, self.d)
        height = (np.linalg.slogdet(self.inverse)[1].sum() - np.vdot(weighted, self.d)) / 2
        height -= np.vdot(np.log(model.weights[:times]), self.seen) + PENALTY * len(widened)
        deviations = np.sqrt(np.einsum("tcc->tc", np.linalg.inv(self.inverse))) * self.seen
        self.inverse *= self.seen[:, :, None]
        analyses, precision = self.analyses[:, : model.n], self.inverse.sum(axis=0)
        events = sum(time - 1 not in widened for time in widened), len(self._blow_ups)
        last = root_of(spread[: model.n, : model.n])
        return Pass(
            analyses, self.d, deviations, weighted, precision, misses, last, None, float(height), *events
        )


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
    model = ScaledModel(system, np.pad(y.astype(float), ((1, 0), (0, 0))), system.stride)
    if believed.factors is not None:
        model.weights[1:] = believed.factors
    errors, n = ErrorStates(*believed.driven()), len(start)
    points = sigma_points(n, None, np.random.default_rng(0))
    kalman = KalmanFilter(model, errors, np.zeros((len(y), n, n)), points, len(y) + 1, ())
    mean, P = np.pad(start, (0, len(errors.P))), block_diag(B0, errors.P)
    moments = np.full((2, len(y), n), np.nan)
    for time in range(len(y)):
        forecast = kalman.forecast(time, mean, P)
        if forecast is None:
            break
        moments[:, time] = forecast[0][:n], np.diag(forecast[1])[:n]
        mean, P, _ = kalman.analyse(time + 1, *forecast)
        P[:n, :n] += Q
    return moments
