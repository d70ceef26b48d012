"""What the methods without a model or training share, and the baseline among them, which the paper lacks."""

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance import Family
from obscov.covariance.matrices import product_interval, variances
from obscov.errors import Log
from obscov.finding import Errors, Finding
from obscov.methods.base import Estimate, Problem, Windowed
from obscov.noise.persistence import fit_persistent, weigh_detrend
from obscov.series import FEWEST_TIMES, Series, with_noise
from obscov.settings import SettingError
from obscov.signal.events import size_range, warn_of_outliers
from obscov.signal.splines import detrend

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
        return fit_persistent(data, getattr(self, "drop_outliers", False), problem.log)

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.fitted(problem.family, self.covariances(y))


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
                f"The signal moves too fast for the sampling in {series.names(fit.too_fast)}, or the errors persist. R "
                "is not identifiable, and may be far outside its intervals. Sample more often, or give --model."
            )
        serial = with_even_errors(series, fit.serial & ~persistent)
        if serial.any():
            log.warnings.append(
                f"What the spline leaves of {series.names(serial)} is correlated in time, so R may hold some signal, "
                "and be too large and outside its intervals. The default method follows a signal that is this rough."
            )
        return finding
