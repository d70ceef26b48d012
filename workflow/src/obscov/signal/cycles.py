"""Cycles of a fixed period, such as a day's or a tide's: found as lines in the spectrum, and removed."""

from functools import lru_cache

import numpy as np
from scipy import fft

from obscov.arrays import BLOCK, Array

MOST_CYCLES, FEWEST_TURNS = 12, 6
# A line stands this many times above the median power on either side of it, from NEAR to FAR frequencies away.
HEIGHT, NEAR, FAR = 20, 3, 28
# Each cycle has a sine and a cosine, and both times the time. Those follow a slow change, or an error in the period.
TERMS = 4


def _lines(times: Array, values: Array) -> list[float]:
    """Their frequencies, in turns over the whole series, strongest first."""
    size = int(np.clip(np.rint(times[-1] / np.median(np.diff(times[:2000]))), 64, 4 * len(times)))
    steps = np.diff(np.interp(np.linspace(0, times[-1], size + 1), times, values))
    padded = fft.next_fast_len(size, real=True)
    height = np.abs(fft.rfft((steps - steps.mean()) * np.hanning(size), padded))
    blocks = np.pad(height, (0, -len(height) % FAR), "edge").reshape(-1, FAR)
    excess = height / (
        np.repeat(np.partition(blocks, FAR // 3, axis=1)[:, FAR // 3], FAR)[: len(height)] + 1e-300
    )
    peaks = 1 + np.flatnonzero(
        (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:]) & (excess[1:-1] > HEIGHT**0.5)
    )
    found = []
    for k in peaks[np.argsort(-excess[peaks])][: 3 * MOST_CYCLES]:
        sides = height[max(k - FAR, 1) : max(k - NEAR + 1, 1)], height[k + NEAR : k + FAR]
        if (
            k >= FEWEST_TURNS
            and height[k] ** 2 > HEIGHT * max(np.median(side) for side in sides if len(side)) ** 2
        ):
            before, top, after = height[k - 1 : k + 2]
            found.append((k + 2 * (after - before) / (before + 2 * top + after)) * size / padded)
    return found


def without_cycles(times: Array, values: Array) -> tuple[Array, Array]:
    """The values less their cycles, and how often each turns in the series. `times` start at 0.

    The cycles are fitted to the steps between the values, where a wandering signal disturbs them least.
    """
    if len(values) < 64 or not (turns := _lines(times, values)[: min(MOST_CYCLES, len(values) // 64)]):
        return values, np.zeros(0)
    share = times / times[-1]
    steps = np.diff(share)
    weights = np.sqrt(
        np.minimum(1, 10 * np.minimum(share[1:], 1 - share[:-1])) / np.maximum(steps, steps.mean() / 3)
    )

    @lru_cache(maxsize=1)
    def terms(start: int) -> Array:
        """Of a block of times and the one after it. The last two rows are a slope, and the values."""
        block = share[own := slice(start, start + BLOCK + 1)]
        waves = np.vstack([np.sin(phases := 2 * np.pi * np.outer(turns, block)), np.cos(phases)])
        return np.vstack([waves, waves * (block - 0.5), block, values[own]])

    starts, rest = range(0, len(steps), BLOCK), np.empty(len(values))
    designs = (np.diff(terms(start)) * weights[start : start + BLOCK] for start in starts)
    products = np.sum([design @ design.T for design in designs], axis=0)
    sizes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-10)[0]
    for start in starts:
        rest[start : start + BLOCK + 1] = terms(start)[-1] - sizes[:-1] @ terms(start)[:-2]
    return rest, np.array(turns)
