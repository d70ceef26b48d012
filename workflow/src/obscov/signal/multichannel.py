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
from obscov.signal.outliers import Outlier
from obscov.signal.separation import Separated, separate
from obscov.signal.spectra import Bands, Spectrum
from obscov.signal.splines import Spline

FREQUENCIES = (np.arange(512) + 0.5) / 512  # at which the channels' filters are compared
# A channel's own product, found as those of pairs are, is held within this factor of its variance.
LEEWAY = 1.5
FEWEST_SHARED = 4
# A rough signal that two channels share passes for shared error where one is the slower. The standard error that this
# adds to their correlation is about MISTAKEN times their leak, and falls quickly as their steps are more alike.
MISTAKEN, UNLIKE = 0.35, 4
MOST_REFITTED = 24  # channels, over all pairs of patterns of gaps
BLOCK = 8192  # times that are summed in single precision


@dataclass(frozen=True)
class ChannelFit:
    """What is kept of one channel's fit. Nothing in it grows with the series' length."""

    spectrum: Spectrum
    ignored: float  # the share of the frequencies that was left to the signal
    cycles: int
    jumps: dict[int, float]  # the height of each, by the row after it
    outliers: list[Outlier]
    without_outliers: float  # the noise's variance
    share: float  # the noise's part in the variance of the values, less their jumps and outliers
    stages: list[tuple[Bands, int]]  # as in `Separated`, without the outliers


@dataclass(frozen=True)
class NoiseFit:
    """Matrices are (channel, channel), and NaN for channels that share too few times."""

    fits: list[ChannelFit]
    errors: Errors
    correlations: Array
    dof: Array  # how many values of bare Gaussian noise would tell as much of a covariance
    kurtosis: Array  # the excess of the squares' covariance over that of Gaussian errors, in standard units
    count: Array
    alike: Array  # the share of their steps that two channels take together

    @property
    def R(self) -> Array:
        return self.correlations * np.outer(self.errors.unit, self.errors.unit)


def _fit_channel(
    times: Array, values: Array, rows: Array, spline_of: Callable[[int], Spline], drop_outliers: bool
) -> tuple[ChannelFit, Separated, Array]:
    """Fit the values that a channel has in these `rows`. Also return the whole fit, and the rows that it is of."""
    clean, (jumps, outliers) = without_events(times, values, spline_of)
    level, is_outlier = values - np.cumsum(jumps), outliers > 0
    fit = separate(times, level, spline_of) if is_outlier.any() and not drop_outliers else clean
    used = rows[~is_outlier] if drop_outliers else rows
    summary = ChannelFit(
        spectrum=fit.spectrum,
        ignored=fit.first / len(used),
        cycles=len(fit.turns),
        jumps={rows[i]: jumps[i] for i in np.flatnonzero(jumps)},
        outliers=[Outlier(outliers[i], rows[i]) for i in np.flatnonzero(is_outlier)],
        without_outliers=clean.spectrum.noise,
        share=clean.spectrum.noise / max(level[~is_outlier].var(), clean.spectrum.noise),
        stages=clean.stages,
    )
    return summary, fit, used


def _products(x: Array, y: Array) -> Array:
    """x y' for arrays (channel, time) in single precision, with the blocks summed in double."""
    total = np.zeros((len(x), len(y)))
    for start in range(0, x.shape[1], BLOCK):
        total += x[:, start : start + BLOCK] @ y[:, start : start + BLOCK].T
    return total


def _overlap(present: Array) -> tuple[Array, Array]:
    """The times that each pair shares, and the share of those after which both have their next value together."""
    if present.all():
        return np.full((len(present),) * 2, present.shape[1]), np.ones(1)
    here, twice = present.astype(np.float32), (present & np.roll(present, -1, axis=1)).astype(np.float32)
    both, one = _products(twice, twice), _products(twice, here)
    either = one + one.T - both
    return _products(here, here), np.where(either > 0, both / np.maximum(either, 1), 1)


