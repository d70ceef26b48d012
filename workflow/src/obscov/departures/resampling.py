"""The variance of a mean, from leaving out one cycle or one block at a time."""

import numpy as np
from scipy.special import fdtri, ndtri, stdtrit

from obscov.arrays import Array
from obscov.covariance.confidence import LEVEL
from obscov.departures.sums import BLOCKS

# From this many cycles on they are resampled, and not the blocks.
ENOUGH_CYCLES = 8
# The other way of resampling is taken when chance explains its larger variance less often than this.
CHANCE = 0.05
# Student's factor for fewer groups would widen an interval until it said nothing.
FEWEST_DOF = 3


def _spread(pulls: Array, shares: Array) -> tuple[Array, Array]:
    """The variance and its degrees of freedom. Unequal groups are worth fewer."""
    dof = 1 / np.maximum((shares**2).sum(axis=0), 1e-12) - 1
    variance = (pulls**2 / np.maximum(1 - shares, 0.05)).sum(axis=0)
    return np.where(dof > 0.5, variance, 0), np.clip(dof, FEWEST_DOF, len(shares))


def resampled_variance(pulls: Array, shares: Array) -> Array:
    """From each group's part (group, ...) in the estimate's error, and its share of the values.

    It is raised for the doubt about itself, so that it goes with the normal distribution's limits.
    """
    by_block, by_cycle = (
        np.array(_spread(pulls[some], shares[some])) for some in (slice(BLOCKS), slice(BLOCKS, None))
    )
    cycles = (shares[BLOCKS:] > 0).sum(axis=0) >= ENOUGH_CYCLES
    usual, other = np.where(cycles, by_cycle, by_block), np.where(cycles, by_block, by_cycle)
    variance, dof = np.where(other[0] > fdtri(other[1], usual[1], 1 - CHANCE) * usual[0], other, usual)
    return variance * (stdtrit(dof, (1 + LEVEL) / 2) / ndtri((1 + LEVEL) / 2)) ** 2
