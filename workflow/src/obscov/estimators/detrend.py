"""The baseline that the paper lacks: remove the smooth signal, then fit the family to what is left."""

from typing import ClassVar, Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.repair import variances
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.estimators.base import Problem
from obscov.estimators.modelless import Modelless, with_noise
from obscov.log import listed
from obscov.signal.detrend import detrend
from obscov.signal.remarks import warn_of_outliers


class Detrend(Modelless):
    """Removes a smooth signal, and takes the covariance of the rest. It needs no model and no training."""

    kind: Literal["detrend"] = "detrend"
    together: bool = True
    """Smooth all channels alike, as the roughest needs. `obscov estimate` does not: its channels may be unrelated."""

    for_command: ClassVar = {"together": False}

    def covariances(self, y: Array) -> Array:
        return np.array([detrend(np.arange(len(values)), values, self.together).R for values in y])

    def fit(self, data: Series, problem: Problem) -> Finding:
        fit, log = detrend(data.clock, data.values, self.together), problem.log
        if (series := with_noise(data, variances(fit.R), log)) is not data:
            return self.fit(series, problem)
        terms = " to ".join(f"{count:,}" for count in sorted({fit.terms.min(), fit.terms.max()}))
        log.notes.append(f"Removed the signal as a spline of {terms} terms.")
        warn_of_outliers(series, fit.residuals, log)
        if fit.too_fast.any():
            log.warnings.append(
                f"The signal moves too fast for the sampling in {listed(series.channels[fit.too_fast])}, or the "
                "errors are strongly correlated in time. R is then not identifiable from the series alone, and "
                "may be far outside its intervals. Sample more often, or use --model or `obscov desroziers`."
            )
        if fit.serial.any():
            log.warnings.append(
                f"The errors look correlated in time in {listed(series.channels[fit.serial])}, or part of the "
                "signal is too fast for the sampling. R is then not identifiable from the series alone: errors "
                "that persist are removed with the signal, and fast signal counts as error. Use `obscov "
                "desroziers` if you can."
            )
        spread = np.outer(*[np.sqrt(variances(fit.R))] * 2)
        return Finding(fit.R, *product_interval(fit.R, spread, fit.dof), used=series)
