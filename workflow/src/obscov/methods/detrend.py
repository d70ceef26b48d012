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
from obscov.networks.pretrained.reading import second_opinion
from obscov.series import FEWEST_TIMES, Series, with_noise
from obscov.settings import SettingError
from obscov.signal.events import warn_of_outliers
from obscov.signal.splines import detrend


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

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.fitted(problem.family, self.covariances(y))


class OfIndependent(Modelless):
    """A method that takes the errors to be independent in time. The pretrained network checks its result."""

    def allows_for(self, disturbance: str) -> bool:
        return disturbance == "varying"

    @abstractmethod
    def independent(self, series: Series, log: Log) -> Finding:
        """Find R."""

    def fit(self, data: Series, problem: Problem) -> Finding:
        return second_opinion(self.independent(data, problem.log), problem.log, problem.independent)


class Detrend(OfIndependent):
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
        return Finding(fit.R, low, high, used=series, errors=errors)
