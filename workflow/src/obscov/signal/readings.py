"""What a sensor does to its values: it wraps angles, holds a reading until the next, and rounds."""

import numpy as np

from obscov.arrays import Array

SAMPLE = 5000


def unwrapped(values: Array, turn: float) -> Array:
    """Angles as one continuous curve. Each lies within half a turn of its neighbours' mean, so a spike stays one."""
    padded = np.pad(np.exp(2j * np.pi * values / turn), 2, "edge")
    guide = np.unwrap(np.angle(np.convolve(padded, np.ones(5), "valid"))) * turn / (2 * np.pi)
    return values + turn * np.round((guide - values) / turn)


def quantum(values: Array) -> float:
    """The step that the values are rounded to, or 0."""
    steps = np.diff(np.unique(values[:SAMPLE]))
    if not len(steps) or (least := steps.min()) <= 0:
        return 0
    # A step of 1/16 that is printed with two decimals varies a little.
    unit = float(np.mean(steps[steps < 1.3 * least]))
    multiples = steps[steps < 4.5 * unit] / unit
    return (
        unit
        if np.abs(multiples - np.round(multiples)).max() < 0.2 and np.mean(steps < 1.3 * least) > 0.3
        else 0
    )


def fresh(values: Array) -> Array | None:
    """Which values are new readings, if a slow sensor's are held over several rows. None if they are not.

    Coarse rounding repeats values too, but in runs of any length, and it then moves by a single step.
    """
    if np.mean(values[1:SAMPLE] == values[: min(len(values), SAMPLE) - 1]) < 0.25:
        return None
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    runs = np.diff(starts, append=len(values))
    if len(runs) < 10 or np.mean(runs > 1) < 0.35:
        return None
    whole, step = runs[1:-1], quantum(values)
    shortest = max(2, int(np.quantile(whole, 0.2)))
    if np.mean(whole % shortest == 0) > 0.9:
        hold = float(shortest)
    elif (
        np.mean(np.abs(np.diff(values[starts])) < 1.5 * step) < 0.3
        and np.mean(whole <= 2 * np.median(whole) + 1) > 0.9
    ):
        hold = float(whole[whole <= np.median(whole) * 1.5 + 1].mean())
    else:
        return None
    # A run of twice the usual length is two readings that agree.
    counts = np.maximum(1, np.floor((runs + 0.4) / hold)).astype(int)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    found = np.zeros(len(values), bool)
    found[np.repeat(starts, counts) + np.round(within * hold).astype(int)] = True
    return found
