"""The baseline that the paper lacks: remove the smooth signal, then fit the family to what is left."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.family import Family
from obscov.covariance.repair import variances
from obscov.data.finding import Finding
from obscov.data.records import FEWEST_TIMES, Series
from obscov.estimators.base import Estimate, Estimator, Problem, Procedure, batch_for
from obscov.settings import SettingError, Several
from obscov.signal.detrend import Detrended, detrend


@dataclass(frozen=True)
class DetrendFinding(Finding):
    fit: Detrended


class Detrend(Estimator):
    """Removes a smooth signal, and takes the covariance of the rest. It needs no model and no training."""

    kind: Literal["detrend"] = "detrend"
    window: Several | None = None
    """Use the first so many steps. By default, all."""
    together: bool = True
    """Smooth all channels alike, as the roughest needs. `obscov estimate` does not: its channels may be unrelated."""

    sample = "floor"

    def sees(self, steps: int, interval: int) -> tuple[int, int]:
        return self.window or steps, 1

    def check(self, steps: int, family: Family) -> None:
        if (self.window or steps) < FEWEST_TIMES:
            raise SettingError("window", f"de-trending needs at least {FEWEST_TIMES} steps")

    def covariances(self, y: Array) -> Array:
        """R (series, channel, channel) of evenly spaced series y (series, time, channel)."""
        return np.array([detrend(np.arange(len(one)), one, self.together).R for one in y])

    def examine(self, series: Series) -> DetrendFinding:
        fit = detrend(series.clock, series.values, self.together)
        spread = np.outer(*[np.sqrt(variances(fit.R))] * 2)
        return DetrendFinding(fit.R, *product_interval(fit.R, spread, fit.dof), fit)

    def prepare(self, context: Problem) -> Procedure:
        def run(series: range, y: Array) -> Estimate:
            return Estimate.fitted(context.family, self.covariances(y))

        return Procedure(run, batch_for(context.steps, context.channels), self.examine)
