"""Simulated errors that break the paper's assumptions: their size changes, or they persist in time."""

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.covariance.memory import Memory
from obscov.seeds import log_uniform

JUMP, DRIFT = (3, 9), 3  # the factor on the variance at a jump, and the largest over a whole series


def changing(rng: np.random.Generator, times: int) -> Array:
    """Factors (time) on the errors' deviation, with one jump and a slow drift. Their squares have the mean 1."""
    share, size = np.arange(times) / times, np.log(log_uniform(rng, JUMP, ())) * rng.choice([-1, 1])
    drift = np.log(DRIFT) / 2 * np.cos(np.pi * (rng.uniform(0.5, 1.5) * share + rng.uniform(0, 2)))
    variances = np.exp(drift + size * (share > rng.uniform(0.2, 0.8)))
    return np.sqrt(variances / variances.mean())


def persisting(memory: Memory, behind: Array, on_top: Array) -> Array:
    """Errors (time, channel) from two independent sets of white ones of the same covariance.

    Those `behind` the filter have `LAGS` more times, over which it forgets its start.
    """
    size = fft.next_fast_len(len(behind), real=True)
    filtered = fft.irfft(
        fft.rfft(behind, size, axis=0) * fft.rfft(memory.response, size)[:, None], size, axis=0
    )
    return filtered[len(behind) - len(on_top) : len(behind)] + memory.nugget**0.5 * on_top
