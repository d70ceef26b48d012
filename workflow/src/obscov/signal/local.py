"""Filters that reach only a few values, so that a jump or a corner spoils only its own neighbourhood.

The values are (series, time). A `clock` is their times in usual steps, with long pauses cut short.
"""

from math import comb

import numpy as np

from obscov.arrays import Array
from obscov.signal.splines import LONG_PAUSE

STRETCH, LOUD = 32, 2  # a stretch of so many values has its own scale if that is this many times the usual
SAMPLE = 20_000  # values, which are enough for a median
MEDIAN = 0.6745  # of the size of a Gaussian error
REPEATS = 0.1  # the share of repeated values that shows a coarse rounding
FAR = 5  # scales, beyond which a value is no ordinary error


def clock_of(times: Array) -> Array:
    pauses = np.diff(times)
    pauses = np.clip(pauses / np.median(pauses), 1 / 64, LONG_PAUSE)
    return np.append(0, pauses.round(6).cumsum())


def differences(clock: Array, y: Array, order: int) -> Array:
    """Divided differences, scaled so that independent errors keep their variance."""
    pauses = clock[1:] - clock[:-1]
    if (pauses == pauses[0]).all():
        return np.diff(y, order) / comb(2 * order, order) ** 0.5
    # Each difference meets one tooth of each comb, so the combs' differences are its weights.
    combs = np.arange(len(clock)) % (order + 1) == np.arange(order + 1)[:, None]
    y = np.concatenate([y, combs])
    for k in range(1, order + 1):
        y = (y[:, 1:] - y[:, :-1]) / (clock[k:] - clock[:-k])
    return y[: -len(combs)] / np.sqrt((y[-len(combs) :] ** 2).sum(axis=0))


def resolution(y: Array) -> Array:
    """The smallest change (series, 1) of values that often repeat, which is the step of their rounding; else 0."""
    changes = np.abs(np.diff(y))
    smallest = changes.min(axis=1, keepdims=True, where=changes > 0, initial=np.inf)
    return np.where(np.mean(changes == 0, axis=1, keepdims=True) > REPEATS, smallest, 0)


def local_scale(bends: Array, least: Array, length: int, loud: float = LOUD) -> Array:
    """The deviation of Gaussian `bends` at so many times, from their median: the series', or a `loud` stretch's."""
    sizes, count = np.abs(bends, dtype=np.float32), bends.shape[1] // STRETCH
    sample = np.sort(sizes[:, :: 1 + sizes.shape[1] // SAMPLE])
    usual = np.maximum(sample[:, [sample.shape[1] // 2]], least)
    if count < 2:
        return np.repeat(usual / MEDIAN, length, axis=1)
    own = np.sort(sizes[:, : count * STRETCH].reshape(len(sizes), count, STRETCH))[..., STRETCH // 2]
    own = np.hstack([own[:, :1], own, own[:, -1:]])
    own = np.maximum(np.maximum(own[:, :-2], own[:, 2:]), own[:, 1:-1])
    scales = np.where(own > loud * usual, own, usual) / MEDIAN
    return np.repeat(scales, np.diff(np.arange(count) * STRETCH, append=length), axis=1)


def _running_median(y: Array) -> Array:
    """The median of five neighbours, by a sorting network."""
    y = np.hstack([y[:, 2:0:-1], y, y[:, -2:-4:-1]])
    lower, upper = np.minimum(y[:, :-1], y[:, 1:]), np.maximum(y[:, :-1], y[:, 1:])
    one, other = np.maximum(lower[:, :-3], lower[:, 3:]), np.minimum(upper[:, :-3], upper[:, 3:])
    return np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), y[:, 2:-2]))


def spikes_and_jumps(
    clock: Array, y: Array, far: Array | float = FAR, loud: float = LOUD
) -> tuple[Array, Array]:
    """The height of each value that stands out from its neighbours, and of a jump just before it; elsewhere 0.

    Both are measured against the running median of the slopes, which follows a steep signal and a corner exactly.
    A jump is so `far` beyond the usual steps.
    """
    pauses = np.diff(clock)
    limit = FAR * local_scale(differences(clock, y, 2), resolution(y) / 4, len(clock), loud)
    limit *= np.maximum(np.maximum(np.append(1, pauses), np.append(pauses, 1)) / 2, 1)
    steps, (level, jumps) = np.diff(y), np.zeros((2, *y.shape))
    np.cumsum(steps - _running_median(steps / pauses) * pauses, axis=1, out=level[:, 1:])
    spikes = level - _running_median(level)
    spikes *= np.abs(spikes) > limit
    jumps[:, 1:] = np.diff(level - spikes)
    return spikes, jumps * (np.abs(jumps) > 2**0.5 * far / FAR * limit)


def corners(clock: Array, y: Array, far: Array | float = FAR) -> Array:
    """The part of y that its sudden changes of slope make."""
    pauses, bends, part = np.diff(clock), differences(clock, y, 2), np.zeros(y.shape)
    sudden = np.abs(bends) > far * local_scale(bends, resolution(y) / 4, bends.shape[1])
    if sudden.any():
        slopes = np.cumsum(np.diff(np.diff(y) / pauses) * sudden, axis=1)
        np.cumsum(slopes * pauses[1:], axis=1, out=part[:, 2:])
    return part
