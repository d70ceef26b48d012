"""The semivariance of O-B followed to no distance, which both methods use, and the resampling of groups."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import fdtri, stdtrit

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.departures.sums import BLOCKS
from obscov.noise.distance import CurveFit
from obscov.settings import LEVEL

# From so many cycles on they are resampled, and not the blocks, unless the other way gives more at this level.
ENOUGH_CYCLES, SIGNIFICANCE = 8, 0.05
FEWEST_DOF = 3  # Student's factor for fewer would widen an interval until it said nothing

PAIRS_IN_BIN, FEWEST_BINS = 10, 4  # that a variogram needs
# Larger scales say nothing of R, and would bend the curve. So it reaches this many times as far as so many near pairs.
REACH, NEAR_PAIRS = 12, 500
MISFIT = 0.04  # no curve follows the true one to better than this share of its rise
LENGTHS = 40  # that are tried
FAINT = 0.1  # a fitted background below this share of the departures' variance may be chance
LEAST_SHARED = 0.5  # places are too far apart if the nearest share less than this of the background's error


def _jackknife(influences: Array, shares: Array) -> Array:
    """The variance and its degrees of freedom, of which unequal groups have fewer."""
    dof = 1 / np.maximum((shares**2).sum(axis=0), 1e-12) - 1
    variance = (influences**2 / np.maximum(1 - shares, 0.05)).sum(axis=0)
    return np.array([np.where(dof > 0.5, variance, 0), np.clip(dof, FEWEST_DOF, len(shares))])


def resampled_variance(influences: Array, shares: Array) -> Array:
    """An estimate's variance, times Student's factor, from each group's part (group, ...) in its error and values."""
    by_block, by_cycle = map(_jackknife, np.split(influences, [BLOCKS]), np.split(shares, [BLOCKS]))
    enough_cycles = (shares[BLOCKS:] > 0).sum(axis=0) >= ENOUGH_CYCLES
    usual, other = np.where(enough_cycles, [by_cycle, by_block], [by_block, by_cycle])
    variance, dof = np.where(other[0] > fdtri(other[1], usual[1], 1 - SIGNIFICANCE) * usual[0], other, usual)
    return variance * (stdtrit(dof, (1 + LEVEL) / 2) / Z) ** 2


def weighted_mean(weights: Array, pairs: Array, totals: Array) -> tuple[Array, Array]:
    """The weighted sum of the bins' means and its variance, from `totals` (..., group, bin) over the `pairs`."""
    counts = pairs[:BLOCKS].sum(axis=0)
    means, sizes = totals[..., :BLOCKS, :].sum(axis=-2) / counts, np.abs(weights)
    influences = ((totals - pairs * means[..., None, :]) / counts @ weights).T
    shares = np.broadcast_to(pairs / counts @ sizes / sizes.sum(), influences.T.shape).T
    return means @ weights, resampled_variance(influences, shares)


class Variogram(NamedTuple):
    """One channel's semivariance of O-B. Its `nugget` is the variance that even the nearest neighbours do not share."""

    bins: Array  # the positions of those that were fitted
    distance: Array  # (bin)
    semivariance: Array  # (bin)
    curve: CurveFit
    nugget: float
    variance: float  # of the nugget, from sampling and from the curve's shape

    @classmethod
    def fit(cls, distance: Array, pairs: Array, squares: Array) -> Self | None:
        """Fit the sums of the halved `squares` of the differences of `pairs` (group, bin), if they are enough."""
        counts, totals = pairs[:BLOCKS].sum(axis=0), squares[:BLOCKS].sum(axis=0)
        bins = np.flatnonzero((counts >= PAIRS_IN_BIN) & (totals > 0))
        if len(bins) < FEWEST_BINS:
            return None
        reach = REACH * distance[bins][np.argmax(np.cumsum(counts[bins]) >= NEAR_PAIRS)]
        bins = bins[: max(2 * FEWEST_BINS, int(np.count_nonzero(distance[bins] <= reach)))]
        r, n, half = distance[bins], counts[bins], totals[bins] / counts[bins]
        start = np.average(half[:3], weights=n[:3])
        level = np.maximum(np.where(n > 100, half, start), 1e-6 * half.max())
        variances = 4 * level**2 / n + (MISFIT * np.maximum(level - start, 0.1 * start)) ** 2
        curve = CurveFit(r, half, 1 / variances, np.geomspace(r[0], 4 * r[-1], LENGTHS), variogram=True)
        nugget, variance = weighted_mean(curve.to_intercept, pairs[:, bins], squares[:, bins])
        return cls(bins, r, half, curve, float(nugget), float(variance + curve.intercept_variance))

    def shared(self, distance: float, total: float) -> float:
        """The share of the background's error that two places this far apart have in common. O-B has this variance."""
        near, none = total - self.curve.at(np.array([distance, 0]))
        return near / max(none, FAINT * total)
