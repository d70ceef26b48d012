"""What the methods that need neither a model nor training share."""

from abc import abstractmethod

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.data.checks import usable
from obscov.data.records import FEWEST_TIMES, Series
from obscov.errors import InputError
from obscov.estimators.base import Estimate, Problem, Windowed
from obscov.log import Log, listed
from obscov.settings import SettingError

# Residuals below this share of a channel's range are the arithmetic's own rounding.
ROUNDING = 1e-11


def with_noise(series: Series, variances: Array, log: Log) -> Series:
    """Without the channels that hold no noise, such as those that were computed from the time."""
    spans = np.nanmax(series.values, axis=0) - np.nanmin(series.values, axis=0)
    if not (exact := np.sqrt(variances) <= ROUNDING * spans).any():
        return series
    if exact.all():
        raise InputError(f"{listed(series.channels)} is a smooth curve without noise, so it shows no error.")
    log.notes.append(f"Left out, as a smooth curve without noise: {listed(series.channels[exact])}.")
    return usable(series.take(columns=~exact), log)


class Modelless(Windowed):
    sample = "floor"
    any_window = True

    def check(self, steps: int, family: Family) -> None:
        if (self.window or steps) < FEWEST_TIMES:
            raise SettingError("window", f"telling signal from noise needs at least {FEWEST_TIMES} steps")

    @abstractmethod
    def covariances(self, y: Array) -> Array:
        """R (series, channel, channel) of evenly spaced series y (series, time, channel)."""

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.fitted(problem.family, self.covariances(y))
