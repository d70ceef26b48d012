"""A Kalman filter on a statistically linearised model. It is exact for a linear one.

Alone, it linearises each step around its last analysis, as a sigma-point filter does. It can instead be given the
linearisation around a smoothed trajectory (García-Fernández et al., 2017), which is both closer and far cheaper.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from obscov.arrays import Array
from obscov.filters.record.error_states import ErrorStates
from obscov.filters.record.linearise import Fit, around
from obscov.filters.record.passes import PENALTY, Watch
from obscov.filters.record.scaled import Scaled

# The variance of a linear model's first state, which leaves it to the observations.
DIFFUSE = 1e4
# Shares of the first guess's variance that are added, in turn, until a lost signal is within reach again.
WIDENINGS = np.diff(np.geomspace(1e-4, 10, 11), prepend=0)


@dataclass
class Track:
    """The filter's every step; time comes first. M leads to the next time, and the rows of a gap hold 0."""

    forecast: Array
    P: Array
    analysis: Array
    M: Array
    H: Array
    K: Array
    inverse: Array  # of S, the covariance of the innovation d
    d: Array
    deviations: Array
    log_likelihood: float = 0
    losses: int = 0
    blow_ups: int = 0


class _Run:
    def __init__(
        self,
        model: Scaled,
        R: Array,
        Q: Array,
        points: Array,
        fits: tuple[Fit, Fit] | None,
        times: int,
        errors: ErrorStates | None,
    ) -> None:
        self.model, self.Q, self.points, self.fits, self.errors = model, Q, points, fits, errors
        (n, p), self.seen = (len(Q), len(R)), model.seen[:times].astype(float)
        self.R, self.whole = R, (self.seen.min(axis=1) > 0).tolist()
        shapes = [(n,), (n, n), (n,), (n, n), (p, n), (n, p), (p, p), (p,), (p,)]
        self.track = Track(*(np.zeros((times, *shape)) for shape in shapes))  # type: ignore[arg-type]
        self.usable = [np.isfinite(fit.value.sum(axis=1)).tolist() for fit in fits or ()]
        self.offset = model.observed(np.zeros((1, model.n)))[0]
        self.blown: set[int] = set()

    def _fit(self, which: int, time: int, mean: Array, P: Array) -> tuple[Array, Array, Array] | None:
        """The value at the mean, the slope and the misfit of the step (0) or the observation (1)."""
        mean, P = mean[: self.model.n], P[: self.model.n, : self.model.n]
        if self.fits and self.usable[which][time]:
            centre, value, slope, misfit = self.fits[which]
            return value[time] + slope[time] @ (mean - centre[time]), slope[time], misfit[time]
        function = partial(self.model.observed if which else self.model.forward, time=time)
        fit, blew_up = around(function, mean, P, self.points)
        if blew_up:
            self.blown.add(time)
        return fit and fit[1:]

    def forecast(self, time: int, mean: Array, P: Array) -> tuple[Array, Array]:
        """From the analysis at this time. If even that blows up, the filter starts afresh."""
        if (fit := self._fit(0, time, mean, P)) is None:
            self.track.M[time] = 0
            return np.zeros_like(mean), np.eye(len(mean))
        value, M, misfit = self.errors.stepped(mean, *fit) if self.errors else fit
        self.track.M[time] = M
        P = M @ P @ M.T + misfit
        return value, (P + P.T) / 2 + self.Q

    def analyse(self, time: int, mean: Array, P: Array) -> tuple[Array, Array, float]:
        """The analysis, its covariance, and the squared normalised innovation."""
        model, track, R = self.model, self.track, self.R
        if (H := model.H) is not None:
            value, misfit = self.offset + H @ mean[: model.n], None
        else:
            blind = 0 * self.offset, np.zeros((len(R), model.n)), np.diag(model.variances)
            value, H, misfit = self._fit(1, time, mean, P) or blind
        d = model.y[time] - value
        if model.weights is not None:  # in these units R is constant
            w = model.weights[time]
            d, H, misfit = d / w, H / w[:, None], None if misfit is None else misfit / np.outer(w, w)
        if misfit is not None:
            R = R + misfit
        if self.errors:
            d, H = d - self.errors.H @ mean[model.n :], np.hstack([H, self.errors.H])
        if not self.whole[time]:
            seen = self.seen[time]
            d, H, R = d * seen, H * seen[:, None], R * np.outer(seen, seen) + np.diag(1 - seen)
        cross = P @ H.T
        inverse = np.linalg.inv(H @ cross + R)
        K = cross @ inverse
        track.forecast[time], track.P[time], track.H[time], track.K[time] = mean, P, H, K
        track.inverse[time], track.d[time] = inverse, d
        track.analysis[time] = mean = mean + K @ d
        # Joseph's form survives the diffuse start.
        P = P - K @ cross.T
        return mean, P - (P @ H.T - K @ R) @ K.T, float(d @ inverse @ d)


@np.errstate(all="ignore")
def run(
    model: Scaled,
    R: Array,
    Q: Array,
    points: Array,
    fits: tuple[Fit, Fit] | None,
    times: int,
    errors: ErrorStates | None = None,
) -> Track:
    """The first so many times. When the signal is lost, it goes back to where that began and widens the forecast.

    `errors` are those that persist, and R is then what comes on top of them.
    """
    P = np.eye(model.n) * (DIFFUSE if model.linear else 1)
    if errors:
        P, Q = block_diag(P, errors.P), block_diag(Q, errors.Q)
    filter, watch, n = _Run(model, R, Q, points, fits, times, errors), Watch(), len(P)
    track, counts, squares = filter.track, model.seen[:times].sum(axis=1).tolist(), np.zeros(times)
    time, mean, widened = 0, np.zeros(n), set[int]()
    while time < times:
        analysis, spread, square = filter.analyse(time, mean, P)
        for share in WIDENINGS if time in widened else ():
            P = P + share * np.eye(n)
            analysis, spread, square = filter.analyse(time, mean, P)
            if square <= counts[time]:
                break
        squares[time] = square
        if not model.linear and counts[time] and watch.lost(time, square, counts[time]):
            time = next((k for k in range(watch.onset, time + 1) if k not in widened), time + 1)
            if time < len(squares) and track.P[time].any():
                widened.add(time)
                mean, P = track.forecast[time].copy(), track.P[time].copy()
                continue
            time -= 1
        if time + 1 < times:
            mean, P = filter.forecast(time, analysis, spread)
        time += 1
    track.deviations = np.sqrt(np.einsum("tcc->tc", np.linalg.inv(track.inverse)))
    track.losses, track.blow_ups = sum(k - 1 not in widened for k in widened), len(filter.blown)
    fit = np.linalg.slogdet(track.inverse)[1].sum() - squares.sum()
    if model.weights is not None:
        fit -= 2 * np.vdot(np.log(model.weights[:times]), filter.seen)
    track.log_likelihood = float(fit / 2 - PENALTY * len(widened))
    track.inverse *= filter.seen[:, :, None]
    return track
