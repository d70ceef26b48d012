"""Confidence intervals for the entries of an estimated covariance."""

import numpy as np
from scipy.special import chdtri

from obscov.arrays import Array
from obscov.settings import LEVEL


def product_interval(mean: Array, spread: Array, dof: Array) -> tuple[Array, Array]:
    """Limits for E[x y], from the `mean` of `dof` products of Gaussians with sd(x) sd(y) = `spread`.

    x y is the difference of two independent squares, ((x + y)^2 - (x - y)^2) / 4 in standard units. Each has
    an exact chi-squared interval, and their distances from the estimate add in quadrature. For a variance,
    where x = y, this is the exact interval.
    """
    levels, index = np.unique(np.maximum(dof, 1).round(1), return_inverse=True)
    down = (1 - levels / chdtri(levels, (1 - LEVEL) / 2))[index]
    up = (levels / chdtri(levels, (1 + LEVEL) / 2) - 1)[index]
    plus, minus = (spread + mean) / 2, (spread - mean) / 2
    return mean - np.hypot(plus * down, minus * up), mean + np.hypot(plus * up, minus * down)
