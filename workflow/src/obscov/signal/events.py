"""Jumps in level, which are signal, and gross outliers, found in turn with the spectrum (Chen & Liu, 1993)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.signal.separation import Separated, separate
from obscov.signal.splines import Spline

# Gaussian errors pass these many standard deviations once in 10^11 and in 10^8 values.
OUTLIER_DEVIATIONS, JUMP_DEVIATIONS = 7, 5.7
# Three quarters of Gaussian errors lie within this many standard deviations.
QUARTILE = 1.1503
# One event rings through the filter, so a round takes only those above this share of the largest.
ECHO = 0.35
MOST_ROUNDS, FEWEST_VALUES, MOST_OUTLIERS, MOST_REPEATS = 10, 20, 0.15, 0.7
# A stretch of so many values is loud if its usual error is this many times that of the median stretch.
STRETCH, LOUD = 32, 2.5


@dataclass(frozen=True)
class Cleaned:
    fit: Separated  # without the jumps and the outliers
    levels: Array  # the sum of the jumps so far, at each value
    jumps: Array  # the positions of the first values after them
    outliers: Array  # how many standard deviations each value is out; 0 for those that are not


def _sizes(values: Array) -> Array:
    """A measure of the errors in each stretch, which outliers and a smooth signal do not move."""
    bends = np.abs(np.diff(values, 3))
    return np.sort(bends[: len(bends) // STRETCH * STRETCH].reshape(-1, STRETCH))[:, STRETCH // 2]


def size_range(values: Array) -> float:
    """The errors' size in the loud stretches over that in the quiet ones."""
    sizes = _sizes(values[~np.isnan(values)])
    quiet, loud = np.quantile(sizes[sizes > 0], [0.2, 0.98]) if sizes.any() else (1, 1)
    return float(loud / quiet)


def loudness(values: Array) -> Array:
    """At each value, the factor by which the errors around it are larger than usual; 1 if not by much.

    What is ordinary in a loud stretch is no outlier and no jump.
    """
    if len(sizes := _sizes(values)) < 3:
        return np.ones(len(values))
    factors = np.pad(sizes / (np.median(sizes) or np.inf), 1)
    factors = np.max([factors[:-2], factors[1:-1], factors[2:]], axis=0)
    return np.repeat(np.pad(np.where(factors > LOUD, factors, 1), (0, 2), "edge"), STRETCH)[: len(values)]


def _steps(fit: Separated) -> tuple[Array, Array]:
    """The least-squares size of a jump just before each value, and that size in its own standard deviations."""
    n = len(fit.errors)
    reach = fit.gains / np.maximum(4 * np.sin(np.pi / 2 * fit.frequencies) ** 2, 1e-300)
    information = np.maximum(reach.mean() - fft.fft(reach).real / n, 1e-9)
    pull = np.cumsum(fit.errors[::-1])[::-1]
    pull[[0, 1, -1]] = 0  # a jump beside an end is an outlier
    return pull / information, np.abs(pull) / np.sqrt(information * fit.spectrum.noise)


def _peaks(sizes: Array, least: float, apart: int) -> Array:
    """The largest, each at least so far `apart` from a larger one."""
    found, free = [], np.ones(len(sizes), bool)
    over = np.flatnonzero(sizes > least)
    for i in over[np.argsort(-sizes[over])]:
        if free[i]:
            found.append(i)
            free[max(i - apart, 0) : i + apart + 1] = False
    return np.array(found, int)


def _first_is_out(times: Array, values: Array) -> float:
    """By how many standard deviations, or 0. A spline bends to an outlier at either end, so a line is the judge."""
    steps, values = np.abs(np.diff(times[:500])), values[:500]
    reach = steps[:-1] / steps[1:]
    misses = (
        np.abs(values[:-2] - values[1:-1] - reach * (values[1:-1] - values[2:])) / np.maximum(reach, 1) ** 2
    )
    size = 6**0.5 * misses[0] / max(np.quantile(misses, 0.75) / QUARTILE, 1e-300)
    return float(min(size, 1e9)) if size > 2 * OUTLIER_DEVIATIONS and misses[0] > 4 * misses[1:4].max() else 0


