"""The baseline that the paper lacks: remove the smooth signal, then fit the family to what is left."""

from typing import ClassVar, Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.repair import variances
from obscov.data.finding import Errors, Finding
from obscov.data.records import Series
from obscov.log import Log, listed
from obscov.methods.modelless import Modelless, evenly, with_noise
from obscov.noise.independence import MOST_TESTED, UNTESTED, reading_of, weigh_persistence
from obscov.signal.detrend import detrend
from obscov.signal.remarks import warn_of_outliers

# A spline with more terms than this for each value may have taken errors that persist for signal.
SUPPLE = 0.1


class Detrend(Modelless):
    """Removes a smooth signal, and takes the covariance of the rest. It needs no model and no training."""

    kind: Literal["detrend"] = "detrend"
    together: bool = True
    """Smooth all channels alike, as the roughest needs. `obscov estimate` does not: its channels may be unrelated."""

    user_defaults: ClassVar = {"together": False}

    def covariances(self, y: Array) -> Array:
        return np.array([detrend(np.arange(len(values)), values, self.together).R for values in y])

    def independent(self, data: Series, log: Log) -> Finding:
        fit = detrend(data.clock, data.values, self.together)
        if (series := with_noise(data, variances(fit.R), log)) is not data:
            return self.independent(series, log)
        terms = " to ".join(f"{count:,}" for count in sorted({fit.terms.min(), fit.terms.max()}))
        log.notes.append(f"Removed the signal as a spline of {terms} terms.")
        warn_of_outliers(series, fit.residuals, log)
        unit, present = np.sqrt(variances(fit.R)), ~np.isnan(series.values)
        values = (fit.residuals / np.sqrt((fit.residuals**2).sum(axis=0) / present.sum(axis=0))).astype(
            np.float32
        )
        errors = Errors(
            np.where(present, values, np.float32(np.nan)),
            unit,
            np.zeros(len(unit)),
            spill=fit.terms / present.sum(axis=0),
        )
        finding = Finding(
            fit.R, *product_interval(fit.R, np.outer(unit, unit), fit.dof), used=series, errors=errors
        )
        readings = [UNTESTED] * len(unit)
        for c in np.flatnonzero(fit.serial | (fit.terms > SUPPLE * present.sum(axis=0)))[:MOST_TESTED]:
            readings[c] = reading_of(series, c)
        finding, persistent = weigh_persistence(series, finding, readings, fit.too_fast, log)
        if fit.too_fast.any():
            log.warnings.append(
                f"The signal moves too fast for the sampling in {listed(series.channels[fit.too_fast])}, or the "
                "errors are strongly correlated in time. R is then not identifiable from the series alone, and "
                "may be far outside its intervals. Sample more often, or use --model or `obscov desroziers`."
            )
        if (serial := evenly(series, fit.serial & ~persistent)).any():
            log.warnings.append(
                f"What the spline leaves of {listed(series.channels[serial])} is correlated in time. Part of the "
                "signal is then too rough for it and counts as error, so R may be too large, and outside its "
                "intervals. The default method follows such a signal."
            )
        return finding
