"""What the methods that need neither a model nor training share."""

from abc import abstractmethod

import numpy as np

from obscov.arrays import Array
from obscov.covariance import Family
from obscov.finding import Finding
from obscov.log import Log
from obscov.methods.base import Estimate, Problem, Windowed
from obscov.series import FEWEST_TIMES, Series
from obscov.settings import SettingError
from obscov.signal.events import size_range

EVEN = 4  # the `size_range` up to which errors count as even


def with_even_errors(series: Series, suspects: Array) -> Array:
    """Unmark the channels whose errors change much in size, as that alone fails the tests of their spectrum."""
    columns = zip(suspects, series.values.T, strict=True)
    return np.array([suspect and size_range(values) < EVEN for suspect, values in columns])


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
    def independent(self, series: Series, log: Log) -> Finding:
        """Find R, taking the errors to be independent in time."""

    def fit(self, data: Series, problem: Problem) -> Finding:
        if not problem.correlated:
            return self.independent(data, problem.log)
        from obscov.noise.persistence import fit_persistent

        return fit_persistent(data, getattr(self, "drop_outliers", False), problem.log)

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.fitted(problem.family, self.covariances(y))
