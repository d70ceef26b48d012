"""Cycles of a fixed period, such as a day's or a tide's: lines as lines in the spectrum, and removed."""

from functools import lru_cache

import numpy as np
from scipy import fft

from obscov.arrays import BLOCK, Array

MOST_CYCLES, FEWEST_TURNS, VALUES_PER_CYCLE = 12, 6, 64
# A line stands this many times above the median power on either side of it, from NEAR to FAR frequencies away.
HEIGHT, NEAR, FAR = 20, 3, 28
# Each cycle has a sine and a cosine, and both times the time. Those follow a slow change, or an error in the period.
TERMS = 4


def _lines(times: Array, values: Array) -> list[float]:
    """The frequencies of the spectrum's lines, in turns over the whole series, strongest first."""
    size = int(np.clip(np.rint(times[-1] / np.median(np.diff(times[:2000]))), 64, 4 * len(times)))
    steps = np.diff(np.interp(np.linspace(0, times[-1], size + 1), times, values))
    padded = fft.next_fast_len(size, real=True)
    height = np.abs(fft.rfft((steps - steps.mean()) * np.hanning(size), padded))
    blocks = np.pad(height, (0, -len(height) % FAR), "edge").reshape(-1, FAR)
    excess = height / (np.repeat(np.partition(blocks, FAR // 3)[:, FAR // 3], FAR)[: len(height)] + 1e-300)
    is_peak = (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])
    peaks = 1 + np.flatnonzero(is_peak & (excess[1:-1] > HEIGHT**0.5))
    lines = []
    for k in peaks[np.argsort(-excess[peaks])][: 3 * MOST_CYCLES]:
        sides = height[max(k - FAR, 1) : max(k - NEAR + 1, 1)], height[k + NEAR : k + FAR]
        background = max(np.median(side) for side in sides if len(side))
        if k >= FEWEST_TURNS and height[k] ** 2 > HEIGHT * background**2:
            before, top, after = height[k - 1 : k + 2]
            lines.append((k + 2 * (after - before) / (before + 2 * top + after)) * size / padded)
    return lines


def without_cycles(times: Array, values: Array) -> tuple[Array, Array]:
    """The values less their cycles, and how often each turns in the series. `times` start at 0.

    The cycles are fitted to the steps between the values, where a wandering signal disturbs them least.
    """
    most = min(MOST_CYCLES, len(values) // VALUES_PER_CYCLE)
    turns = _lines(times, values)[:most] if most else []
    if not turns:
        return values, np.zeros(0)
    share = times / times[-1]
    steps = np.diff(share)
    taper = np.minimum(1, 10 * np.minimum(share[1:], 1 - share[:-1]))
    weights = np.sqrt(taper / np.maximum(steps, steps.mean() / 3))

    @lru_cache(maxsize=1)
    def terms(start: int) -> Array:
        """The regressors at a block of times and the time after it. The last two rows are a slope and the values."""
        own = slice(start, start + BLOCK + 1)
        block, phases = share[own], 2 * np.pi * np.outer(turns, share[own])
        waves = np.vstack([np.sin(phases), np.cos(phases)])
        return np.vstack([waves, waves * (block - 0.5), block, values[own]])

    starts, rest = range(0, len(steps), BLOCK), np.empty(len(values))
    designs = (np.diff(terms(start)) * weights[start : start + BLOCK] for start in starts)
    products = np.sum([design @ design.T for design in designs], axis=0)
    sizes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-10)[0]
    for start in starts:
        rest[start : start + BLOCK + 1] = terms(start)[-1] - sizes[:-1] @ terms(start)[:-2]
    return rest, np.array(turns)
