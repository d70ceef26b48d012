"""Covariance matrices: their parts, repair, intervals and condition number, and correlation against distance."""

from functools import partial
from statistics import NormalDist

import numpy as np
import scipy

from obscov.arrays import Array
from obscov.settings import LEVEL

Z = NormalDist().inv_cdf((1 + LEVEL) / 2)  # standard errors on either side of an interval
# Smallest eigenvalue left in a repaired correlation matrix, whose eigenvalues average 1.
EIGENVALUE_FLOOR = 1e-3
# A correlation matrix whose eigenvalues exceed this can be factorised safely, and is left alone.
USABLE_EIGENVALUE = 1e-10
# A singular correlation matrix that was summed in single precision can have eigenvalues this far below zero.
ROUNDING = 1e-5
# Matérn's orders that have a closed form, from rough to smooth, and the argument at which each has fallen to 1/e.
E_FOLDING = {0.5: 1, 1.5: 2.14619, 2.5: 2.90463, np.inf: 2**0.5}


def symmetrise(R: Array) -> Array:
    return (R + R.mT) / 2


def variances(R: Array) -> Array:
    return np.diagonal(R, axis1=-2, axis2=-1)


def scale(C: Array, deviations: Array) -> Array:
    """diag(deviations) C diag(deviations), on the last two axes."""
    return C * (deviations[..., :, None] * deviations[..., None, :])


def correlations(R: Array) -> Array:
    return scale(R, 1 / np.sqrt(variances(R)))


def is_semidefinite(R: Array) -> bool:
    """Test one matrix with positive variances, allowing for rounding."""
    try:
        np.linalg.cholesky(correlations(R) + ROUNDING * np.eye(len(R)))
    except np.linalg.LinAlgError:
        return False
    return True


def make_usable(R: Array, floor: float = EIGENVALUE_FLOOR) -> tuple[Array, Array]:
    """Symmetric positive definite versions of matrices (..., p, p), and which of them needed repair.

    The eigenvalue floor acts on the correlations, so channels may differ in scale by any factor. A variance
    that is not positive becomes `floor` times the mean size of the others, and loses its correlations.
    """
    R = np.asarray(R, dtype=float)
    p = R.shape[-1]
    finite = np.isfinite(R)
    usable = symmetrise(np.where(finite, R, 0)).reshape(-1, p, p)
    repaired = ~finite.reshape(-1, p * p).all(axis=1)

    diagonal = variances(usable)
    positive = diagonal > np.finfo(float).tiny ** 0.5
    typical = np.abs(diagonal).mean(axis=1, keepdims=True)
    deviations = np.sqrt(np.where(positive, diagonal, np.where(typical > 1e-100, floor * typical, 1)))
    C = np.clip(scale(usable, positive / deviations), -1, 1)
    C[:, range(p), range(p)] = 1
    repaired |= ~positive.all(axis=1)
    try:
        np.linalg.cholesky(C - USABLE_EIGENVALUE * np.eye(p))
    except np.linalg.LinAlgError:
        repaired |= np.linalg.eigvalsh(C)[:, 0] <= USABLE_EIGENVALUE

    values, vectors = np.linalg.eigh(C[repaired])
    floored = (vectors * np.maximum(values, floor)[:, None, :]) @ vectors.mT
    usable[repaired] = symmetrise(scale(correlations(floored), deviations[repaired]))
    return usable.reshape(R.shape), np.reshape(repaired, R.shape[:-2])


def pool_fields(S: Array, size: int) -> Array:
    """The mean of the diagonal blocks of S (series, channel, channel), as the fields share one R."""
    fields = S.shape[-1] // size
    return np.einsum("sfifj->sij", S.reshape(len(S), fields, size, fields, size)) / fields


