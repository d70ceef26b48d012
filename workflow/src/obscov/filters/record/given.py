"""A sigma-point Kalman filter that is given its errors, whose size may change and which may persist."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from obscov.arrays import Array
from obscov.covariance.memory import WHITE, Memory
from obscov.covariance.repair import make_usable
from obscov.filters.record.error_states import ErrorStates, overlaps
from obscov.filters.record.linearise import around, template
from obscov.filters.record.scaled import advanced
from obscov.systems.base import System

POINTS = 32


@dataclass(frozen=True)
class ErrorModel:
    """What is believed of one series' errors."""

    R: Array
    factors: Array | None = None  # (time, channel), on their deviations
    memories: Sequence[Memory] = ()

    def _shapes(self) -> Array:
        return overlaps(self.memories or [WHITE] * len(self.R))

    def _behind(self) -> Array:
        """The covariance of the noise behind the memories."""
        return make_usable(self.R / np.maximum(self._shapes()[0], 0.1))[0]

    def by_lag(self) -> Array:
        return self._behind() * self._shapes()

    def by_time(self, times: int) -> Array:
        factors = np.ones((times, len(self.R))) if self.factors is None else self.factors
        return self.R * factors[:, :, None] * factors[:, None]

    def states(self) -> ErrorStates:
        return ErrorStates(self.memories or [WHITE] * len(self.R), self._behind())


def forecasts(
    system: System, y: Array, start: Array, B0: Array, Q: Array, believed: ErrorModel
) -> tuple[Array, Array]:
    """The mean and the variance (time, variable) of the state before each analysis; NaN once the filter has blown up.

    y (time, channel) starts at step 1. As in the study's ensemble filter, Q is added after each analysis.
    """
    n, errors, found = len(start), believed.states(), np.full((2, len(y), len(start)), np.nan)
    points = template(n, max(POINTS, 2 * n), np.random.default_rng(0))
    mean, P = np.pad(start, (0, len(errors.P))), block_diag(B0, errors.P)
    for time, factors in enumerate(np.ones_like(y) if believed.factors is None else believed.factors):
        step = partial(advanced, system, time=time, stride=system.stride)
        if (fit := around(step, mean[:n], P[:n, :n], points)[0]) is None:
            break
        mean, M, misfit = errors.stepped(mean, *fit[1:])
        P = M @ P @ M.T + misfit
        P[n:, n:] += errors.Q
        if (fit := around(system.observed, mean[:n], P[:n, :n], points)[0]) is None:
            break
        found[:, time] = mean[:n], np.diag(P)[:n]
        H = np.hstack([fit.slope, factors[:, None] * errors.H])
        S = H @ P @ H.T + fit.misfit + errors.white * np.outer(factors, factors)
        K = np.linalg.solve(S, H @ P).T
        mean, P = mean + K @ (y[time] - fit.value - H[:, n:] @ mean[n:]), P - K @ S @ K.T
        P = (P + P.T) / 2
        P[:n, :n] += Q
    return found[0], found[1]
