"""The fit of a `Memory` to one channel's known errors, and what the user is told of errors that persist.

The errors' products against the lag are weighed as a spectrum, in which they are nearly independent. What a memory
gives is worked out through the same gaps, taper and spline, so that they do not bias the fit (Sykulski et al., 2019).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import xarray as xr
from scipy import fft

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.covariance.memory import LAGS, WHITE, Memory, candidates
from obscov.errors import Log
from obscov.finding import Finding
from obscov.noise.distance import with_limits
from obscov.series import Series, require_values, shortened
from obscov.signal.spectrum import by_cut
from obscov.signal.splines import LONG_PAUSE
from obscov.variables import labelled

# The memories that are tried, as `candidates` takes them.
STEP = 0.07
NUGGETS = (0.004, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.26, 0.33, 0.4, 0.48, 0.56, 0.65, 0.75, 0.85)
INDEPENDENT = 0.2  # the prior weight of errors without memory
TAPER = 0.05  # of the series, at either end
# This share of the variance is added to the spectrum and to each candidate's. Without it, the fit would hang on how
# exactly a filter stops the frequencies that hold no variance to speak of.
FLOOR = 0.004
RESOLVED = 8000  # a longer series counts as so many values, since the candidates lie apart
FIRST_BAND, BAND_RATIO, FEWEST_BANDS = 4, 1.25, 36
# A long memory is much like a signal, and more so under white noise. Beyond this many steps its prior falls steeply.
LONG, LONG_UNDER_NOISE = 12, 5
FEWEST_VALUES, FEWEST_LAGS = 100, 12
MISFIT, UNEXPLAINED = 5, 0.1  # a misfit in standard deviations, and a difference in correlation


@cache
def _candidates() -> tuple[list[Memory], Array, Array, Array]:
    """The memories, their correlations (memory, lag), their log prior, and their group by kind and use of a nugget."""
    memories, correlations, prior = candidates(STEP, NUGGETS)
    groups = np.unique([f"{one.kind} {one.nugget > 0}" for one in memories], return_inverse=True)[1]
    lengths = np.array([one.length / (LONG_UNDER_NOISE if one.nugget else LONG) for one in memories])
    prior = prior / (1 + lengths**4)
    prior = np.log([INDEPENDENT, *(1 - INDEPENDENT) * prior / prior.sum()])
    return [WHITE, *memories], np.vstack([WHITE.correlation, correlations]), prior, np.append(0, 1 + groups)


def _likeliest(chances: Array, groups: Array) -> int:
    """The likeliest candidate of the likeliest group."""
    return int(np.argmax(chances * (groups == np.bincount(groups, chances).argmax())))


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
        edges = [float(FIRST_BAND)]  # the bands widen by a ratio, up to an even share of all frequencies
        while edges[-1] < self.highest:
            edges.append(edges[-1] + max(3, min((BAND_RATIO - 1) * edges[-1], self.highest / FEWEST_BANDS)))
        self.edges = np.array([*edges[:-2], self.highest])
        index, lags = np.round(self.edges / self.highest * size / 2).astype(int), np.arange(1, LAGS)[:, None]
        widths, turn = np.diff(index), 2 * np.pi / size
        # The spectrum of the residuals, and that which the taper and the gaps make of a constant.
        sums = (np.add.reduceat(one[:-1], index[:-1]) for one in power)
        self.spectrum, self._leaks = (one / widths / self.pairs[0] for one in sums)
        waves = np.diff(np.sin(lags * turn * (index - 0.5))) / (np.sin(lags * turn / 2) * widths)
        # This takes an autocorrelation to the spectrum that it would give through the same taper and gaps.
        self._to_bands = np.vstack([np.ones(len(widths)), waves * self.pairs[1:, None] / self.pairs[0]])
        self.counts = np.diff(self.edges) / self.highest * self.pairs[0] ** 2 / np.sum((taper**2) ** 2)
        self.terms, self._weight = terms, min(1, RESOLVED / self.n)
        self._slow = slow_part(terms / self.highest, 1)
        self._kurtosis = float(np.mean((residuals**2) ** 2) / np.mean(residuals**2) ** 2 - 3)

    def measured(self, variance: float, hidden: Array) -> tuple[Array, Array]:
        """The autocorrelation with its `hidden` part, and the pairs that measured it, at each lag in time steps."""
        products = self._products / np.where(self.pairs > 2, self.pairs, np.nan)
        measured, pairs = np.full(LAGS, np.nan), np.zeros(LAGS)
        own = slice(len(measured[:: self.spacing]))  # the sensor's lags that lie within the series' own
        measured[:: self.spacing] = (products / variance + hidden)[own]
        pairs[:: self.spacing] = self.pairs[own]
        return measured / measured[0], pairs

    def fit(self, first: int = 0) -> MemoryFit:
        """Measure the variance and the autocorrelation. The fitted memory supplies only what the spline has removed."""
        memories, correlations, prior, groups = _candidates()
        expected = correlations @ (self._to_bands - self._slow * self._leaks)[:, first:]
        expected, counts = np.maximum(expected, 0) + FLOOR, self._weight * self.counts[first:]
        floor = FLOOR * self._products[0] / self.pairs[0]
        table = 1 / expected, np.log(expected), prior
        fits = by_cut(counts, counts * (self.spectrum[first:] + floor), table, 1, floor)
        chances, scales = fits.chances[:, 0] / fits.chances.sum(), fits.noise[:, 0]
        best = _likeliest(chances, groups)
        # The autocorrelation that the spline has removed.
        slow = chances @ correlations @ slow_part(self.terms / self.highest, LAGS)
        slow[0] += self.terms / self.n - self.terms / self.highest
        square = self._products[0] / self.pairs[0]
        variance = square / max(1 - slow[0], 0.05)

        # The variance's standard error: from sampling, from the choice of a memory, and from its misfit.
        shares = np.log(np.maximum(1 - correlations @ self._slow[:, 0], 0.05))
        inferred = np.sqrt(self._weight * chances @ (shares - chances @ shares) ** 2)
        counts, power = self.counts[first:], chances @ expected
        sampling = 2 * (counts @ power**2) / (counts @ power) ** 2 + max(self._kurtosis, 0) / self.n
        ratios = (self.spectrum[first:] + floor) / (expected[best] * scales[best])
        deviance = self._weight * counts @ (ratios - 1 - np.log(ratios))
        misfit = float((deviance - len(ratios)) / np.sqrt(2 * len(ratios)))
        error = np.hypot(np.sqrt(sampling) + inferred, slow[0] * np.clip(misfit / 10, 0.1, 1))

        memory = memories[best].slowed(self.spacing)
        return MemoryFit(memory, variance, error, *self.measured(variance, slow), slow[0], misfit)


def fit_memory(steps: Array, errors: Array, terms: int = 0, first: int = 0) -> MemoryFit:
    """Fit errors at whole time steps, of which so many `terms` were taken out, from the band `first` on."""
    return Autocovariance(steps, errors, terms).fit(first)


def nearest(lags: Array, correlation: Array, error: float) -> Memory:
    """The likeliest memory, given its `correlation` at a few lags, each with this standard `error`."""
    memories, correlations, prior, groups = _candidates()
    fits = prior - np.sum((correlations[:, lags] - correlation) ** 2, axis=1) / (2 * error**2)
    return memories[_likeliest(np.exp(fits - fits.max()), groups)]


def completed(steps: Array, errors: Array, memory: Memory, gains: Array, error: float) -> MemoryFit:
    """Measure what a filter with these `gains` (frequency) has kept of errors of variance 1; `memory` adds the rest."""
    seen = ~np.isnan(errors)
    lagged = Autocovariance(steps[seen], errors[seen])
    lost = memory.slowed(1 / lagged.spacing).spectrum * (1 - gains)
    hidden = fft.dct(lost) / (2 * LAGS)
    return MemoryFit(memory, 1, error, *lagged.measured(1, hidden), hidden[0])


def from_errors(finding: Finding) -> list[MemoryFit]:
    """Fit each channel's memory to errors that a method has found whole."""
    assert finding.errors is not None and finding.used is not None and finding.used.steps is not None
    steps, columns = finding.used.steps, finding.errors.values.T
    return [fit_memory(steps[~np.isnan(column)], column[~np.isnan(column)]) for column in columns]


