"""The size of errors, measured so that spikes do not move it."""

import numpy as np

from obscov.arrays import Array

OUTLIER_DEVIATIONS = 7  # Gaussian errors pass so many standard deviations once in 10^11 values
QUARTILE = 1.1503  # three quarters of Gaussian errors lie within this many standard deviations
SAMPLE = 5000  # values, which are enough for a scale
STRETCH, LOUD = 32, 2.5  # a stretch of so many values is loud if its errors are this many times the usual


def robust_deviation(errors: Array) -> float:
    """The standard deviation of Gaussian errors, from the upper quartile of their sizes."""
    return float(np.quantile(np.abs(errors[:: 1 + len(errors) // SAMPLE]), 0.75) / QUARTILE)


def _stretch_sizes(values: Array) -> Array:
    """The median third difference in each stretch, which outliers and a smooth signal do not move."""
    bends = np.abs(np.diff(values, 3))
    return np.sort(bends[: len(bends) // STRETCH * STRETCH].reshape(-1, STRETCH))[:, STRETCH // 2]


def size_range(values: Array) -> float:
    """The errors' size in the loud stretches over that in the quiet ones. It is about 2 for constant errors."""
    sizes = _stretch_sizes(values[~np.isnan(values)])
    quiet, loud = np.quantile(sizes[sizes > 0], [0.2, 0.98]) if sizes.any() else (1, 1)
    return float(loud / quiet)


def loudness(values: Array) -> Array:
    """The factor by which the errors around each value are larger than usual, or 1. Events must be as much larger."""
    sizes = _stretch_sizes(values)
    if len(sizes) < 3:
        return np.ones(len(values))
    factors = np.pad(sizes / (np.median(sizes) or np.inf), 1)
    factors = np.max([factors[:-2], factors[1:-1], factors[2:]], axis=0)
    return np.repeat(np.pad(np.where(factors > LOUD, factors, 1), (0, 2), "edge"), STRETCH)[: len(values)]
