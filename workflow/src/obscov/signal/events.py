"""Jumps in level, which are signal, and gross outliers, found in turn with the spectrum (Chen & Liu, 1993)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.signal.outliers import OUTLIER_DEVIATIONS, loudness, robust_deviation
from obscov.signal.separation import Separated, separate
from obscov.signal.splines import Spline

JUMP_DEVIATIONS = 5.7  # Gaussian errors pass so many standard deviations once in 10^8 values
# One event rings through the filter, so a round takes only those above this share of the largest.
ECHO = 0.35
MOST_ROUNDS, FEWEST_VALUES = 10, 20
MOST_OUTLIERS, MOST_REPEATS = 0.15, 0.7  # shares of the values


class Events(NamedTuple):
    """Both arrays have an entry for each value, which is 0 where nothing happened."""

    jumps: Array  # the height of a jump just before the value
    outliers: Array  # the number of standard deviations by which the value is out


def _is_searchable(values: Array) -> bool:
    """In values that hardly ever change, each change would be an event, and nothing would be left."""
    return len(values) >= FEWEST_VALUES and bool(np.mean(values[1:] == values[:-1]) < MOST_REPEATS)


def _first_outlier(times: Array, values: Array) -> float:
    """The size of an outlier in the first place, or 0. A spline would bend to it, so a line is the judge."""
    pauses, values = np.abs(np.diff(times[:500])), values[:500]
    reach = pauses[:-1] / pauses[1:]
    misses = np.abs(values[:-2] - values[1:-1] - reach * (values[1:-1] - values[2:]))
    misses /= np.maximum(reach, 1) ** 2
    size = 6**0.5 * misses[0] / max(robust_deviation(misses), 1e-300)
    return float(min(size, 1e9)) if size > 2 * OUTLIER_DEVIATIONS and misses[0] > 4 * misses[1:4].max() else 0


def _plain_outliers(values: Array, loud: Array) -> Array:
    """The sizes of outliers against a running median. Many of them would hide each other from a fit."""
    steps = np.diff(values)
    scale = robust_deviation(steps)
    if not np.abs(steps).max() > 2 * OUTLIER_DEVIATIONS * scale > 0:
        return np.zeros(len(values))
    near = np.lib.stride_tricks.sliding_window_view(np.pad(values, 4, "reflect"), 9)
    sizes = np.abs(values - np.median(near, axis=1)) / (scale * loud)
    return np.where(sizes > 2 * OUTLIER_DEVIATIONS, 2**0.5 * sizes, 0)


def _plain_jumps(times: Array, values: Array, loud: Array) -> Array:
    """The heights of single large steps. Many of them would pass for a rough signal in a fit, or for cycles."""
    steps, pauses = np.diff(values, prepend=values[0]), np.diff(times, prepend=times[0])
    sizes, scale, jumps = np.abs(steps), robust_deviation(steps) or np.inf, np.zeros(len(values))
    for i in np.flatnonzero(sizes > JUMP_DEVIATIONS * scale * loud):
        near = slice(i - 4, i + 5)
        # A steep signal has large steps beside it too, and so has an outlier. Any signal steps far across a pause.
        alone = 5 <= i < len(values) - 5 and np.sort(sizes[near])[-2] < min(sizes[i] / 2, 4 * scale)
        if alone and pauses[i] < 1.5 * np.median(pauses[near]):
            jumps[i] = steps[i] - np.median(steps[near])
    return jumps


def plain_events(times: Array, values: Array, loud: Array) -> Events:
    """Find the jumps and the outliers that show without a fit. `loud` is the values' `loudness`."""
    jumps, outliers = np.zeros((2, len(values)))
    if _is_searchable(values):
        outliers = _plain_outliers(values, loud)
        ends = _first_outlier(times, values), _first_outlier(times[::-1], values[::-1])
        outliers[[0, -1]] = np.maximum(outliers[[0, -1]], ends)
        kept = outliers == 0
        jumps[kept] = _plain_jumps(times[kept], values[kept], loud[kept])
    return Events(jumps, outliers)


def _candidates(fit: Separated, loud: Array) -> tuple[Array, Array, Array]:
    """Test each value for a jump before it and for an outlier, and keep the likelier of the two.

    Return the jumps' least-squares heights, and the sizes of the jumps and of the outliers in standard deviations.
    """
    reach = fit.gains / np.maximum(4 * np.sin(np.pi / 2 * fit.frequencies) ** 2, 1e-300)
    information = np.maximum(reach.mean() - fft.fft(reach).real / len(reach), 1e-9)
    score = np.cumsum(fit.errors[::-1])[::-1]
    score[[0, 1, -1]] = 0  # a jump beside an end is an outlier
    jumps = np.abs(score) / np.sqrt(information * fit.spectrum.noise) / loud
    spikes, modelled = np.abs(fit.errors) / loud, np.sqrt(fit.gains.mean() * fit.spectrum.noise)
    beside_jump = np.maximum(jumps, np.append(jumps[1:], 0)) > spikes / modelled
    # Values that were rounded coarsely can nearly all lie on the signal.
    spikes = np.where(beside_jump, 0, spikes / max(robust_deviation(fit.errors), 1e-3 * modelled))
    jumps[np.convolve(~beside_jump, [1, 1])[:-1] > 0] = 0
    return score / information, jumps, spikes


def _peaks(sizes: Array, least: float, apart: int) -> Array:
    """The places of the largest sizes, each more than so far `apart` from a larger one."""
    peaks, free = [], np.ones(len(sizes), bool)
    over = np.flatnonzero(sizes > max(least, ECHO * sizes.max()))
    for i in over[np.argsort(-sizes[over])]:
        if free[i]:
            peaks.append(i)
            free[max(i - apart, 0) : i + apart + 1] = False
    return np.array(peaks, int)


def without_events(
    times: Array, values: Array, spline_of: Callable[[int], Spline]
) -> tuple[Separated, Events]:
    """Separate signal from noise, take out the events that this shows, and repeat until it shows none."""
    n, loud = len(values), loudness(values)
    jumps, outliers = plain_events(times, values, loud)
    for rounds_left in reversed(range(MOST_ROUNDS if _is_searchable(values) else 1)):
        kept = np.flatnonzero(outliers == 0)
        own = times[kept] - times[kept[0]]
        own_splines = spline_of if len(kept) == n else partial(Spline.through, own)
        fit = separate(own, (values - np.cumsum(jumps))[kept], own_splines)
        if not rounds_left:
            break
        heights, steps, spikes = _candidates(fit, loud[kept])
        new_jumps = _peaks(steps, JUMP_DEVIATIONS, 8 + min(2 * n // fit.first, n // 20))
        new_outliers = _peaks(spikes, OUTLIER_DEVIATIONS, 1)
        if n - len(kept) + len(new_outliers) > MOST_OUTLIERS * n:
            new_outliers = new_outliers[:0]
        if not len(new_outliers):  # the heights of earlier jumps are refined once no outlier disturbs them
            earlier = np.searchsorted(kept, np.flatnonzero(jumps)).clip(max=len(kept) - 1)
            new_jumps = np.union1d(new_jumps, earlier[steps[earlier] > 2])
            if not len(new_jumps):
                break
        jumps[kept[new_jumps]] += heights[new_jumps]
        outliers[kept[new_outliers]] = spikes[new_outliers]
    return fit, Events(jumps, outliers)