def check_length(series: Series) -> None:
    require_values(series, FEWEST_VALUES, "--correlated")


def allan_deviation(values: Array, taus: Iterable[int]) -> Array:
    """The overlapping Allan deviation (NIST SP 1065) of evenly spaced values, for means over each number of steps.

    Gaps are NaN. A mean needs half of its values, and two if it lacks any. It then differs from the whole one by
    sampling, and the variance of that is known from the values that are there, and is taken off.
    """
    present, deviations = ~np.isnan(values), []
    centred = np.where(present, values - values[present].mean(), 0)
    counts, sums, squares = (np.append(0, np.cumsum(x)) for x in (present, centred, centred**2))
    for tau in taus:
        means = (sums[tau:] - sums[:-tau]) / tau
        terms = (means[tau:] - means[:-tau]) ** 2
        if not present.all():
            count = counts[tau:] - counts[:-tau]
            means *= tau / np.where(count >= min(tau, max(2, tau / 2)), count, np.nan)
            scatter = (squares[tau:] - squares[:-tau] - count * means**2) / np.maximum(count - 1, 1)
            sampling = scatter * (1 / np.maximum(count, 1) - 1 / tau)
            terms = (means[tau:] - means[:-tau]) ** 2 - sampling[tau:] - sampling[:-tau]
            terms = terms[~np.isnan(terms)]
        deviations.append(np.sqrt(terms.mean() / 2) if terms.sum() > 0 else np.nan)
    return np.array(deviations)


