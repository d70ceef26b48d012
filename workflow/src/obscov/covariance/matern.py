"""Matérn's correlation as a function of distance. Order 1/2 is the exponential, 3/2 SOAR, and infinity the Gaussian."""

from functools import lru_cache, partial

import numpy as np
import scipy

from obscov.arrays import Array

# The orders that have a closed form, from rough to smooth, and the argument at which each has fallen to 1/e.
E_FOLDING = {0.5: 1, 1.5: 2.14619, 2.5: 2.90463, np.inf: 2**0.5}


def matern(x: Array, order: float) -> Array:
    """The correlation at x, which is the distance over the order's natural scale."""
    if order == np.inf:
        return np.exp(-(x**2) / 2)
    if order == 0.5:
        return np.exp(-x)
    if order == 1.5:
        return (1 + x) * np.exp(-x)
    if order == 2.5:
        return (1 + x + x**2 / 3) * np.exp(-x)
    log_factor = (1 - order) * np.log(2) - scipy.special.gammaln(order)
    return np.exp(log_factor + order * np.log(x) + np.log(scipy.special.kve(order, x)) - x)


KERNELS = {
    name: partial(matern, order=order)
    for name, order in {"soar": 1.5, "exponential": 0.5, "gaussian": np.inf}.items()
}


def matern_shapes(x: Array) -> Array:
    """The closed forms (order, ...), each scaled to be 1/e at x = 1."""
    return np.array([matern(factor * x, order) for order, factor in E_FOLDING.items()])


@lru_cache(maxsize=8)
def matern_table(order: float) -> tuple[Array, Array]:
    """Points x and the correlation there, for any finite order, scaled to be 1/e at x = 1."""
    x = np.geomspace(1e-3, 40, 3000) * (2 * order) ** 0.5
    values = matern(x, order)
    e_folding = np.exp(np.interp(1, -np.log(values), np.log(x)))
    return np.append(0, x / e_folding), np.append(1, values)


def distances(coordinates: Array, others: Array | None = None) -> Array:
    """Euclidean distances from points (point, axis) to others, or to each other.

    Wrapped ones would give indefinite matrices.
    """
    axes = zip(coordinates.T, (coordinates if others is None else others).T, strict=True)
    return np.sqrt(sum(np.subtract.outer(u, v) ** 2 for u, v in axes))


def spacing(apart: Array) -> float:
    """The median distance to the nearest other place, from the distances between all."""
    return float(np.median(np.where(apart > 0, apart, np.inf).min(axis=1)))
