"""The covariance of the noise in several channels, each separated from its own signal at its own times."""

from functools import lru_cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from obscov import progress
from obscov.arrays import Array
from obscov.finding import Errors
from obscov.series import gap_patterns
from obscov.signal.events import FEWEST_VALUES, without_events
from obscov.signal.spectrum import Spectrum, separate
from obscov.signal.splines import Spline

FREQUENCIES = (np.arange(512) + 0.5) / 512  # at which the channels' filters are compared
LEEWAY = (
    1.5  # a channel's own product, found as those of pairs are, is held within this factor of its variance
)
FEWEST_SHARED = 4
# A rough signal that two channels share passes for shared error where one is the slower. The standard error that this
# adds to their correlation is about MISTAKEN times their leak, and falls quickly as their steps are more alike.
MISTAKEN, UNLIKE = 0.35, 4
MOST_REFITTED = 24  # channels, over all pairs of patterns of gaps


class NoiseFit(NamedTuple):
    """What `fit_noise` finds. The last four are (channel, channel)."""

    fits: list[Spectrum]
    without_outliers: Array  # (channel), the noise's variance
    jumps: Array  # (time, channel), the height of a jump just before the value, or 0
    outliers: Array  # (time, channel), the number of standard deviations by which an outlier is out, or 0
    errors: Errors
    correlations: Array  # NaN for channels that share too few times
    dof: Array  # how many values of bare Gaussian noise would tell as much of a covariance
    kurtosis: Array  # the excess of the squares' covariance over that of Gaussian errors, in standard units
    count: Array

    @property
    def R(self) -> Array:
        return self.correlations * np.outer(self.errors.unit, self.errors.unit)


def _overlap(present: Array) -> tuple[Array, Array]:
    """The times that each pair shares, and the share of those after which both have their next value together."""
    if present.all():
        return np.full((len(present),) * 2, present.shape[1]), np.ones(1)
    here, twice = present.astype(np.float32), (present & np.roll(present, -1, axis=1)).astype(np.float32)
    both, one = twice @ twice.T, twice @ here.T
    either = one + one.T - both
    return here @ here.T, np.where(either > 0, both / np.maximum(either, 1), 1)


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


def fit_noise(times: Array, y: Array, drop_outliers: bool = False) -> NoiseFit:
    """Fit y (time, channel) at increasing `times`. NaN marks a gap."""
    (n, p), patterns, fits = y.shape, gap_patterns(y), dict[int, Spectrum]()
    filtered, gains = np.zeros((2, p, n), np.float32), np.empty((2, p, len(FREQUENCIES)))
    present, events, (unit, without_outliers) = np.zeros((p, n), bool), np.zeros((2, n, p)), np.zeros((2, p))
    for channels in patterns:
        rows = np.flatnonzero(~np.isnan(y[:, channels[0]]))
        own = np.asarray(times[rows] - times[rows[0]], float)
        spline_of = lru_cache(maxsize=4)(partial(Spline, own))
        for c in channels:
            progress.log.debug("channel %d of %d", len(fits) + 1, p)
            values = y[rows, c].astype(float)
            fit, jumps, outliers = without_events(own, values, spline_of)
            clean, hit = fit.spectrum, np.flatnonzero((jumps != 0) | (outliers > 0))
            if outliers.any() and not drop_outliers:
                fit = separate(own, values - np.cumsum(jumps), spline_of)
            used = rows[outliers == 0] if drop_outliers else rows
            fits[c], events[:, rows[hit], c] = (
                fit.spectrum._replace(stages=clean.stages),
                (jumps[hit], outliers[hit]),
            )
            unit[c], without_outliers[c] = np.sqrt(fit.spectrum.noise), clean.noise
            filtered[:, c, used], present[c, used] = fit.filtered / unit[c], True
            gains[:, c] = fit.gains[:, (FREQUENCIES * len(used)).astype(int)]
    count, alike = _overlap(present)
    correlations, dof, kurtosis = _correlate(filtered, gains, count, alike)
    central, passed = gains[0].mean(axis=1), (gains[0] ** 2).mean(axis=1)
    values = np.where(present, filtered[0] / np.sqrt(passed, dtype=np.float32)[:, None], np.float32(np.nan))
    errors = Errors(values.T, unit, leak=central / passed - 1, spill=1 - central**2 / passed)

    # Pairs whose different gaps may matter lose dof, and the worst are fitted again on the times that they share.
    added = MISTAKEN**2 * np.outer(errors.leak, errors.leak) * (1 - alike) ** (2 * UNLIKE) * dof
    dof /= 1 + added
    room = MOST_REFITTED + p
    for a, b in sorted(
        combinations(patterns[:MOST_REFITTED], 2), key=lambda pair: -added[np.ix_(*pair)].max()
    ):
        pairs, room = np.ix_(a, b), room - len(a + b)
        if added[pairs].max() < 0.25 or room < 0:
            break
        shared = ~np.isnan(y[:, a[0]] + y[:, b[0]])
        if shared.sum() >= FEWEST_VALUES:
            again = fit_noise(times[shared], y[shared][:, a + b], drop_outliers)
            for old, new in ((correlations, again.correlations), (dof, again.dof)):
                old[pairs] = old.T[pairs] = new[: len(a), len(a) :]
    spectra, count = [fits[c] for c in range(p)], count.astype(np.int32)
    return NoiseFit(
        spectra, without_outliers, events[0], events[1], errors, correlations, dof, kurtosis, count
    )
