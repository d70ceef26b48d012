"""R from the observations alone, for signals of any roughness: their spectrum and the noise are fitted together."""

from typing import Literal

import numpy as np
from scipy.special import ndtri

from obscov.arrays import Array
from obscov.covariance.confidence import LEVEL, product_interval
from obscov.data.finding import Errors, Finding
from obscov.data.records import Series
from obscov.log import Log, listed
from obscov.methods.base import Problem
from obscov.methods.detrend import Detrend
from obscov.methods.modelless import Modelless, evenly, with_noise
from obscov.noise.correlated import FEWEST_VALUES
from obscov.noise.independence import as_filtered, as_persistent, weigh_persistence
from obscov.signal.chaos import MOST_TIMES, is_predictable
from obscov.signal.events import size_range
from obscov.signal.noise import ChannelFit, NoiseFit, noise_of
from obscov.signal.remarks import tell_of_outliers, tell_of_signals

# Signal and noise are not told apart if the interval spans this factor more than bare noise's would (the second
# where the signal is still this share of the noise at the highest frequency),
WIDEST, HIDDEN = (10, 3), 0.5
# or if the signal holds this share of the frequencies, or is likely to be much like noise.
MOST_IGNORED, LIKELY = 0.6, 0.7
FAINT = 0.2  # a signal below this share of the noise at every frequency may be chance
# Channels whose noise seems to be this share of all their variance are tested for chaos, up to this many of them.
NOISY, MOST_TESTED = 0.2, 8
# No candidate fits a spectrum if the best is this many standard deviations off.
MISFIT = 5
UNEVEN = 6  # the errors' size in the loud stretches over that in the quiet ones
FILTERED = 0.45  # a signal that holds this share of the frequencies may be errors behind a filter


def _covariance(noise: NoiseFit) -> Array:
    deviations = np.sqrt([fit.spectrum.noise for fit in noise.fits])
    return noise.correlations * np.outer(deviations, deviations)


def _is_unclear(fit: ChannelFit, bare: float) -> bool:
    """`bare` is the factor that the interval of noise without any signal would span."""
    spectrum = fit.spectrum
    wide = spectrum.high > WIDEST[bool(spectrum.ratio[-1] > HIDDEN)] * bare * spectrum.low
    return wide or fit.ignored > MOST_IGNORED or (spectrum.fast > LIKELY and spectrum.ratio.max() > FAINT)


def _inseparable(noise: NoiseFit, y: Array) -> Array:
    bare = np.divide(*product_interval(np.ones(1), np.ones(1), np.diag(noise.count) - 1.0)[::-1])
    unclear = np.array([_is_unclear(fit, width) for fit, width in zip(noise.fits, bare, strict=True)])
    y = y[:MOST_TIMES].copy()
    for column, fit in zip(y.T, noise.fits, strict=True):  # a jump in level is predictable too
        for row, height in zip(fit.jumps, fit.heights, strict=True):
            column[row:] -= height
    for c in [c for c, fit in enumerate(noise.fits) if fit.share > NOISY and not unclear[c]][:MOST_TESTED]:
        unclear[c] = is_predictable(y, c)
    return unclear


def _intervals(R: Array, noise: NoiseFit, inseparable: Array) -> tuple[Array, Array]:
    """Heavy tails widen them. Those of a channel that is inseparable reach down to no error at all."""
    variances = np.diag(R)
    spread, tails = np.sqrt(np.outer(variances, variances)), noise.kurtosis / np.maximum(noise.count, 1)
    gaussian = 1 + noise.correlations**2
    low, high = product_interval(
        R, spread, np.nan_to_num(gaussian / (gaussian / np.maximum(noise.dof, 1) + tails))
    )
    limits = np.log([[fit.spectrum.low, fit.spectrum.high] for fit in noise.fits] / variances[:, None])
    limits = np.hypot(limits, ndtri((1 + LEVEL) / 2) * np.sqrt(np.diag(tails))[:, None])
    highest = variances * np.exp(limits[:, 1])
    bound, unknown = np.sqrt(np.outer(highest, highest)), inseparable[:, None] | inseparable
    low, high = (
        np.where(unknown, -bound, np.maximum(low, -bound)),
        np.where(unknown, bound, np.minimum(high, bound)),
    )
    np.fill_diagonal(low, np.where(inseparable, 0, variances * np.exp(-limits[:, 0])))
    np.fill_diagonal(high, highest)
    return low, high


class Likelihood(Modelless):
    """Fits the signal's spectrum and the noise together. It needs no model and no training, nor a smooth signal."""

    kind: Literal["likelihood"] = "likelihood"
    drop_outliers: bool = False
    """Leave out the values that are over 7 standard deviations out."""

    def covariances(self, y: Array) -> Array:
        return np.array(
            [_covariance(noise_of(np.arange(len(values)), values, self.drop_outliers)) for values in y]
        )

    def fit(self, data: Series, problem: Problem) -> Finding:
        plainly_varying = problem.varying and not (problem.correlated or self.drop_outliers)
        if plainly_varying and max(map(size_range, data.values.T)) > UNEVEN:
            problem.log.notes.append(
                "The errors differ too much in size for one spectrum, so the signal is taken to be smooth."
            )
            return Detrend(together=False).fit(data, problem)
        return super().fit(data, problem)

    def independent(self, data: Series, log: Log) -> Finding:
        noise = noise_of(data.clock, data.values, self.drop_outliers)
        fits = noise.fits
        if (series := with_noise(data, np.array([fit.without_outliers for fit in fits]), log)) is not data:
            return self.independent(series, log)
        R, inseparable = _covariance(noise), _inseparable(noise, series.values)
        tell_of_signals(series, fits, log)
        tell_of_outliers(series, fits, self.drop_outliers, log)
        errors = Errors(noise.errors, np.sqrt(np.diag(R)), noise.leak, spill=noise.spill)
        finding = Finding(
            R, *_intervals(R, noise, inseparable), count=noise.count, used=series, errors=errors
        )
        readings = [as_persistent(fit.stages) for fit in fits]
        steep = np.array([fit.ignored > FILTERED for fit in fits]) & (np.diag(noise.count) >= FEWEST_VALUES)
        for c in np.flatnonzero(steep)[:MOST_TESTED]:
            readings[c] = as_filtered(series.values[:, c])
        finding, persistent = weigh_persistence(series, finding, readings, inseparable | steep, log)
        if (unclear := inseparable & ~persistent).any():
            log.warnings.append(
                f"This series cannot separate signal from noise in {listed(series.channels[unclear])}. The signal "
                "changes too much from one time to the next, or the errors are too small to show. R is not "
                "identifiable, and may be far too large, so its intervals reach down to 0. Give a forecast model with "
                "--model, or sample more often."
            )
        misfit = np.array([fit.spectrum.misfit > MISFIT for fit in fits])
        if (odd := evenly(series, misfit & ~inseparable & ~persistent)).any():
            log.warnings.append(
                f"The spectrum of {listed(series.channels[odd])} is not that of a signal plus errors that are "
                "independent in time, so R may lie outside its intervals. Were the values filtered or differenced?"
            )
        return finding
