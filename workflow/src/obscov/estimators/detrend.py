"""The baseline that the paper lacks: remove the smooth signal, then fit the family to what is left."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.repair import variances
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.estimators.modelless import Modelless
from obscov.signal.detrend import Detrended, detrend


@dataclass(frozen=True)
class DetrendFinding(Finding):
    fit: Detrended


class Detrend(Modelless):
    """Removes a smooth signal, and takes the covariance of the rest. It needs no model and no training."""

    kind: Literal["detrend"] = "detrend"
    together: bool = True
    """Smooth all channels alike, as the roughest needs. `obscov estimate` does not: its channels may be unrelated."""

    def covariances(self, y: Array) -> Array:
        return np.array([detrend(np.arange(len(one)), one, self.together).R for one in y])

    def examine(self, series: Series) -> DetrendFinding:
        fit = detrend(series.clock, series.values, self.together)
        spread = np.outer(*[np.sqrt(variances(fit.R))] * 2)
        return DetrendFinding(fit.R, *product_interval(fit.R, spread, fit.dof), fit)
