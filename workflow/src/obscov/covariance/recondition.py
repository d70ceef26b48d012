"""Lowering the condition number of a covariance (Tabeart et al., arXiv:1810.10984)."""

import numpy as np
from scipy import linalg

from obscov.arrays import Array
from obscov.covariance.repair import correlations, scale, symmetrise, variances


def extreme_eigenvalues(R: Array) -> tuple[float, float]:
    """The smallest and largest eigenvalue of a positive definite R, whatever the scales of its channels.

    An eigensolver finds small eigenvalues only to within rounding of the largest. The Cholesky factor of the
    correlations does not see the scales, and turns the smallest eigenvalue into a largest one.
    """
    factor = np.linalg.cholesky(correlations(R))
    whitening = linalg.solve_triangular(factor, np.diag(variances(R) ** -0.5), lower=True)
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


METHODS = {"ridge": ridge, "minimum-eigenvalue": minimum_eigenvalue, "correlations": of_correlations}
