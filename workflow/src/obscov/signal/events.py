"""Jumps in level, which are signal, and gross outliers: the search for them, and the one warning on outliers.

The plain ones show in the values. The others are found in turn with the spectrum (Chen & Liu, 1993).
"""

from functools import partial

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.errors import Log, time_at
from obscov.robust import (
    OUTLIER_DEVIATIONS,
    loudness,
    robust_deviation,
)
from obscov.series import Series
from obscov.signal.spectrum import Separated, separate
from obscov.signal.splines import Spline, SplineOf

JUMP_DEVIATIONS = 5.7  # Gaussian errors pass so many standard deviations once in 10^8 values
ECHO = 0.35  # one event rings through the filter, so a round takes only those above this share of the largest
MOST_ROUNDS, FEWEST_VALUES = 10, 20
MOST_OUTLIERS, MOST_REPEATS = 0.15, 0.7  # shares of the values
KEPT = "They were kept and inflate R: blank them if they are faults."


def _is_searchable(values: Array) -> bool:
    """False for values that hardly ever change: each change would be an event, and nothing would be left."""
    return len(values) >= FEWEST_VALUES and bool(np.mean(values[1:] == values[:-1]) < MOST_REPEATS)


@np.errstate(divide="ignore", invalid="ignore")  # departures may share a time
def _first_outlier(times: Array, values: Array) -> float:
    """The size of an outlier in the first place, or 0. A spline would bend to it, so a line is the judge."""
    pauses, values = np.abs(np.diff(times[:500])), values[:500]
    reach = pauses[:-1] / pauses[1:]
    misses = np.abs(values[:-2] - values[1:-1] - reach * (values[1:-1] - values[2:]))
    misses /= np.maximum(reach, 1) ** 2
    size = 6**0.5 * misses[0] / max(robust_deviation(misses), 1e-300)
    return float(min(size, 1e9)) if size > 2 * OUTLIER_DEVIATIONS and misses[0] > 4 * misses[1:4].max() else 0


def plain_events(times: Array, values: Array, loud: Array) -> tuple[Array, Array]:
    """The height of a jump before each value and its size as an outlier, or 0, as far as they show without a fit.

    Many events would hide each other from a fit, or pass for a rough signal. `loud` is the values' `loudness`.
    """
    jumps, outliers = np.zeros((2, len(values)))
    if not _is_searchable(values):
        return jumps, outliers
    scale = robust_deviation(np.diff(values))
    if np.abs(np.diff(values)).max() > 2 * OUTLIER_DEVIATIONS * scale > 0:
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, 4, "reflect"), 9)
        sizes = np.abs(values - np.median(windows, axis=1)) / (scale * loud)
        outliers = np.where(sizes > 2 * OUTLIER_DEVIATIONS, 2**0.5 * sizes, 0)
    outliers[0] = max(outliers[0], _first_outlier(times, values))
    outliers[-1] = max(outliers[-1], _first_outlier(times[::-1], values[::-1]))

    kept = np.flatnonzero(outliers == 0)
    steps, pauses = (np.diff(x, prepend=x[0]) for x in (values[kept], times[kept]))
    sizes, scale = np.abs(steps), robust_deviation(steps) or np.inf
    for i in np.flatnonzero(sizes > JUMP_DEVIATIONS * scale * loud[kept]):
        near = slice(i - 4, i + 5)
        # A steep signal has large steps beside it too, and so has an outlier. Any signal steps far across a pause.
        alone = 5 <= i < len(steps) - 5 and np.sort(sizes[near])[-2] < min(sizes[i] / 2, 4 * scale)
        if alone and pauses[i] < 1.5 * np.median(pauses[near]):
            jumps[kept[i]] = steps[i] - np.median(steps[near])
    return jumps, outliers


