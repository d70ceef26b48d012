"""The covariance of the noise in several channels, each separated from its own signal at its own times."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations

import numpy as np
from scipy import fft

from obscov import progress
from obscov.arrays import Array
from obscov.finding import Errors
from obscov.series import gap_patterns
from obscov.signal.events import FEWEST_VALUES, without_events
from obscov.signal.local import local_scale
from obscov.signal.spectrum import COMPARED, Separated, Spectrum, separate
from obscov.signal.splines import Spline, SplineOf

LEEWAY = 1.5  # a channel's own product, found like a pair's, is held within this factor of its variance
FEWEST_SHARED = 4
# A rough signal that two channels share passes for shared error where one is the slower. The standard error that this
# adds to their correlation is about MISTAKEN times their leak, and falls quickly as their steps are more alike.
MISTAKEN, UNLIKE = 0.35, 4
REMNANT = 12  # standard deviations, beyond which a filtered value is what is left of an event
LONG = 50_000  # values
MOST_REFITTED = 24  # channels, over all pairs of patterns of gaps


@dataclass(frozen=True)
class NoiseFit:
    """What `fit_noise` finds. The matrices are (channel, channel)."""

    fits: list[Spectrum]
    without_outliers: Array  # (channel), the noise's variance
    jumps: Array  # (time, channel), the height of a jump just before the value, or 0
    outliers: Array  # (time, channel), the number of standard deviations by which an outlier is out, or 0
    errors: Errors
    correlations: Array  # NaN for channels that share too few times
    dof: Array  # how many values of bare Gaussian noise would tell as much of a covariance
    kurtosis: Array  # the excess of the squares' covariance over that of Gaussian errors, in standard units
    count: Array
    likeliest: Array  # (time, channel), the noise, if its colours were given
    gains: Array  # (channel, frequency), of the first filter

    @property
    def R(self) -> Array:
        return self.correlations * np.outer(self.errors.unit, self.errors.unit)


def _overlap(present: Array) -> tuple[Array, Array]:
    """The times that each pair shares, and the share of those after which both have their next value together."""
    if present.all():
        return np.full((len(present),) * 2, present.shape[1], np.int32), np.ones(1)
    here, twice = present.astype(np.float32), (present & np.roll(present, -1, axis=1)).astype(np.float32)
    both, one = twice @ twice.T, twice @ here.T
    either = one + one.T - both
    return (here @ here.T).astype(np.int32), np.where(either > 0, both / np.maximum(either, 1), 1)


@np.errstate(all="ignore")
def _correlate(filtered: Array, gains: Array, count: Array, alike: Array) -> tuple[Array, Array, Array]:
    """Fit the channels' products as the noise's covariance plus the signals', by weighted least squares.

    `filtered` (filter, channel, time) and `gains` (filter, channel, frequency) are those of `Separated`, and the first
    is overwritten. Return the correlations, their dof and their kurtosis.
    """
    of_noise, of_both = ((one @ one.T).astype(float) for one in filtered)
    # The products that a unit covariance of the noises would give through each filter, and one of the signals.
    # Where the gaps differ, two channels' filters meet only in their central weights.
    central, whole = gains.mean(axis=2), gains @ gains.swapaxes(1, 2) / gains.shape[2]
    noise = count * (alike * whole + (1 - alike) * central[:, :, None] * central[:, None, :])
    slow = gains[1] ** 2 / np.maximum(gains[0], 1e-30)
    signal = count * [whole[1] * (1 + alike) / 2, slow @ slow.T / gains.shape[2] * np.sqrt((1 + alike) / 2)]
    signal[1] += 1  # a prior: the signals' correlation is at most about 1
    determinant = noise[0] * signal[1] - noise[1] * signal[0]
    covariance = (signal[1] * of_noise - signal[0] * of_both) / determinant
    own = np.sqrt(np.clip(np.diag(covariance), 1 / LEEWAY, LEEWAY))
    correlations = np.where(count >= FEWEST_SHARED, np.clip(covariance / np.outer(own, own), -1, 1), np.nan)
    np.fill_diagonal(correlations, 1)
    squares, means = np.square(filtered[0], out=filtered[1]), np.diag(of_noise) / np.diag(count)
    excess = squares @ squares.T / count - np.outer(means, means) - 2 * (of_noise / count) ** 2
    kurtosis = np.maximum(excess, 0) / np.outer(central[0], central[0]) ** 2
    return correlations, np.nan_to_num(determinant / signal[1]), np.nan_to_num(kurtosis)


def _mend_unlike_pairs(
    noise: NoiseFit, alike: Array, y: Array, refit: Callable[[Array, list[int]], NoiseFit]
) -> None:
    """Lower the `dof` of pairs whose different gaps may matter, and fit the worst again on their shared times."""
    leaks = np.outer(noise.errors.leak, noise.errors.leak)
    added = MISTAKEN**2 * leaks * (1 - alike) ** (2 * UNLIKE) * noise.dof  # over the sampling variance
    noise.dof[:] /= 1 + added
    patterns, room = gap_patterns(y)[:MOST_REFITTED], MOST_REFITTED + len(added)
    for first, second in sorted(combinations(patterns, 2), key=lambda pair: -added[np.ix_(*pair)].max()):
        pairs, room = np.ix_(first, second), room - len(first + second)
        if added[pairs].max() < 0.25 or room < 0:
            return
        rows = ~np.isnan(y[:, first[0]] + y[:, second[0]])
        if rows.sum() >= FEWEST_VALUES:
            again = refit(rows, first + second)
            for old, new in ((noise.correlations, again.correlations), (noise.dof, again.dof)):
                old[pairs] = old.T[pairs] = new[: len(first), len(first) :]


def _with_colour(times: Array, values: Array, spline_of: SplineOf, colour: Array) -> tuple[Separated, Array]:
    """Separate a channel that is nearly free of events, and mark the values that the rest of those have spared."""
    fit = separate(times, values, spline_of, colour if np.ptp(colour) else None)
    errors = fit.filtered[:1]
    return fit, (np.abs(errors) <= REMNANT * local_scale(errors, errors.std() / REMNANT, len(times)))[0]


def fit_noise(times: Array, y: Array, drop_outliers: bool = False, colours: Array | None = None) -> NoiseFit:
    """Fit y (time, channel) at increasing `times`. NaN marks a gap.

    The noise is white, and jumps and outliers are searched for, unless its `colours` (channel, frequency) are known.
    """
    (n, p), spectra = y.shape, dict[int, Spectrum]()
    filtered, gains = np.zeros((2, p, n), np.float32), np.empty((2, p, len(COMPARED)))
    present, events, without_outliers = np.zeros((p, n), bool), np.zeros((2, n, p)), np.zeros(p)
    likeliest = np.full((p, n), np.nan, np.float32)
    for channels in gap_patterns(y):
        rows = np.flatnonzero(~np.isnan(y[:, channels[0]]))
        if colours is not None and len(rows) > LONG:  # an awkward length takes much more time and memory
            rows = rows[: fft.prev_fast_len(len(rows))]
        own = np.asarray(times[rows] - times[rows[0]], float)
        spline_of = lru_cache(maxsize=1 if len(rows) > LONG else 4)(partial(Spline, own))
        for c in channels:
            progress.log.debug("channel %d of %d", len(spectra) + 1, p)
            values, used = y[rows, c].astype(float), rows
            if colours is not None:
                fit, spared = _with_colour(own, values, spline_of, colours[c])
                without_outliers[c], used, found = fit.spectrum.noise, rows[spared], fit.filtered[:, spared]
                variance = np.mean(found[0] ** 2) / np.mean(np.sum(fit.gains**2, axis=0)) + 1e-300
                likeliest[c, used] = fit.likeliest[spared]
            else:
                fit, jumps, outliers = without_events(own, values, spline_of)
                without_outliers[c], hit = fit.spectrum.noise, (jumps != 0) | (outliers > 0)
                events[:, rows[hit], c] = jumps[hit], outliers[hit]
                if drop_outliers:
                    used = rows[outliers == 0]
                elif outliers.any():
                    fit = separate(own, values - np.cumsum(jumps), spline_of)
                found, variance = fit.filtered, fit.spectrum.noise
            filtered[:, c, used], present[c, used] = found / np.sqrt(variance), True
            spectra[c], gains[:, c] = fit.spectrum._replace(noise=variance), fit.gains

    def refit(rows: Array, channels: list[int]) -> NoiseFit:
        return fit_noise(
            times[rows], y[rows][:, channels], drop_outliers, None if colours is None else colours[channels]
        )

    fits, (count, alike) = [spectra[c] for c in range(p)], _overlap(present)
    rho, dof, kurtosis = _correlate(filtered, gains, count, alike)
    central, (passed, leaked) = gains[0].mean(axis=1), (gains**2).mean(axis=2)
    values = filtered[0] / np.sqrt(passed, dtype=np.float32)[:, None]
    values[~present] = np.nan
    unit = np.sqrt([fit.noise for fit in fits])
    errors = Errors(values.T, unit, leak=leaked / passed, spill=1 - central**2 / passed)
    noise = NoiseFit(
        fits, without_outliers, events[0], events[1], errors, rho, dof, kurtosis, count, likeliest.T, gains[0]
    )
    _mend_unlike_pairs(noise, alike, y, refit)
    return noise
