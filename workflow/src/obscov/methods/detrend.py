"""The baseline that the paper lacks: remove the smooth signal, then fit the family to what is left."""

from typing import ClassVar, Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import product_interval, variances
from obscov.finding import Errors, Finding
from obscov.log import Log
from obscov.methods.modelless import Modelless, with_even_errors
from obscov.noise.persistence import weigh_detrend
from obscov.series import Series, with_noise
from obscov.signal.events import warn_of_outliers
from obscov.signal.splines import detrend


class Detrend(Modelless):
    """Removes a smooth signal, and takes the covariance of the rest. It needs no model and no training."""

    kind: Literal["detrend"] = "detrend"
    together: bool = True
    """Smooth all channels alike, as the roughest needs. `obscov estimate` does not: its channels may be unrelated."""

    user_defaults: ClassVar = {"together": False}

    def covariances(self, y: Array) -> Array:
        return np.array([detrend(np.arange(len(values)), values, self.together).R for values in y])

    def independent(self, series: Series, log: Log) -> Finding:
        fit = detrend(series.clock, series.values, self.together)
        noisy = with_noise(series, variances(fit.R), log)
        if noisy is not series:
            return self.independent(noisy, log)
        terms = " to ".join(f"{count:,}" for count in sorted({fit.terms.min(), fit.terms.max()}))
        log.notes.append(f"Removed the signal as a spline of {terms} terms.")
        warn_of_outliers(series, fit.residuals, log)

        unit, spill = np.sqrt(variances(fit.R)), fit.terms / series.counts
        values = (fit.residuals / (unit * np.sqrt(1 - spill))).astype(np.float32)
        values[np.isnan(series.values)] = np.nan
        errors = Errors(values, unit, leak=np.zeros(len(unit)), spill=spill)
        low, high = product_interval(fit.R, np.outer(unit, unit), fit.dof)
        finding, persistent = weigh_detrend(Finding(fit.R, low, high, used=series, errors=errors), fit, log)
        if fit.too_fast.any():
            log.warnings.append(
                f"The signal moves too fast for the sampling in {series.names(fit.too_fast)}, or the errors are "
                "strongly correlated in time. R is then not identifiable from the series alone, and may be far "
                "outside its intervals. Sample more often, or use --model or `obscov desroziers`."
            )
        serial = with_even_errors(series, fit.serial & ~persistent)
        if serial.any():
            log.warnings.append(
                f"What the spline leaves of {series.names(serial)} is correlated in time. Part of the signal is then "
                "too rough for it and counts as error, so R may be too large, and outside its intervals. The default "
                "method follows such a signal."
            )
        return finding
