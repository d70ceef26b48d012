"""R from the observations alone, for signals of any roughness: their spectrum and the noise are fitted together."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from obscov.arrays import Array
from obscov.covariance.confidence import LEVEL, product_interval
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.estimators.modelless import Modelless
from obscov.signal.chaos import MOST_TIMES, is_predictable
from obscov.signal.noise import ChannelFit, NoiseFit, noise_of

# Signal and noise are not told apart if the interval spans this factor more than bare noise's would (the second
# where the signal is still this share of the noise at the highest frequency),
WIDEST, HIDDEN = (10, 3), 0.5
# or if the signal holds this share of the frequencies, or is likely to be much like noise.
MOST_IGNORED, LIKELY = 0.6, 0.7
FAINT = 0.2  # a signal below this share of the noise at every frequency may be chance
# Channels whose noise seems to be this share of all their variance are tested for chaos, up to this many of them.
NOISY, MOST_TESTED = 0.2, 8


@dataclass(frozen=True)
class LikelihoodFinding(Finding):
    noise: NoiseFit
    inseparable: Array  # (channel)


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
    found = np.array([_is_unclear(fit, width) for fit, width in zip(noise.fits, bare, strict=True)])
    y = y[:MOST_TIMES].copy()
    for column, fit in zip(y.T, noise.fits, strict=True):  # a jump in level is predictable too
        for row, height in zip(fit.jumps, fit.heights, strict=True):
            column[row:] -= height
    for c in [c for c, fit in enumerate(noise.fits) if fit.share > NOISY and not found[c]][:MOST_TESTED]:
        found[c] = is_predictable(y, c)
    return found


class Likelihood(Modelless):
    """Fits the signal's spectrum and the noise together. It needs no model and no training, nor a smooth signal."""

    kind: Literal["likelihood"] = "likelihood"
    drop_outliers: bool = False
    """Leave out the values that are over 7 standard deviations out."""

    def covariances(self, y: Array) -> Array:
        return np.array([_covariance(noise_of(np.arange(len(one)), one, self.drop_outliers)) for one in y])

    def examine(self, series: Series) -> LikelihoodFinding:
        """Heavy tails widen the intervals. Those of a channel that is inseparable reach down to no error at all."""
        noise = noise_of(series.clock, series.values, self.drop_outliers)
        R, inseparable = _covariance(noise), _inseparable(noise, series.values)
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
        return LikelihoodFinding(R, low, high, noise, inseparable)
