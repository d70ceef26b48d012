"""The covariance of the noise in several channels, each separated from its own signal at its own times."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations

import numpy as np
from scipy import fft

from obscov import progress
from obscov.arrays import Array
from obscov.signal.events import FEWEST_VALUES, clean
from obscov.signal.separation import separate
from obscov.signal.spectra import Bands, Spectrum
from obscov.signal.splines import Spline

FREQUENCIES = 512
# A channel's own product, found as those of pairs are, is held within this factor of its variance.
LEEWAY = 1.5
FEWEST_SHARED = 4
# A rough signal that two channels share passes for shared error where one is the slower. The standard error that this
# adds to their correlation is about MISTAKEN times their leak, and falls quickly as their steps are more alike.
MISTAKEN, UNLIKE = 0.35, 4
MOST_AGAIN = (
    24  # channels, over all pairs of patterns of gaps, that are fitted again on the times that they share
)


@dataclass(frozen=True)
class ChannelFit:
    spectrum: Spectrum
    ignored: float  # the share of the frequencies that was left to the signal
    periods: Array  # of its cycles
    jumps: Array  # the rows after them
    heights: Array  # of the jumps
    outliers: Array  # their rows, the worst first
    worst: float  # in standard deviations
    without_outliers: float  # the variance
    share: float  # the noise's part in the variance of the values, less their jumps and outliers
    stages: list[tuple[Bands, int]]  # as in `Separated`, without the outliers


@dataclass(frozen=True)
class NoiseFit:
    """Matrices are (channel, channel), and NaN for channels that share too few times."""

    fits: list[ChannelFit]
    correlations: Array
    dof: Array  # how many values of bare Gaussian noise would tell as much of a covariance
    kurtosis: Array  # the excess of the squares' covariance over that of Gaussian errors, in standard units
    count: Array
    alike: Array  # the share of their steps that two channels take together
    errors: (
        Array  # (time, channel) over their deviation, with NaN in the gaps; their variance is 1 plus `leak`
    )
    leak: Array  # (channel), from the signal
    spill: Array  # (channel), as in `Errors`


def _products(x: Array, y: Array | None = None) -> Array:
    """Of arrays (channel, time) in single precision, summed in double."""
    y = x if y is None else y
    return sum(
        (x[:, at : at + 8192] @ y[:, at : at + 8192].T).astype(float) for at in range(0, x.shape[1], 8192)
    )  # type: ignore[return-value]


def _overlap(present: Array) -> tuple[Array, Array]:
    """The times that each pair shares, and the share of those after which both have their next value together."""
    if present.all():
        return np.full((len(present),) * 2, present.shape[1]), np.ones(1)
    here, twice = present.astype(np.float32), (present & np.roll(present, -1, axis=1)).astype(np.float32)
    both, one = _products(twice), _products(twice, here)
    either = one + one.T - both
    return _products(here), np.where(either > 0, both / np.maximum(either, 1), 1)


@np.errstate(all="ignore")
def _together(fits: list[ChannelFit], filtered: Array, gains: Array, present: Array) -> NoiseFit:
    """The products of the coefficients are the noise's covariance plus the signals', which has the signals' spectrum.

    Both are fitted by weighted least squares. That needs two filters of each channel: `filtered` (2, channel, time)
    has the values, and `gains` (2, channel, frequency) what they do to the noise.
    """
    count, alike = _overlap(present)
    high, middle = (_products(one) for one in filtered)
    # Where the gaps differ, the two filters meet only in their central weights.
    central, whole = gains.mean(axis=2), gains @ gains.swapaxes(1, 2) / gains.shape[2]
    noise = count * (alike * whole + (1 - alike) * central[:, :, None] * central[:, None, :])
    slow = gains[1] ** 2 / np.maximum(gains[0], 1e-30)
    signal = count * [whole[1] * (1 + alike) / 2, slow @ slow.T / gains.shape[2] * np.sqrt((1 + alike) / 2)]
    signal[1] += 1  # the signals' correlation is at most about 1
    determinant = noise[0] * signal[1] - noise[1] * signal[0]
    found, dof = (signal[1] * high - signal[0] * middle) / determinant, determinant / signal[1]
    own = np.sqrt(np.clip(np.diag(found), 1 / LEEWAY, LEEWAY))
    correlations = np.where(count >= FEWEST_SHARED, np.clip(found / np.outer(own, own), -1, 1), np.nan)
    np.fill_diagonal(correlations, 1)

    squares = np.square(filtered[0], out=filtered[1])
    means = np.diag(high) / np.diag(count)
    excess = _products(squares) / count - np.outer(means, means) - 2 * (high / count) ** 2
    kurtosis = np.nan_to_num(np.maximum(excess, 0) / np.outer(central[0], central[0]) ** 2)
    passed = np.diag(whole[0])
    errors = np.where(present, filtered[0] / np.sqrt(passed, dtype=np.float32)[:, None], np.float32(np.nan))
    return NoiseFit(
        fits,
        correlations,
        np.nan_to_num(dof),
        kurtosis,
        count.astype(np.int32),
        alike,
        errors.T,
        central[0] / passed - 1,
        1 - central[0] ** 2 / passed,
    )


def noise_of(times: Array, y: Array, drop_outliers: bool = False) -> NoiseFit:
    """Of y (time, channel) at increasing `times`. NaN marks a gap."""
    n, p = y.shape
    present, patterns, fits = ~np.isnan(y.T), defaultdict(list), dict[int, ChannelFit]()
    for channel, gaps in enumerate(np.packbits(present, axis=1)):
        patterns[gaps.tobytes()].append(channel)
    filtered, gains = np.zeros((2, p, n), np.float32), np.empty((2, p, FREQUENCIES))
    grid = (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES
    for channels in patterns.values():
        rows = np.flatnonzero(present[channels[0]])
        own = np.asarray(times[rows] - times[rows[0]], float)
        spline_of = lru_cache(maxsize=4)(partial(Spline.through, own))
        for c in channels:
            progress.log.debug("channel %d of %d", len(fits) + 1, p)
            values = y[rows, c].astype(float)
            cleaned = clean(own, values, spline_of)
            fit, used, out = cleaned.fit, rows, np.flatnonzero(cleaned.outliers)
            if len(out) and drop_outliers:
                present[c, rows[out]], used = False, np.delete(rows, out)
            elif len(out):
                fit = separate(own, values - cleaned.levels, spline_of)
            size = np.sqrt(fit.spectrum.noise)
            filtered[0, c, used] = fit.errors / size
            filtered[1, c, used] = (
                fft.idct(fit.gains * np.sqrt(fit.ratios) * fit.coefficients, norm="ortho") / size
            )
            gains[:, c] = fit.gain(grid), fit.gain(grid) * np.sqrt(fit.ratio(grid))
            fits[c] = ChannelFit(
                fit.spectrum,
                fit.first / len(used),
                own[-1] / fit.turns,
                rows[cleaned.jumps],
                np.diff(cleaned.levels, prepend=0)[cleaned.jumps],
                rows[out[np.argsort(-cleaned.outliers[out])]],
                cleaned.outliers.max(),
                cleaned.fit.spectrum.noise,
                cleaned.fit.spectrum.noise
                / max(np.delete(values - cleaned.levels, out).var(), cleaned.fit.spectrum.noise),
                cleaned.fit.stages,
            )
    noise = _together([fits[c] for c in range(p)], filtered, gains, present)
    if len(patterns) > 1:
        _on_shared_times(noise, times, y, list(patterns.values()), drop_outliers)
    return noise


def _on_shared_times(
    noise: NoiseFit, times: Array, y: Array, groups: list[list[int]], drop_outliers: bool
) -> None:
    """Mends the pairs of channels whose different gaps may matter: the worst by a new fit, the rest in their `dof`."""
    doubt = MISTAKEN**2 * np.outer(noise.leak, noise.leak) * (1 - noise.alike) ** (2 * UNLIKE) * noise.dof
    noise.dof[:] /= 1 + doubt
    worst = sorted(combinations(groups[:MOST_AGAIN], 2), key=lambda pair: -doubt[np.ix_(*pair)].max())
    room = MOST_AGAIN + len(doubt)
    for first, second in worst:
        if doubt[pairs := np.ix_(first, second)].max() < 0.25 or (room := room - len(first + second)) < 0:
            return
        if (rows := ~np.isnan(y[:, first[0]] + y[:, second[0]])).sum() >= FEWEST_VALUES:
            again = noise_of(times[rows], y[rows][:, first + second], drop_outliers)
            for own, new in ((noise.correlations, again.correlations), (noise.dof, again.dof)):
                own[pairs] = own.T[pairs] = new[: len(first), len(first) :]
