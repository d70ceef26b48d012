"""Correlation as a function of distance over length."""

from collections.abc import Callable

import numpy as np

from obscov.arrays import Array

KERNELS: dict[str, Callable[[Array], Array]] = {
    "soar": lambda x: (1 + x) * np.exp(-x),
    "exponential": lambda x: np.exp(-x),
    "gaussian": lambda x: np.exp(-(x**2) / 2),
}


def distances(coordinates: Array, others: Array | None = None) -> Array:
    """Euclidean distances from points (point, axis) to others, or to each other.

    Wrapped ones would give indefinite matrices.
    """
    axes = zip(coordinates.T, (coordinates if others is None else others).T, strict=True)
    return np.sqrt(sum(np.subtract.outer(u, v) ** 2 for u, v in axes))
