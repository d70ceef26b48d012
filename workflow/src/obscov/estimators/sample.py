"""From sample covariances of all channels to a family's parameters."""

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.repair import make_usable, variances
from obscov.estimators.base import Estimate


def pool_fields(S: Array, size: int) -> Array:
    """The mean of the diagonal blocks of S (series, channel, channel), as the fields share one R."""
    fields = S.shape[-1] // size
    return np.einsum("sfifj->sij", S.reshape(len(S), fields, size, fields, size)) / fields


def fit_family(family: Family, S: Array) -> Estimate:
    """The family's fit to S, which may be singular or indefinite. A variance that is not positive is repaired."""
    S = pool_fields(S, family.p)
    unfit = ~(variances(S) > 0).all(axis=1) | ~np.isfinite(S).all(axis=(1, 2))
    S[unfit] = make_usable(S[unfit])[0]
    parameters, R, repaired = family.project(family.fit(S))
    return Estimate.of(parameters, R, repaired | unfit)


def floor(family: Family, noise: Array) -> Estimate:
    """The family's fit when it is handed the true errors (series, step, channel)."""
    noise = noise.astype(float)
    return fit_family(family, noise.swapaxes(1, 2) @ noise / noise.shape[1])
