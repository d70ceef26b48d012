"""The floor: how well R can be known from the errors themselves."""

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.estimators.base import Estimate


def floor(family: Family, noise: Array) -> Estimate:
    """The family's fit when it is handed the true errors (series, step, channel)."""
    noise = noise.astype(float)
    return Estimate.fitted(family, noise.swapaxes(1, 2) @ noise / noise.shape[1])