def _plain_outliers(values: Array, loud: Array) -> Array:
    """The sizes of those that show without a fit, alone or a few in a row. Many would hide each other from one."""
    steps = np.abs(np.diff(values))
    scale = np.quantile(steps[:: 1 + len(steps) // 5000], 0.75) / QUARTILE
    if not steps.max() > 2 * OUTLIER_DEVIATIONS * scale > 0:
        return np.zeros(len(values))
    near = np.lib.stride_tricks.sliding_window_view(np.pad(values, 4, "reflect"), 9)
    sizes = np.abs(values - np.median(near, axis=1)) / (scale * loud)
    return np.where(sizes > 2 * OUTLIER_DEVIATIONS, 2**0.5 * sizes, 0)


def _plain_jumps(times: Array, values: Array, loud: Array) -> Array:
    """The sizes of those that show without a fit. Many of them would pass for a rough signal, or for cycles."""
    steps, pauses = np.diff(values, prepend=values[0]), np.diff(times, prepend=times[0])
    sizes = np.abs(steps)
    scale = np.quantile(sizes[:: 1 + len(sizes) // 5000], 0.75) / QUARTILE
    jumps = np.zeros(len(values))
    for i in np.flatnonzero(sizes > JUMP_DEVIATIONS * scale * loud) if scale else ():
        near = slice(i - 4, i + 5)
        # A steep signal has large steps beside it too, and so has an outlier. Any signal steps far across a pause.
        alone = 5 <= i < len(values) - 5 and np.sort(sizes[near])[-2] < min(sizes[i] / 2, 4 * scale)
        if alone and pauses[i] < 1.5 * np.median(pauses[near]):
            jumps[i] = steps[i] - np.median(steps[near])
    return jumps


def _searchable(values: Array) -> bool:
    """In values that hardly ever change, each change would be an event, and nothing would be left."""
    return len(values) >= FEWEST_VALUES and bool(np.mean(values[1:] == values[:-1]) < MOST_REPEATS)


def plain_events(times: Array, values: Array, loud: Array) -> tuple[Array, Array]:
    """The jumps and the outliers that show without a fit: the size of one at each value, or 0."""
    jumps, outliers = np.zeros((2, len(values)))
    if _searchable(values):
        outliers = _plain_outliers(values, loud)
        ends = _first_is_out(times, values), _first_is_out(times[::-1], values[::-1])
        outliers[[0, -1]] = np.maximum(outliers[[0, -1]], ends)
        kept = outliers == 0
        jumps[kept] = _plain_jumps(times[kept], values[kept], loud[kept])
    return jumps, outliers


def clean(times: Array, values: Array, spline_of: Callable[[int], Spline]) -> Cleaned:
    n, searched, loud = len(values), _searchable(values), loudness(values)
    jumps, outliers = plain_events(times, values, loud)
    for round_ in range(MOST_ROUNDS):
        kept = np.flatnonzero(outliers == 0)
        own = times[kept] - times[kept[0]]
        fit = separate(
            own,
            (values - np.cumsum(jumps))[kept],
            spline_of if len(kept) == n else partial(Spline.through, own),
        )
        if not searched or round_ == MOST_ROUNDS - 1:
            break
        sizes, steps = _steps(fit)
        # Values that were rounded coarsely can nearly all lie on the signal.
        scale = np.quantile(np.abs(fit.errors[:: 1 + n // 5000]), 0.75) / QUARTILE
        modelled = np.sqrt(fit.gains.mean() * fit.spectrum.noise)
        spikes, steps = np.abs(fit.errors) / loud[kept], steps / loud[kept]
        is_step = np.maximum(steps, np.append(steps[1:], 0)) > spikes / modelled
        spikes = np.where(is_step, 0, spikes / max(scale, 1e-3 * modelled))
        steps[np.convolve(~is_step, [1, 1])[:-1] > 0] = 0
        new_jumps = _peaks(
            steps, max(JUMP_DEVIATIONS, ECHO * steps.max()), 8 + min(2 * n // fit.first, n // 20)
        )
        new_outliers = _peaks(spikes, max(OUTLIER_DEVIATIONS, ECHO * spikes.max()), 1)
        if n - len(kept) + len(new_outliers) > MOST_OUTLIERS * n:
            new_outliers = new_outliers[:0]
        earlier = np.searchsorted(kept, np.flatnonzero(jumps)).clip(max=len(kept) - 1)
        if not (len(new_outliers) or len(new_jumps := np.union1d(new_jumps, earlier[steps[earlier] > 2]))):
            break
        jumps[kept[new_jumps]] += sizes[new_jumps]
        outliers[kept[new_outliers]] = spikes[new_outliers]
    return Cleaned(fit, np.cumsum(jumps), np.flatnonzero(jumps), outliers)