def _test_values(fit: Separated, loud: Array) -> tuple[Array, Array, Array]:
    """Test each value for a jump before it and for an outlier, and keep the likelier of the two.

    Return the jumps' least-squares heights, and the sizes of the jumps and of the outliers in standard deviations.
    """
    gains, errors, n = fit.wiener, fit.filtered[0], len(loud)
    reach = gains / np.maximum(4 * np.sin(np.pi / 2 * np.arange(n) / n) ** 2, 1e-300)
    information = np.maximum(reach.mean() - fft.fft(reach).real / n, 1e-9)
    score = np.cumsum(errors[::-1])[::-1]
    score[[0, 1, -1]] = 0  # a jump beside an end is an outlier
    jumps = np.abs(score) / np.sqrt(information * fit.spectrum.noise) / loud
    spikes, modelled = np.abs(errors) / loud, np.sqrt(gains.mean() * fit.spectrum.noise)
    beside_jump = np.maximum(jumps, np.append(jumps[1:], 0)) > spikes / modelled
    # Values that were rounded coarsely can nearly all lie on the signal.
    spikes = np.where(beside_jump, 0, spikes / max(robust_deviation(errors), 1e-3 * modelled))
    jumps[np.convolve(~beside_jump, [1, 1])[:-1] > 0] = 0
    return score / information, jumps, spikes


def _peaks(sizes: Array, least: float, apart: int) -> Array:
    """The places of the largest sizes, each more than so far `apart` from a larger one."""
    peaks, free = np.zeros(len(sizes), bool), np.ones(len(sizes), bool)
    over = np.flatnonzero(sizes > max(least, ECHO * sizes.max()))
    for i in over[np.argsort(-sizes[over])]:
        if free[i]:
            peaks[i], free[max(i - apart, 0) : i + apart + 1] = True, False
    return np.flatnonzero(peaks)


def without_events(times: Array, values: Array, spline_of: SplineOf) -> tuple[Separated, Array, Array]:
    """Separate signal from noise until that shows no new event. The events are as in `plain_events`."""
    n, loud = len(values), loudness(values)
    jumps, outliers = plain_events(times, values, loud)
    for rounds_left in reversed(range(MOST_ROUNDS if _is_searchable(values) else 1)):
        kept = np.flatnonzero(outliers == 0)
        own, level = times[kept] - times[kept[0]], values - np.cumsum(jumps)
        fit = separate(own, level[kept], spline_of if len(kept) == n else partial(Spline, own))
        if not rounds_left:
            break
        heights, steps, spikes = _test_values(fit, loud[kept])
        ringing = min(int(2 / fit.spectrum.ignored), n // 20)
        new_jumps = _peaks(steps, JUMP_DEVIATIONS, 8 + ringing)
        new_outliers = _peaks(spikes, OUTLIER_DEVIATIONS, 1)
        if 0 < len(new_outliers) <= MOST_OUTLIERS * n - (n - len(kept)):
            outliers[kept[new_outliers]] = spikes[new_outliers]
        else:  # the heights of earlier jumps are refined once no outlier disturbs them
            earlier = np.searchsorted(kept, np.flatnonzero(jumps)).clip(max=len(kept) - 1)
            new_jumps = np.union1d(new_jumps, earlier[steps[earlier] > 2])
            if not len(new_jumps):
                break
        jumps[kept[new_jumps]] += heights[new_jumps]
    return fit, jumps, outliers


def report_outliers(series: Series, sizes: Array, log: Log, advice: str = KEPT) -> None:
    """Warn if any of the `sizes` (time, channel), in standard deviations, is too large."""
    hit = (sizes > OUTLIER_DEVIATIONS).any(axis=0)
    if hit.any():
        row, c = np.unravel_index(np.nanargmax(sizes), sizes.shape)
        log.doubt(
            series.channels[hit],
            f"Gross outliers in {series.names(hit)}. The worst is {series.values[row, c]:g} in {series.names(c)} at "
            f"time {time_at(series.times, row)}, {sizes[row, c]:.0f} standard deviations out. {advice}",
        )


def warn_of_outliers(series: Series, errors: Array, log: Log) -> None:
    """Check `errors` (time, channel), which are the values less their signal or bias, on any scale."""
    sizes, clock = np.zeros(errors.shape, order="F"), series.clock
    for c in np.flatnonzero(series.counts).tolist():
        rows = series.rows_of(c)
        own = errors[rows, c]
        sizes[rows, c] = np.abs(own) / (robust_deviation(own) or np.inf) / loudness(own)
        if _is_searchable(series.values[rows, c]):
            for end in (rows, rows[::-1]):
                sizes[end[0], c] = max(sizes[end[0], c], _first_outlier(clock[end], series.values[end, c]))
    report_outliers(series, sizes, log)
