"""The fit of a `Memory` to one channel's known errors, from their products against the lag.

The products are weighed as a spectrum, in which they are nearly independent. What a memory would give is worked out
through the same gaps, taper and spline, so that none of them biases the fit (Sykulski et al., 2019).
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.covariance.memory import LAGS, WHITE, Memory, candidates
from obscov.signal.spectra import Cuts, by_cut
from obscov.signal.splines import LONG_PAUSE
from obscov.time_steps import shortened

# The memories that are tried, as `candidates` takes them.
STEP = 0.07
NUGGETS = (0.004, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.26, 0.33, 0.4, 0.48, 0.56, 0.65, 0.75, 0.85)
INDEPENDENT = 0.2  # the prior weight of errors without memory
TAPER = 0.05  # of the series, at either end
# This share of the variance is added to the spectrum and to each candidate's. Without it, the fit would hang on how
# exactly a filter stops the frequencies that hold no variance to speak of.
FLOOR, FLOOR_FOR_CUT = 0.004, 0.1
RESOLVED = 8000  # a longer series counts as so many values, since the candidates lie apart
FIRST_BAND, BAND_RATIO, FEWEST_BANDS = 4, 1.25, 36
# A long memory is much like a signal, and more so under white noise. Beyond this many steps its prior falls steeply.
LONG, LONG_UNDER_NOISE = 12, 5


class _Candidates(NamedTuple):
    memories: list[Memory]
    correlations: Array  # (memory, lag)
    log_prior: Array
    groups: Array  # the number of each one's kind, with or without a nugget


@lru_cache(maxsize=1)
def _candidates() -> _Candidates:
    memories, correlations, prior = candidates(STEP, NUGGETS)
    groups = np.unique([f"{one.kind} {one.nugget > 0}" for one in memories], return_inverse=True)[1]
    lengths = np.array([one.length / (LONG_UNDER_NOISE if one.nugget else LONG) for one in memories])
    prior = prior / (1 + lengths**4)
    prior = np.log([INDEPENDENT, *(1 - INDEPENDENT) * prior / prior.sum()])
    correlations = np.vstack([WHITE.correlation, correlations])
    return _Candidates([WHITE, *memories], correlations, prior, np.append(0, 1 + groups))


@dataclass(frozen=True)
class MemoryFit:
    memory: Memory
    variance: float
    error: float  # the standard error of its logarithm
    correlation: Array  # (lag), as measured; NaN where no two values lie that far apart
    pairs: Array  # (lag), how many measured it
    hidden: float = 0  # the share of the variance that is too slow to tell from signal, and was inferred
    misfit: float = 0  # in standard deviations


def slow_part(cut: float, lags: int) -> Array:
    """The matrix (lag, lag) that takes an autocorrelation to its part below this share of the highest frequency."""
    k, j = np.arange(LAGS)[:, None], np.arange(lags)
    return cut * (np.sinc(cut * (k - j)) + np.sinc(cut * (k + j)) * (k > 0))


def _band_edges(highest: float) -> Array:
    """Bands that widen by a ratio, up to an even share of the `highest` frequency."""
    edges = [float(FIRST_BAND)]
    while edges[-1] < highest:
        edges.append(edges[-1] + max(3, min((BAND_RATIO - 1) * edges[-1], highest / FEWEST_BANDS)))
    return np.array([*edges[:-2], highest])


class Autocovariance:
    """The lagged products of `residuals` at whole `steps`, and their spectrum in bands.

    The residuals are what a spline of so many `terms` has left of the errors, and a frequency is given as the terms
    that a spline needs to reach it. A sensor that reports every `spacing` steps is fitted in its own steps.
    """

    def __init__(self, steps: Array, residuals: Array, terms: int = 0) -> None:
        self.spacing = int(np.gcd.reduce(np.diff(steps)))
        steps = shortened(steps // self.spacing, LAGS)[0]
        span, self.n = int(steps[-1]) + 1, len(steps)
        ends = np.minimum(np.arange(self.n), np.arange(self.n)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(ends / (TAPER * self.n), 1)) ** 2
        size, even, power = 2 * fft.next_fast_len(max(span, LAGS), real=True), np.zeros(span), []
        for values in (taper * residuals, taper):
            even[steps] = values
            power.append(np.abs(fft.rfft(even, size)) ** 2)
        self._products, self.pairs = (fft.irfft(one)[:LAGS].copy() for one in power)
        self.pairs[self.pairs < 1e-6] = 0

        self.highest = np.minimum(np.diff(steps), LONG_PAUSE).sum() + 1  # a long pause needs no terms
        self.edges = _band_edges(self.highest)
        index, lags = np.round(self.edges / self.highest * size / 2).astype(int), np.arange(1, LAGS)[:, None]
        widths, turn = np.diff(index), 2 * np.pi / size
        # The spectrum of the residuals, and that which the taper and the gaps make of a constant.
        self.spectrum, self._leaks = (
            np.add.reduceat(x[:-1], index[:-1]) / widths / self.pairs[0] for x in power
        )
        waves = np.diff(np.sin(lags * turn * (index - 0.5))) / (np.sin(lags * turn / 2) * widths)
        # This takes an autocorrelation to the spectrum that it would give through the same taper and gaps.
        self._to_bands = np.vstack([np.ones(len(widths)), waves * self.pairs[1:, None] / self.pairs[0]])
        self.counts = np.diff(self.edges) / self.highest * self.pairs[0] ** 2 / np.sum((taper**2) ** 2)
        self.terms, self._weight = terms, min(1, RESOLVED / self.n)
        self._kurtosis = float(np.mean((residuals**2) ** 2) / np.mean(residuals**2) ** 2 - 3)

    def band_at(self, terms: float) -> int:
        """The first band that starts at this frequency or later."""
        return min(int(np.searchsorted(self.edges, terms)), len(self.counts) - 2)

    def _slow(self, lags: int) -> Array:
        return slow_part(self.terms / self.highest, lags)

    def cuts(self, first: int, cuts: int, floor: float = FLOOR_FOR_CUT) -> tuple[Cuts, Array]:
        """Fit the candidates from the band `first` on, and from each of the next ones. Also return their spectra."""
        _, correlations, prior, _ = _candidates()
        expected = correlations @ (self._to_bands - self._slow(1) * self._leaks)[:, first:]
        expected, counts = np.maximum(expected, 0) + floor, self._weight * self.counts[first:]
        floor *= self._products[0] / self.pairs[0]
        sums = counts * (self.spectrum[first:] + floor)
        return by_cut(counts, sums, (1 / expected, np.log(expected), prior), cuts, floor), expected

    def fit(self, first: int = 0) -> MemoryFit:
        """Measure the variance and the autocorrelation. The fitted memory supplies only what the spline has removed."""
        memories, correlations, _, groups = _candidates()
        fits, expected = self.cuts(first, 1, FLOOR)
        chances, scales = fits.chances[:, 0] / fits.chances.sum(), fits.noise[:, 0]
        best = int(np.argmax(chances * (groups == np.bincount(groups, chances).argmax())))
        # The autocorrelation that the spline has removed.
        slow = chances @ correlations @ self._slow(LAGS)
        slow[0] += self.terms / self.n - self.terms / self.highest
        products = self._products / np.where(self.pairs > 2, self.pairs, np.nan)
        variance = products[0] / max(1 - slow[0], 0.05)

        # The variance's standard error: from sampling, from the choice of a memory, and from its misfit.
        shares = np.log(np.maximum(1 - correlations @ self._slow(1)[:, 0], 0.05))
        inferred = np.sqrt(self._weight * chances @ (shares - chances @ shares) ** 2)
        counts = self.counts[first:]
        power = chances @ expected
        sampling = 2 * (counts @ power**2) / (counts @ power) ** 2 + max(self._kurtosis, 0) / self.n
        ratios = (self.spectrum[first:] + FLOOR * products[0]) / (expected[best] * scales[best])
        deviance = self._weight * counts @ (ratios - 1 - np.log(ratios))
        misfit = float((deviance - len(ratios)) / np.sqrt(2 * len(ratios)))
        error = np.hypot(np.sqrt(sampling) + inferred, slow[0] * np.clip(misfit / 10, 0.1, 1))

        measured, pairs = np.full(LAGS, np.nan), np.zeros(LAGS)
        own = slice(len(measured[:: self.spacing]))  # the sensor's lags that lie within the series' own
        measured[:: self.spacing], pairs[:: self.spacing] = (products / variance + slow)[own], self.pairs[own]
        memory = replace(memories[best], scale=min(memories[best].scale * self.spacing, LAGS / 6))
        return MemoryFit(memory, variance, error, measured / measured[0], pairs, slow[0], misfit)


def fit_memory(steps: Array, errors: Array, terms: int = 0, first: int = 0) -> MemoryFit:
    """Fit errors at whole time steps, of which so many `terms` were taken out, from the band `first` on."""
    return Autocovariance(steps, errors, terms).fit(first)
