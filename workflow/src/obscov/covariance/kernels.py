"""Correlation as a function of distance over length."""

from collections.abc import Callable

import numpy as np

from obscov.arrays import Array

KERNELS: dict[str, Callable[[Array], Array]] = {
    "soar": lambda x: (1 + x) * np.exp(-x),
    "exponential": lambda x: np.exp(-x),
    "gaussian": lambda x: np.exp(-(x**2) / 2),
}


def matern(x: Array) -> Array:
    """(shape, ...): from rough to smooth, Matérn's orders 1/2, 3/2 and 5/2 and the Gaussian. Each is 1/e at x = 1."""
    a, b = 2.14619 * x, 2.90463 * x
    return np.array([np.exp(-x), (1 + a) * np.exp(-a), (1 + b + b**2 / 3) * np.exp(-b), np.exp(-(x**2))])


def distances(coordinates: Array, others: Array | None = None) -> Array:
    """Euclidean distances from points (point, axis) to others, or to each other.

    Wrapped ones would give indefinite matrices.
    """
    axes = zip(coordinates.T, (coordinates if others is None else others).T, strict=True)
    return np.sqrt(sum(np.subtract.outer(u, v) ** 2 for u, v in axes))
