"""The way back through a Kalman filter: the smoothed states, and the likelihood's slopes in R and Q.

The gradient is that of Koopman & Shephard (1992). The curvature is the average information of Gilmour et al. (1995),
which costs one more linear filter for all parameters together.
"""

import numpy as np

from obscov.arrays import Array, blocks
from obscov.enkf.record.kalman import Track
from obscov.enkf.record.passes import Pass, Slopes, effects

BLOCK_VALUES = 2**20


def _times(A: Array, v: Array) -> Array:
    return np.einsum("tij,tj->ti", A, v)


class Adjoint:
    """r and N are the first and second derivative, in the forecast, of the log-likelihood from that time on."""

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
        self._u = self._z - _times(self._gain.mT, self.r[1:])

    def smoothed(self) -> tuple[Array, Array]:
        P = self.track.P
        return self.track.forecast + _times(P, self.r[:-1]), P - P @ self.N[:-1] @ P

    def _information(self, of_R: Array, of_Q: Array, seen: Array) -> Array:
        track, size = self.track, of_R.shape[1] + of_Q.shape[1]
        n, p = track.K.shape[1:]
        total, error = np.zeros((size, size)), np.zeros((n, size))
        for block in blocks(range(len(track.d)), max(1, BLOCK_VALUES // (size * (n + p)))):
            rows = slice(block.start, block.stop)
            own = effects(self._u[rows], of_R) * seen[rows, :, None]
            errors = np.concatenate([-self._gain[rows] @ own, effects(self.r[1:][rows], of_Q)], axis=2)
            for push, L in zip(errors, self._carry[rows], strict=True):
                push[:], error = error, L @ error + push
            innovations = track.H[rows] @ errors
            innovations[:, :, : own.shape[2]] += own
            total += innovations.reshape(-1, size).T @ (track.inverse[rows] @ innovations).reshape(-1, size)
        return (total + total.T) / 4

    def summary(self, y: Array, seen: Array, R: Array, of_R: Array, of_Q: Array) -> Pass:
        """`of_R` and `of_Q` (2, parameter) are the entries whose curvature is wanted."""
        track, r, gain = self.track, self.r[1:], self._gain
        y, seen, precision = y[: len(r)], seen[: len(r)], track.inverse.sum(axis=0)
        later = gain.reshape(-1, len(R)).T @ (self.N[1:] @ gain).reshape(-1, len(R))
        found, expected = (self._u.T @ self._u, r.T @ r), (precision + later, self.N[1:].sum(axis=0))
        return Pass(
            track.log_likelihood,
            track.analysis,
            (y - track.d) * seen,
            track.d,
            track.deviations * seen,
            self._z,
            self._z @ R * seen,
            np.diag(R @ precision),
            track.losses,
            track.blow_ups,
            Slopes(found, expected, self._information(of_R, of_Q, seen)),
        )