@np.errstate(all="ignore")
def _combine(fits: list[ChannelFit], filtered: Array, gains: Array, present: Array) -> NoiseFit:
    """Fit the channels' products as the noise's covariance plus the signals', by weighted least squares.

    That needs two filters of each channel: one passes the noise, and one the frequencies at which noise and signal
    meet. `filtered` (2, channel, time) has their output, and `gains` (2, channel, frequency) their gains.
    """
    count, alike = _overlap(present)
    of_noise, of_both = (_products(one, one) for one in filtered)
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
    dof = np.nan_to_num(determinant / signal[1])

    squares, means = np.square(filtered[0], out=filtered[1]), np.diag(of_noise) / np.diag(count)
    excess = _products(squares, squares) / count - np.outer(means, means) - 2 * (of_noise / count) ** 2
    kurtosis = np.nan_to_num(np.maximum(excess, 0) / np.outer(central[0], central[0]) ** 2)

    passed = np.diag(whole[0])  # the share of the noise's variance
    values = np.where(present, filtered[0] / np.sqrt(passed, dtype=np.float32)[:, None], np.float32(np.nan))
    unit = np.sqrt([fit.spectrum.noise for fit in fits])
    errors = Errors(values.T, unit, leak=central[0] / passed - 1, spill=1 - central[0] ** 2 / passed)
    return NoiseFit(fits, errors, correlations, dof, kurtosis, count.astype(np.int32), alike)


def fit_noise(times: Array, y: Array, drop_outliers: bool = False) -> NoiseFit:
    """Fit y (time, channel) at increasing `times`. NaN marks a gap."""
    (n, p), patterns, fits = y.shape, gap_patterns(y), dict[int, ChannelFit]()
    filtered, gains = np.zeros((2, p, n), np.float32), np.empty((2, p, len(FREQUENCIES)))
    present = np.zeros((p, n), bool)
    for channels in patterns:
        rows = np.flatnonzero(~np.isnan(y[:, channels[0]]))
        own = np.asarray(times[rows] - times[rows[0]], float)
        spline_of = lru_cache(maxsize=4)(partial(Spline.through, own))
        for c in channels:
            progress.log.debug("channel %d of %d", len(fits) + 1, p)
            fits[c], fit, used = _fit_channel(own, y[rows, c].astype(float), rows, spline_of, drop_outliers)
            unit, gain = np.sqrt(fit.spectrum.noise), fit.gain(FREQUENCIES)
            mixed = fft.idct(fit.gains * np.sqrt(fit.ratios) * fit.coefficients, norm="ortho")
            filtered[0, c, used], filtered[1, c, used] = fit.errors / unit, mixed / unit
            gains[:, c], present[c, used] = (gain, gain * np.sqrt(fit.ratio(FREQUENCIES))), True
    noise = _combine([fits[c] for c in range(p)], filtered, gains, present)
    if len(patterns) > 1:
        _mend_unlike_pairs(noise, times, y, patterns, drop_outliers)
    return noise


def _mend_unlike_pairs(
    noise: NoiseFit, times: Array, y: Array, patterns: list[list[int]], drop_outliers: bool
) -> None:
    """Lower the `dof` of pairs whose different gaps may matter, and fit the worst again on their shared times."""
    leaks = np.outer(noise.errors.leak, noise.errors.leak)
    added = MISTAKEN**2 * leaks * (1 - noise.alike) ** (2 * UNLIKE) * noise.dof  # over the sampling variance
    noise.dof[:] /= 1 + added
    worst = sorted(combinations(patterns[:MOST_REFITTED], 2), key=lambda pair: -added[np.ix_(*pair)].max())
    room = MOST_REFITTED + len(added)
    for first, second in worst:
        pairs, room = np.ix_(first, second), room - len(first + second)
        if added[pairs].max() < 0.25 or room < 0:
            return
        rows = ~np.isnan(y[:, first[0]] + y[:, second[0]])
        if rows.sum() >= FEWEST_VALUES:
            again = fit_noise(times[rows], y[rows][:, first + second], drop_outliers)
            for old, new in ((noise.correlations, again.correlations), (noise.dof, again.dof)):
                old[pairs] = old.T[pairs] = new[: len(first), len(first) :]
