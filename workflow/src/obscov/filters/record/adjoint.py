"""The way back through a Kalman filter: the smoothed states, and the likelihood's slopes in R and Q.

The gradient is that of Koopman & Shephard (1992). The curvature is the average information of Gilmour et al. (1995),
which costs one more linear filter for all parameters together.
"""

from collections.abc import Callable

import numpy as np

from obscov.arrays import Array, blocks
from obscov.filters.record.kalman import Track
from obscov.filters.record.passes import Pass, Slopes, effects
from obscov.filters.record.scaled import Scaled

BLOCK_VALUES = 2**20


def _times(A: Array, v: Array) -> Array:
    return np.einsum("tij,tj->ti", A, v)


class Adjoint:
    """r and N are the first and second derivative, in the forecast, of the log-likelihood from that time on.

    u is minus its first derivative in the observations.
    """

    def __init__(self, track: Track) -> None:
        self.track, self._gain = track, track.M @ track.K
        self._carry, self._z = track.M - self._gain @ track.H, _times(track.inverse, track.d)
        times, n = track.forecast.shape
        self.r, self.N = np.zeros((times + 1, n)), np.zeros((times + 1, n, n))
        self.r[:-1], self.N[:-1] = _times(track.H.mT, self._z), track.H.mT @ track.inverse @ track.H
        for time in range(times - 2, -1, -1):
            L = self._carry[time]
            self.r[time] += self.r[time + 1] @ L
            self.N[time] += L.T @ self.N[time + 1] @ L
        self.u = self._z - _times(self._gain.mT, self.r[1:])

    def smoothed(self, n: int) -> tuple[Array, Array]:
        """The mean and the covariance of the first n variables."""
        P = self.track.P[:, :n]
        return self.track.forecast[:, :n] + _times(P, self.r[:-1]), P[..., :n] - P @ self.N[:-1] @ P.mT

    def _carried(self, reach: Array, back: Array, lags: int) -> Array:
        """For each lag from 1, the sum over time of a later `reach` times an earlier `back`, carried up to it."""
        found = []
        for lag in range(1, lags):
            found.append(np.tensordot(reach[lag:], back[:-1], ((0, 2), (0, 1))))
            back = self._carry[lag:] @ back[:-1]
        return np.array(found)

    def lagged(self, lags: int) -> Array:
        """(lag, channel, channel): twice the slope in the errors' covariance with those so many times earlier."""
        track, u, gain, ahead = self.track, self.u, self._gain, self.N[1:] @ self._gain
        found = np.array([u[lag:].T @ u[: len(u) - lag] for lag in range(lags)])
        found[0] -= track.inverse.sum(axis=0) + np.tensordot(gain, ahead, ((0, 1), (0, 1)))
        found[1:] += self._carried(track.inverse @ track.H - ahead.mT @ self._carry, gain, lags)
        return found

    def signal_doubt(self, n: int, lags: int) -> Array:
        """(lag, channel): the covariances, summed over time, of the smoothed signal of the first n variables."""
        H, P = self.track.H * (np.arange(self.r.shape[1]) < n), self.track.P
        reach, back = H - H @ P @ self.N[:-1], P @ H.mT
        found = [np.tensordot(reach, back, ((0, 2), (0, 1))), *self._carried(reach, self._carry @ back, lags)]
        return np.einsum("kcc->kc", found)

    def of_Q(self, n: int) -> tuple[Array, Array]:
        """What `Slopes` has as found and expected, for the first n variables."""
        return self.r[1:, :n].T @ self.r[1:, :n], self.N[1:, :n, :n].sum(axis=0)

    def information(self, changes: Callable[[slice], Array], of_Q: Array, seen: Array) -> Array:
        """In some parameters of the errors' covariance, followed by the entries of Q.

        `changes` gives, for some times, the product of u with that covariance's derivative: (time, channel, parameter).
        """
        track, size = self.track, changes(slice(1)).shape[2] + of_Q.shape[1]
        n, p = track.K.shape[1:]
        total, error = np.zeros((size, size)), np.zeros((n, size))
        for block in blocks(range(len(track.d)), max(1, BLOCK_VALUES // (size * (n + p)))):
            rows = slice(block.start, block.stop)
            own = changes(rows) * seen[rows, :, None]
            errors = np.concatenate([-self._gain[rows] @ own, effects(self.r[1:][rows], of_Q)], axis=2)
            for push, L in zip(errors, self._carry[rows], strict=True):
                push[:], error = error, L @ error + push
            innovations = track.H[rows] @ errors
            innovations[:, :, : own.shape[2]] += own
            total += innovations.reshape(-1, size).T @ (track.inverse[rows] @ innovations).reshape(-1, size)
        return (total + total.T) / 4

    def summary(self, model: Scaled, R: Array, of_R: Callable[[Array], Array], of_Q: Array) -> Pass:
        """The curvature is wanted in the numbers whose `effects` are `of_R`, and in the entries `of_Q` (2, entry)."""
        track, times, gain = self.track, len(self.u), self._gain
        y, seen, precision = model.y[:times], model.seen[:times], track.inverse.sum(axis=0)
        later = gain.reshape(-1, len(R)).T @ (self.N[1:] @ gain).reshape(-1, len(R))
        found, expected = zip((self.u.T @ self.u, precision + later), self.of_Q(model.n), strict=True)
        information = self.information(lambda rows: of_R(self.u[rows]), of_Q, seen)
        weights = 1 if model.weights is None else model.weights[:times]
        return Pass(
            track.log_likelihood,
            track.analysis[:, : model.n],
            (y - track.d * weights) * seen,
            track.d,
            track.deviations * seen,
            self._z,
            self._z @ R * seen,
            np.diag(R @ precision),
            track.losses,
            track.blow_ups,
            Slopes(found, expected, information),
        )
