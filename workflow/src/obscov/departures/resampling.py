"""The variance of a mean, from leaving out one cycle or one block at a time."""

import numpy as np
from scipy.special import fdtri, stdtrit

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.departures.grids import BLOCKS
from obscov.settings import LEVEL

ENOUGH_CYCLES = 8  # from this many on they are resampled, and not the blocks
SIGNIFICANCE = 0.05  # the other way of resampling is taken if its variance is larger at this level
FEWEST_DOF = 3  # Student's factor for fewer would widen an interval until it said nothing


def _jackknife(influences: Array, shares: Array) -> Array:
    """The variance and its degrees of freedom, of which unequal groups have fewer."""
    dof = 1 / np.maximum((shares**2).sum(axis=0), 1e-12) - 1
    variance = (influences**2 / np.maximum(1 - shares, 0.05)).sum(axis=0)
    return np.array([np.where(dof > 0.5, variance, 0), np.clip(dof, FEWEST_DOF, len(shares))])


def resampled_variance(influences: Array, shares: Array) -> Array:
    """An estimate's variance, from each group's part (group, ...) in its error and share of the values.

    It is raised by Student's factor, so that it goes with the limits of the normal distribution.
    """
    by_block = _jackknife(influences[:BLOCKS], shares[:BLOCKS])
    by_cycle = _jackknife(influences[BLOCKS:], shares[BLOCKS:])
    enough_cycles = (shares[BLOCKS:] > 0).sum(axis=0) >= ENOUGH_CYCLES
    usual, other = np.where(enough_cycles, by_cycle, by_block), np.where(enough_cycles, by_block, by_cycle)
    variance, dof = np.where(other[0] > fdtri(other[1], usual[1], 1 - SIGNIFICANCE) * usual[0], other, usual)
    return variance * (stdtrit(dof, (1 + LEVEL) / 2) / Z) ** 2
