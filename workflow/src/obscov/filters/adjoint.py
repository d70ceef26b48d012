"""The way back through a Kalman filter: the smoothed states, and the likelihood's slopes.

The gradient is that of Koopman & Shephard (1992). The curvature is the average information of Gilmour et al. (1995),
which costs one more linear filter for all parameters together.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array, blocks
from obscov.filters.kalman import KalmanFilter

BLOCK_VALUES = 2**20


class Slopes(NamedTuple):
    """The log-likelihood's gradient in some parameters is (actual - expected) / 2, and its curvature `information`."""

    actual: Array
    expected: Array
    information: Array


class Term(NamedTuple):
    """How some parameters enter the covariance of the observations' errors, or that of the model's."""

    sums: Array  # ([actual, expected], parameter), as in `Slopes`
    # For some times, the covariance's derivative times u, or times r: (time, channel or variable, parameter).
    effects: Callable[[slice], Array]
    on_state: bool = False


def _products(A: Array, v: Array) -> Array:
    return np.einsum("tij,tj->ti", A, v)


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
        self.r[:-1], self.N[:-1] = _products(H.mT, z), H.mT @ kalman.inverse @ H
        for time in range(times - 2, -1, -1):
            L = self._carry[time]
            self.r[time] += self.r[time + 1] @ L
            self.N[time] += L.T @ self.N[time + 1] @ L
        self.u = z - _products(self._gain.mT, self.r[1:])

    def smoothed(self) -> tuple[Array, Array]:
        """The mean and the covariance of the model's variables, given the whole record."""
        P = self._kalman.P[:, : self._n]
        mean = self._kalman.forecasts[:, : self._n] + _products(P, self.r[:-1])
        return mean, P[..., : self._n] - P @ self.N[:-1] @ P.mT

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

    def sums_in_Q(self) -> Array:
        """([actual, expected], variable, variable), for the model's variables."""
        r = self.r[1:, : self._n]
        return np.array([r.T @ r, self.N[1:, : self._n, : self._n].sum(axis=0)])

    def signal_covariances(self, lags: int) -> Array:
        """(lag, channel): the covariances, summed over time, of the smoothed signal's error."""
        H, P = self._kalman.H * (np.arange(self.r.shape[1]) < self._n), self._kalman.P
        later, earlier = H - H @ P @ self.N[:-1], P @ H.mT
        at_once = np.tensordot(later, earlier, ((0, 2), (0, 1)))
        return np.einsum("kcc->kc", [at_once, *self._carried(later, self._carry @ earlier, lags)])

    def slopes(self, terms: Sequence[Term]) -> Slopes:
        """The slopes in the parameters of all terms, in their order."""
        kalman, (times, n, p) = self._kalman, self._gain.shape
        edges = np.cumsum([0, *(term.sums.shape[1] for term in terms)])
        size = int(edges[-1])
        total, error = np.zeros((size, size)), np.zeros((n, size))
        # Each parameter's effects go through the filter as if they were errors.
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
