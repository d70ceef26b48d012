"""Making any matrix a usable covariance."""

import numpy as np

from obscov.arrays import Array

# Smallest eigenvalue left in a repaired correlation matrix, whose eigenvalues average 1.
EIGENVALUE_FLOOR = 1e-3
# A correlation matrix whose eigenvalues exceed this can be factorised safely, and is left alone.
USABLE_EIGENVALUE = 1e-10
# A singular correlation matrix that was summed in single precision can have eigenvalues this far below zero.
ROUNDING = 1e-5


def symmetrise(R: Array) -> Array:
    return (R + np.swapaxes(R, -1, -2)) / 2


def variances(R: Array) -> Array:
    return np.diagonal(R, axis1=-2, axis2=-1)


def scale(C: Array, deviations: Array) -> Array:
    """diag(deviations) C diag(deviations), on the last two axes."""
    return C * (deviations[..., :, None] * deviations[..., None, :])


def correlations(R: Array) -> Array:
    return scale(R, 1 / np.sqrt(variances(R)))


def is_semidefinite(R: Array) -> bool:
    """For one matrix with positive variances."""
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
    floored = (vectors * np.maximum(values, floor)[:, None, :]) @ np.swapaxes(vectors, 1, 2)
    usable[repaired] = symmetrise(scale(correlations(floored), deviations[repaired]))
    return usable.reshape(R.shape), np.reshape(repaired, R.shape[:-2])


def pool_fields(S: Array, size: int) -> Array:
    """The mean of the diagonal blocks of S (series, channel, channel), as the fields share one R."""
    fields = S.shape[-1] // size
    return np.einsum("sfifj->sij", S.reshape(len(S), fields, size, fields, size)) / fields