def _allan_deviations(series: Series) -> tuple[Array, Array]:
    """The averaging times, and the deviations (tau, channel). A pause is cut to twice the longest of those times."""
    assert series.steps is not None
    powers = int(np.log2(min(series.steps[-1] + 1, 2 * len(series.steps))))
    steps, longest = shortened(series.steps, 2**powers)
    taus, series = 2 ** np.arange(max(1, longest.bit_length() - 1)), replace(series, steps=steps)
    channels = (series.take(columns=[c]).on_steps()[:, 0] for c in range(len(series.channels)))
    return taus, np.transpose([allan_deviation(values, taus) for values in channels])


def lags_shown(memories: Sequence[Memory], times: int) -> int:
    return int(min(FEWEST_LAGS + 5 * max(one.length for one in memories), LAGS, times // 4))


def _band(fit: MemoryFit, lags: int) -> Array:
    """Half the width of each measured correlation's interval, by Bartlett's formula and the hidden part's error."""
    rho = np.pad(fit.memory.correlation, (0, LAGS))
    j, k = np.arange(1, LAGS), np.arange(lags)[:, None]
    variance = ((rho[j + k] + rho[np.abs(j - k)] - 2 * rho[k] * rho[j]) ** 2).sum(axis=1)
    hidden = fit.hidden * fit.error * (1 - rho[:lags])
    return Z * np.sqrt(variance / np.maximum(fit.pairs[:lags], 1) + hidden**2)


def summary(memories: Sequence[Memory]) -> xr.Dataset:
    """The four numbers that say how long each channel's errors persist."""
    names = ("length", "nugget", "thinning", "inflation")
    known = {one: [getattr(one, name) for name in names] for one in set(memories)}
    arrays = {name: [known[one][k] for one in memories] for k, name in enumerate(names)}
    return labelled(arrays, attrs={"separation_unit": "time steps"})


def describe(series: Series, fits: Sequence[MemoryFit], log: Log) -> xr.Dataset:
    """Check the fits, and return the variables of --correlated time. The `series` has its steps."""
    memories = [fit.memory for fit in fits]
    lags = lags_shown(memories, len(series.times))
    measured, fitted = (np.transpose([one.correlation[:lags] for one in each]) for each in (fits, memories))
    band = np.transpose([_band(fit, lags) for fit in fits])
    beyond = np.nan_to_num(np.abs(measured - fitted) - 1.5 * band).max(axis=0)
    misfit, hidden = np.transpose([(fit.misfit, fit.hidden) for fit in fits])
    odd = (beyond > UNEXPLAINED) | ((misfit > MISFIT) & (np.maximum(3 * beyond, hidden) > UNEXPLAINED))
    log.doubt(
        series.channels[odd],
        f"The errors of {series.names(odd)} follow none of the memories that are fitted, or hold some of the signal. "
        "Go by the measured correlation, and not by the length.",
    )
    taus, allan = _allan_deviations(series)
    arrays = with_limits("correlation", [measured, *np.clip([measured - band, measured + band], -1, 1)])
    arrays |= {"correlation_fitted": fitted, "allan_deviation": allan}
    variables = labelled(arrays, {"separation": np.arange(lags), "tau": taus}, summary(memories).attrs)
    return variables.assign(summary(memories)).assign_attrs(correlated="time")
