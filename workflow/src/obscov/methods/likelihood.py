"""R from the observations alone, for signals of any roughness: their spectrum and the noise are fitted together."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval
from obscov.errors import Log
from obscov.finding import Finding
from obscov.methods.base import Problem
from obscov.methods.detrend import Detrend, OfIndependent
from obscov.robust import size_range
from obscov.series import Series, left_out, with_noise
from obscov.signal.channels import NoiseFit, fit_noise
from obscov.signal.events import report_outliers

UNEVEN = 6  # the `size_range` beyond which one spectrum does not describe the errors
MOST_NAMED = 4


def _intervals(noise: NoiseFit) -> tuple[Array, Array]:
    """The limits of R, widened for heavy tails."""
    R, unit = noise.R, noise.errors.unit
    tails, gaussian = noise.kurtosis / np.maximum(noise.count, 1), 1 + noise.correlations**2
    dof = np.nan_to_num(gaussian / (gaussian / np.maximum(noise.dof, 1) + tails))
    low, high = product_interval(R, np.outer(unit, unit), dof)
    margins = np.log([fit.limits / fit.noise for fit in noise.fits])
    down, up = np.hypot(margins.T, Z * np.sqrt(np.diag(tails)))
    highest = np.diag(R) * np.exp(up)
    bound = np.sqrt(np.outer(highest, highest))
    low, high = np.maximum(low, -bound), np.minimum(high, bound)
    np.fill_diagonal(low, np.diag(R) * np.exp(-down))
    np.fill_diagonal(high, highest)
    return low, high


def _report_outliers(series: Series, noise: NoiseFit, dropped: bool, log: Log) -> None:
    worst = noise.outliers.max(axis=0)
    hit = np.argsort(-worst)[: np.count_nonzero(worst)]
    if len(hit) and dropped:
        count = np.count_nonzero(noise.outliers)
        left_out(log, f"{count:,} spike{'s' * int(count > 1)} in {series.names(hit)}")
    elif len(hit):
        without = ", ".join(
            f"{noise.without_outliers[c]:.4g} and not {noise.fits[c].noise:.4g} in {series.names(c)}"
            for c in hit[:MOST_NAMED]
        )
        advice = f"They were kept. Without them the variance is {without}: give --drop-outliers if they are faults."
        report_outliers(series, noise.outliers, log, advice)


class Likelihood(OfIndependent):
    """Fits the signal's spectrum and the noise together. It needs no model and no training, nor a smooth signal."""

    kind: Literal["likelihood"] = "likelihood"
    drop_outliers: bool = False
    """Leave out the values that are over 7 standard deviations out."""

    def covariances(self, y: Array) -> Array:
        return np.array([fit_noise(np.arange(len(values)), values, self.drop_outliers).R for values in y])

    def fit(self, data: Series, problem: Problem) -> Finding:
        plainly_varying = problem.varying and not self.drop_outliers
        if plainly_varying and max(map(size_range, data.values.T)) > UNEVEN:
            problem.log.notes.append(
                "The errors differ too much in size for one spectrum, so the signal is taken to be smooth."
            )
            return Detrend(together=False).fit(data, problem)
        return super().fit(data, problem)

    def independent(self, series: Series, log: Log) -> Finding:
        noise = fit_noise(series.clock, series.values, self.drop_outliers)
        noisy = with_noise(series, noise.without_outliers, log)
        if noisy is not series:
            return self.independent(noisy, log)
        _report_outliers(series, noise, self.drop_outliers, log)
        return Finding(noise.R, *_intervals(noise), count=noise.count, used=series, errors=noise.errors)
