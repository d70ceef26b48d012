"""The groups that the reports fall into, and the variance of a mean from leaving out one group at a time."""

import numpy as np
from scipy.special import fdtri, stdtrit

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.departures.data import Departures
from obscov.settings import LEVEL

# Each report is in one block of its file and in one group of cycles. A prime number of groups
# takes evenly spaced cycles in turn.
BLOCKS, CYCLE_GROUPS = 16, 17
GROUPS = BLOCKS + CYCLE_GROUPS
ENOUGH_CYCLES = 8  # from this many on they are resampled, and not the blocks
SIGNIFICANCE = 0.05  # the other way of resampling is taken if its variance is larger at this level
FEWEST_DOF = 3  # Student's factor for fewer would widen an interval until it said nothing


def _regions(places: Array, count: int) -> Array:
    """Regions with equal numbers of places (axis, place), from cutting across the longest side again and again."""
    region = np.zeros(places.shape[1], int)
    if count > 1 and len(region) > 1:
        along = places[np.ptp(places, axis=1).argmax()]
        upper = along >= np.partition(along, len(along) // 2)[len(along) // 2]
        region[~upper] = _regions(places.compress(~upper, axis=1), count // 2)
        region[upper] = count // 2 + _regions(places.compress(upper, axis=1), count // 2)
    return region


def groups_of_rows(cycle: Departures, used: Array, fingerprint: str) -> Array:
    """The two groups (row, [block, cycle]) of each row.

    Blocks are regions, or stretches of time for a series. A series counts as one cycle.
    """
    rows, groups = np.flatnonzero(used.any(axis=1)), np.zeros((len(used), 2), int)
    if cycle.reports is not None:
        representative = np.full(cycle.reports.max() + 1, -1)
        representative[cycle.reports[rows]] = rows
        rows = representative[representative >= 0]
    times = np.nan_to_num(cycle.times)
    places = (
        times[None, rows] if cycle.places is None or cycle.series else np.nan_to_num(cycle.places[rows].T)
    )
    if not np.ptp(places, axis=1).any():
        places = (times[rows] if np.ptp(times[rows]) else rows)[None]
    groups[rows, 0] = _regions(np.ascontiguousarray(places), BLOCKS)
    if cycle.reports is not None:
        groups[:, 0] = groups[representative[cycle.reports], 0]
    if cycle.series or (cycle.places is None and cycle.cycles is None):
        cycles = np.array([times.min() if cycle.dated else int(fingerprint[:8], 16)])
    else:
        cycles = cycle.cycle_of_rows
    if (cycles % 1).any():
        cycles = np.unique(cycles, return_inverse=True)[1]
    groups[:, 1] = BLOCKS + cycles % CYCLE_GROUPS
    return groups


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
