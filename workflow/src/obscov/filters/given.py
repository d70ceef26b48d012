"""The Kalman filter in the study, where it is given its start, Q, and errors that may change in size or persist."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from obscov.arrays import Array
from obscov.covariance.matrices import make_usable
from obscov.covariance.memory import WHITE, Memory
from obscov.filters.error_states import ErrorStates, overlaps
from obscov.filters.kalman import KalmanFilter
from obscov.filters.linearise import sigma_points
from obscov.filters.scaled import ScaledModel
from obscov.systems.base import System


@dataclass(frozen=True)
class ErrorModel:
    """What is believed of one series' errors."""

    R: Array
    factors: Array | None = None  # (time, channel), on their deviations
    memories: Sequence[Memory] = ()

    def _driven(self) -> tuple[Sequence[Memory], Array]:
        """Each channel's memory, and the covariance of the noise that drives them."""
        memories = self.memories or [WHITE] * len(self.R)
        return memories, make_usable(self.R / np.maximum(overlaps(memories)[0], 0.1))[0]

    def by_lag(self) -> Array:
        memories, driving = self._driven()
        return driving * overlaps(memories)

    def by_time(self, times: int) -> Array:
        factors = np.ones((times, len(self.R))) if self.factors is None else self.factors
        return self.R * factors[:, :, None] * factors[:, None]

    def states(self) -> ErrorStates:
        return ErrorStates(*self._driven())


def forecasts(
    system: System, y: Array, start: Array, B0: Array, Q: Array, believed: ErrorModel
) -> tuple[Array, Array]:
    """The mean and the variance (time, variable) of the state before each analysis; NaN once the filter has blown up.

    y (time, channel) starts at step 1. As in the study's ensemble filter, Q is added after each analysis.
    """
    n, errors, record = len(start), believed.states(), np.pad(y.astype(float), ((1, 0), (0, 0)))
    weights = np.ones(record.shape)
    if believed.factors is not None:
        weights[1:] = believed.factors
    unscaled = np.zeros(n), np.ones(n), np.zeros(y.shape[1]), np.ones(y.shape[1])
    model = ScaledModel(system, system.stride, record, np.ones(record.shape, bool), weights, *unscaled)
    points = sigma_points(n, None, np.random.default_rng(0))
    kalman = KalmanFilter(model, errors.white, np.zeros((n, n)), points, len(record), errors)
    mean, P = np.pad(start, (0, len(errors.P))), block_diag(B0, errors.P)
    means, variances = np.full((2, len(y), n), np.nan)
    for time in range(len(y)):
        forecast = kalman.forecast(time, mean, P)
        if forecast is None:
            break
        means[time], variances[time] = forecast[0][:n], np.diag(forecast[1])[:n]
        mean, P, _ = kalman.analyse(time + 1, *forecast)
        P[:n, :n] += Q
    return means, variances
