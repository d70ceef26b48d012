"""What the methods that need neither a model nor training share."""

from abc import abstractmethod

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.repair import variances
from obscov.data.checks import usable
from obscov.data.finding import Finding
from obscov.data.records import FEWEST_TIMES, Series
from obscov.data.steps import on_time_steps
from obscov.errors import InputError
from obscov.log import Log, listed
from obscov.methods.base import Estimate, Problem, Windowed
from obscov.settings import SettingError
from obscov.signal.events import size_range

# Residuals below this share of a channel's range are the arithmetic's own rounding.
ROUNDING = 1e-11
EVEN = 4  # the `size_range` up to which errors count as even; that of constant ones is about 2


def with_noise(series: Series, noise: Array, log: Log) -> Series:
    """Without the channels that hold no noise, such as those that were computed from the time."""
    spans = np.nanmax(series.values, axis=0) - np.nanmin(series.values, axis=0)
    if not (exact := np.sqrt(noise) <= ROUNDING * spans).any():
        return series
    if exact.all():
        raise InputError(f"{listed(series.channels)} is a smooth curve without noise, so it shows no error.")
    log.notes.append(f"Left out, as a smooth curve without noise: {listed(series.channels[exact])}.")
    return usable(series.take(columns=~exact), log)


def evenly(series: Series, suspects: Array) -> Array:
    """Without the channels whose errors change much in size, as tests of their spectrum then fail by that alone."""
    return np.array(
        [suspect and size_range(one) < EVEN for suspect, one in zip(suspects, series.values.T, strict=True)]
    )


class Modelless(Windowed):
    sample = "floor"
    any_window = True
    follows_errors = True

    def check(self, steps: int, family: Family) -> None:
        if (self.window or steps) < FEWEST_TIMES:
            raise SettingError("window", f"telling signal from noise needs at least {FEWEST_TIMES} steps")

    @abstractmethod
    def covariances(self, y: Array) -> Array:
        """R (series, channel, channel) of evenly spaced series y (series, time, channel)."""

    @abstractmethod
    def independent(self, data: Series, log: Log) -> Finding:
        """R of errors that are independent in time."""

    def fit(self, data: Series, problem: Problem) -> Finding:
        if not problem.correlated:
            return self.independent(data, problem.log)
        from obscov.noise.smooth_signal import with_memory

        # Sixth differences leave nothing of a curve that was computed.
        own = [column[~np.isnan(column)][:5000] for column in data.values.T]
        data = with_noise(data, np.array([np.mean(np.diff(one, 6) ** 2) / 64**2 for one in own]), problem.log)
        finding = with_memory(on_time_steps(data, log := Log()), getattr(self, "drop_outliers", False), log)
        if (series := with_noise(data, variances(finding.R), problem.log)) is not data:
            return self.fit(series, problem)
        problem.log.notes += log.notes
        problem.log.warnings += log.warnings
        return finding

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.fitted(problem.family, self.covariances(y))
