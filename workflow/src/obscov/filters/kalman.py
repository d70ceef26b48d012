"""A Kalman filter on a statistically linearised model. It is exact for a linear one.

Alone, it linearises each step around its last analysis, as a sigma-point filter does. It can instead be given the
linearisation around a smoothed trajectory (García-Fernández et al., 2017), which is both closer and far cheaper.
"""

import numpy as np
from scipy.linalg import block_diag

from obscov.arrays import Array
from obscov.filters.error_states import ErrorStates
from obscov.filters.linearise import Linearisation, around
from obscov.filters.passes import PENALTY, Pass, Watch
from obscov.filters.scaled import ScaledModel

DIFFUSE = 1e4  # the variance of a linear model's first state, which leaves it to the observations
# Shares of the first guess's variance that are added, in turn, until a lost signal is within reach again.
WIDENINGS = np.diff(np.geomspace(1e-4, 10, 11), prepend=0)
STEP, OBSERVATION = 0, 1


class KalmanFilter:
    """Filters the first so many `times`, and keeps the matrices of each for the way back. A gap holds 0.

    `errors` that persist join the state, and R is then the white noise on top of them.
    """

    def __init__(
        self,
        model: ScaledModel,
        R: Array,
        Q: Array,
        points: Array,
        times: int,
        errors: ErrorStates | None = None,
        linearisations: tuple[Linearisation, Linearisation] | None = None,
    ) -> None:
        self.model, self.seen = model, model.seen[:times].astype(float)
        self._R, self._Q = R, block_diag(Q, errors.Q) if errors else Q
        self._points, self._errors, self._given = points, errors, linearisations
        self._is_usable = [np.isfinite(one.value.sum(axis=1)).tolist() for one in linearisations or ()]
        self._is_whole = (self.seen.min(axis=1) > 0).tolist()
        self._is_weighted = (model.weights != 1).any()
        self._offset = model.observed(np.zeros((1, model.n)))[0]
        self._blow_ups: set[int] = set()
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
        fit, blew_up = around(function, time, mean[:n], P[:n, :n], self._points)
        if blew_up:
            self._blow_ups.add(time)
        return fit and fit[1:]

    def forecast(self, time: int, mean: Array, P: Array) -> tuple[Array, Array] | None:
        """The mean and the covariance at the next time; None if the model blows up."""
        fit = self._linearised(STEP, time, mean, P)
        if fit is None:
            self.M[time] = 0
            return None
        value, M, misfit = self._errors.stepped(mean, *fit) if self._errors else fit
        self.M[time] = M
        P = M @ P @ M.T + misfit
        return value, (P + P.T) / 2 + self._Q

    def _innovation(self, time: int, mean: Array, P: Array) -> tuple[Array, Array, Array]:
        """d, H and R at this time, divided by the errors' weights. A gap is a channel that sees nothing."""
        model, R, H, misfit = self.model, self._R, self.model.H, None
        if H is not None:
            value = self._offset + H @ mean[: model.n]
        else:
            blind = np.zeros(len(R)), np.zeros((len(R), model.n)), np.diag(model.variances)
            value, H, misfit = self._linearised(OBSERVATION, time, mean, P) or blind
        d, weights = model.y[time] - value, model.weights[time]
        if self._is_weighted:
            d, H = d / weights, H / weights[:, None]
        if misfit is not None:
            R = R + (misfit / np.outer(weights, weights) if self._is_weighted else misfit)
        if self._errors:
            d, H = d - self._errors.H @ mean[model.n :], np.hstack([H, self._errors.H])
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
    def run(self) -> Pass:
        """Filter from an unknown state. If it loses the signal, it goes back to where that began and widens P there."""
        model, times, n = self.model, len(self.d), len(self._Q)
        mean, P = np.zeros(n), np.eye(model.n) * (DIFFUSE if model.linear else 1)
        if self._errors:
            P = block_diag(P, self._errors.P)
        counts, squares = model.seen[:times].sum(axis=1).tolist(), np.zeros(times)
        time, watch, widened = 0, Watch(), set[int]()
        while time < times:
            analysis, spread, square = self.analyse(time, mean, P)
            for share in WIDENINGS if time in widened else ():
                P = P + share * np.eye(n)
                analysis, spread, square = self.analyse(time, mean, P)
                if square <= counts[time]:
                    break
            squares[time] = square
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

        log_likelihood = (np.linalg.slogdet(self.inverse)[1].sum() - squares.sum()) / 2
        log_likelihood -= np.vdot(np.log(model.weights[:times]), self.seen) + PENALTY * len(widened)
        deviations = np.sqrt(np.einsum("tcc->tc", np.linalg.inv(self.inverse))) * self.seen
        self.inverse *= self.seen[:, :, None]
        return Pass(
            float(log_likelihood),
            self.analyses[:, : model.n],
            self.d,
            deviations,
            weighted=np.einsum("tij,tj->ti", self.inverse, self.d),
            precision=self.inverse.sum(axis=0),
            losses=sum(time - 1 not in widened for time in widened),
            blow_ups=len(self._blow_ups),
        )