def product_interval(mean: Array, spread: Array, dof: Array) -> tuple[Array, Array]:
    """Limits for E[x y], from the `mean` of `dof` products of Gaussians with sd(x) sd(y) = `spread`.

    x y is the difference of two independent squares, ((x + y)^2 - (x - y)^2) / 4 in standard units. Each has
    an exact chi-squared interval, and their distances from the estimate add in quadrature. For a variance,
    where x = y, this is the exact interval.
    """
    levels, index = np.unique(np.maximum(dof, 1).round(1), return_inverse=True)
    down = (1 - levels / scipy.special.chdtri(levels, (1 - LEVEL) / 2))[index]
    up = (levels / scipy.special.chdtri(levels, (1 + LEVEL) / 2) - 1)[index]
    plus, minus = (spread + mean) / 2, (spread - mean) / 2
    return mean - np.hypot(plus * down, minus * up), mean + np.hypot(plus * up, minus * down)


def extreme_eigenvalues(R: Array) -> tuple[float, float]:
    """The smallest and largest eigenvalue of a positive definite R, whatever the scales of its channels.

    An eigensolver finds small eigenvalues only to within rounding of the largest. The Cholesky factor of the
    correlations does not see the scales, and turns the smallest eigenvalue into a largest one.
    """
    factor = np.linalg.cholesky(correlations(R))
    whitening = scipy.linalg.solve_triangular(factor, np.diag(variances(R) ** -0.5), lower=True)
    return 1 / np.linalg.eigvalsh(whitening.T @ whitening)[-1], np.linalg.eigvalsh(R)[-1]


def condition_number(R: Array) -> float:
    smallest, largest = extreme_eigenvalues(R)
    return largest / smallest


def ridge(R: Array, limit: float) -> Array:
    """Add to every variance the one amount that brings the condition number down to `limit`."""
    smallest, largest = extreme_eigenvalues(R)
    return R + max(0, (largest - limit * smallest) / (limit - 1)) * np.eye(len(R))


def minimum_eigenvalue(R: Array, limit: float) -> Array:
    """Raise the eigenvalues below 1 / `limit` of the largest to that value, and keep the others."""
    values, vectors = np.linalg.eigh(R)
    return R + symmetrise((vectors * np.maximum(values[-1] / limit - values, 0)) @ vectors.T)


def of_correlations(R: Array, limit: float) -> Array:
    """Shrink the correlations by the one factor that brings their own condition number down. The variances stay."""
    return scale(correlations(ridge(correlations(R), limit)), np.sqrt(variances(R)))


# The ways to lower a condition number (Tabeart et al., arXiv:1810.10984).
METHODS = {"ridge": ridge, "minimum-eigenvalue": minimum_eigenvalue, "correlations": of_correlations}


def distances(coordinates: Array, others: Array | None = None) -> Array:
    """Euclidean distances from points (point, axis) to others, or to each other. Wrapped ones make C indefinite."""
    axes = zip(coordinates.T, (coordinates if others is None else others).T, strict=True)
    return np.sqrt(sum(np.subtract.outer(u, v) ** 2 for u, v in axes))


def spacing(apart: Array) -> float:
    """The median distance to the nearest other place, from the distances between all."""
    return float(np.median(np.where(apart > 0, apart, np.inf).min(axis=1)))


def matern(x: Array, order: float) -> Array:
    """Matérn's correlation at x, which is the distance over the order's natural scale."""
    if order == np.inf:
        return np.exp(-(x**2) / 2)
    if order == 0.5:
        return np.exp(-x)
    if order in (1.5, 2.5):
        return (1 + x if order == 1.5 else 1 + x + x**2 / 3) * np.exp(-x)
    log_factor = (1 - order) * np.log(2) - scipy.special.gammaln(order)
    return np.exp(log_factor + order * np.log(x) + np.log(scipy.special.kve(order, x)) - x)


def matern_shapes(x: Array) -> Array:
    """The closed forms (order, ...), each scaled to be 1/e at x = 1."""
    return np.array([matern(factor * x, order) for order, factor in E_FOLDING.items()])


_ORDERS = {"soar": 1.5, "exponential": 0.5, "gaussian": np.inf}
KERNELS = {name: partial(matern, order=order) for name, order in _ORDERS.items()}
