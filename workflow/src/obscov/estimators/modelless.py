"""What the estimators that need neither a model nor training share."""

from abc import abstractmethod

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.data.finding import Finding
from obscov.data.records import FEWEST_TIMES, Series
from obscov.estimators.base import Estimate, Estimator, Problem, Procedure, batch_for
from obscov.settings import SettingError, Several


class Modelless(Estimator):
    window: Several | None = None
    """Use the first so many steps. By default, all."""

    sample = "floor"

    def sees(self, steps: int, interval: int) -> tuple[int, int]:
        return self.window or steps, 1

    def check(self, steps: int, family: Family) -> None:
        if (self.window or steps) < FEWEST_TIMES:
            raise SettingError("window", f"telling signal from noise needs at least {FEWEST_TIMES} steps")

    @abstractmethod
    def covariances(self, y: Array) -> Array:
        """R (series, channel, channel) of evenly spaced series y (series, time, channel)."""

    @abstractmethod
    def examine(self, series: Series) -> Finding: ...

    def prepare(self, context: Problem) -> Procedure:
        def run(series: range, y: Array) -> Estimate:
            return Estimate.fitted(context.family, self.covariances(y))

        return Procedure(run, batch_for(context.steps, context.channels), self.examine)
