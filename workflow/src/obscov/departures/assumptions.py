"""Desroziers' variances, with allowance for a system that assumed the wrong R or B.

Let the true ratio of B to R be x times the assumed one. Desroziers' variance then exceeds R by
P (x - 1) / (1 + (x - 1) g), where P is the covariance of O-A with the increments, and g is a mean of the gains of the
analysis' modes. That bounds R without any places. For a smooth B, g is near 1/2 and the excess near P log(x). The
nugget of O-B's variogram does not depend on x at all.
"""

from typing import NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z, variances
from obscov.departures.screening import GROSS
from obscov.departures.sums import AA, AB, BB, BIN, BLOCKS, CELL, COUNT, GROUP, GROUPS, MEAN_B, Sums
from obscov.departures.variogram import LEAST_SHARED, Variogram, weighted_mean

OFF = 4  # the factor by which each assumed variance may be wrong
MOST_EXCESS = 1.6  # in units of P: what a wrong R or a wrong B explains, where B is smooth
NEAREST = 0.15  # the share of the pairs that count as the nearest
# The excess is about this many times the covariance of O-A with the O-B of the nearest neighbours.
TO_NO_DISTANCE = 1.55
DENSER = 1.5  # the statistic of all pairs exceeds that of the nearest by at most this many times the excess
CLEAR = 2.5  # standard errors, from which on a B is clearly too small
SURE = 3.5  # standard errors, from which on the nearest pairs share some of O-B
ROUGH = 0.45  # log(x) is known from that no better than to within this
TOO_LARGE = 1.15  # an assumed variance is clearly too large if it is this many times the upper limit
# Why an interval is wider than sampling makes it.
NO_PAIRS = "nothing checks the errors that the system assumed. Neighbouring observations with places would"
FAR = "the places are too far apart to check the errors that the system assumed. Denser observations would"
APART = (
    "the variogram of O-B and Desroziers' statistic disagree, as where neighbours share their errors. R is the "
    "statistic, and its interval holds both"
)
SHARED = "neighbours share more of O-B than the assumed B explains. The upper limit counts that as error"


class Statistic(NamedTuple):
    """Desroziers' variance with its limits, and what else the moments give. Each is (stratum, channel), or a number."""

    R: Array
    low: Array
    high: Array
    total: Array  # the variance of O-B
    P: Array
    gain: Array  # the largest that g can be
    assumed: Array  # the variance, or NaN


class Allowance(NamedTuple):
    """The variances (stratum, channel) with their limits, wider limits that hold every reading, and the cause."""

    R: Array
    low: Array
    high: Array
    lowest: Array
    highest: Array
    cause: Array


def _statistic(sums: Sums, R: Array, low: Array, high: Array) -> Statistic:
    moments, plain = sums.moments, sums.plain.moments
    total, aa = (moments.own(product) / (moments.own(COUNT) - 1) for product in (BB, AA))
    P, increments = R - aa, np.maximum(total - 2 * R + aa, 0)
    if sums.facts.removed.get(GROSS):
        # A gross error moves the analysis around it. That lowers P about as much as the error itself would raise it.
        P = np.maximum(P, (P + (plain.own(AB) - plain.own(AA)) / (plain.own(COUNT) - 1)) / 2)
    # P is at most that of one gain for all modes. An analysis that other observations moved has less, or none.
    most = R * np.maximum(1 - R / total, 0)
    P = np.clip(P, most / OFF**2, most)
    gain = np.nan_to_num(increments / (increments + P))
    return Statistic(R, low, high, total, P, gain, moments.assumed[..., 1] / moments.assumed[..., 0])


def _bounds(found: Statistic) -> tuple[Array, Array]:
    """The least and the largest R that give this statistic, if R and B were each assumed at most `OFF` times off."""
    small, large = np.fmin(found.assumed, found.R), np.fmax(found.assumed, found.R)
    ends = []
    # R times x is the assumed R, times the factor by which B is off. P over Desroziers' variance is the least gain.
    for product, gain in ((OFF * large, found.P / found.R), (small / OFF, found.gain)):
        R = found.R
        for _ in range(20):
            x = np.clip(product / R, OFF**-2, OFF**2)
            R = np.clip(found.R - found.P * (x - 1) / (1 + (x - 1) * gain), small / OFF, OFF * large)
        ends.append(R)
    least, largest = ends[0], np.minimum(ends[1], np.maximum(found.total, found.R))
    return least * found.low / found.R, largest * found.high / found.R


def _with_neighbours(found: Statistic, bounds: Array, grouped: Array, means: Array, replace: bool) -> tuple:
    """One channel's `Allowance`, from its tally of neighbours (term, group, bin) and its `means` of O-B and O-A."""
    (pairs, distances, b, a, own, across, squares), (mean_b, mean_a) = grouped, means
    counts, unchanged = pairs[:BLOCKS].sum(axis=0), (found.R, found.low, found.high)
    distance = distances[:BLOCKS].sum(axis=0) / counts
    variogram = Variogram.fit(distance, pairs, squares)
    if variogram is None:
        return *unchanged, *bounds, NO_PAIRS
    near = counts * (np.cumsum(counts) - counts < NEAREST * counts.sum())
    near /= near.sum()
    # The curve can be followed to no distance if it keeps much of its covariance out to twice the nearest pairs.
    covariances = found.total - variogram.curve.at(near @ distance * np.array([1, 2]))
    shared = covariances[1] / covariances[0]

    # If the assumed ratio was right, O-A has nothing in common with a neighbour's O-B.
    centring = mean_a * mean_b * pairs - mean_a * b - mean_b * a
    totals = np.array([own + centring, across + centring, squares])
    (local, common, half), (local_variance, variance, half_variance) = weighted_mean(near, pairs, totals)
    excess, excess_error = TO_NO_DISTANCE * common, TO_NO_DISTANCE * variance**0.5

    # The nearest pairs lie where places are dense, and the excess is smaller there. If their own statistic differs
    # from that of all by more, their errors are of another size.
    expected = found.R - np.clip(found.R - local, DENSER * min(excess, 0), DENSER * max(excess, 0))
    unlike = np.log(local / expected) * max(0, 1 - Z**2 * local_variance / (local - expected) ** 2)
    nugget = np.log(variogram.nugget) - unlike
    nugget_error = np.hypot(variogram.variance**0.5 / variogram.nugget, unlike / 2)
    is_smooth = found.total - half > SURE * half_variance**0.5
    if not (is_smooth and shared >= LEAST_SHARED and np.isfinite(nugget)):
        return *unchanged, *bounds, FAR

    # Each source weighs by its precision, in the logarithm. That of the statistic is set by its possible excess.
    possible = min((abs(excess) + excess_error) / shared, MOST_EXCESS * found.P) / found.R
    weight = possible**2 / (possible**2 + nugget_error**2)
    error = (weight * nugget_error**2 + (1 - weight) * (np.log(found.high / found.R) / Z) ** 2) ** 0.5
    R, low, high = np.exp(weight * nugget + (1 - weight) * np.log(found.R) + Z * error * np.array([0, -1, 1]))

    # The correlated part of O-B over the assumed B, as a logarithm. What lies beyond that B may be shared error.
    of_R = np.nan_to_num(np.log(R / found.assumed))
    of_B, margin = excess / found.P + of_R, Z * excess_error / found.P
    beyond = of_B - CLEAR * excess_error / found.P > min(of_R, Z * error) or high < found.R
    most = max(of_B + margin, (found.R - low) / found.P + of_R, 0)
    highest = high + beyond * max(found.total - high, 0) * (1 - np.exp(-most))
    lower, upper = np.exp(nugget + Z * nugget_error * np.array([-1, 1]))
    too_far = max(found.R - upper, lower - found.R) > MOST_EXCESS * found.P
    # Shared errors explain at one stroke what otherwise takes both too large an R and too small a B.
    if too_far or (of_B > np.hypot(margin, ROUGH) and found.assumed > TOO_LARGE * high and high < found.R):
        return *unchanged, min(lower, bounds[0]), max(min(upper, found.total), highest, bounds[1]), APART
    if not replace:
        return *unchanged, min(low, found.low), max(highest, found.high), SHARED
    R, low, high = np.clip([R, low, high], *bounds)
    return R, low, high, low, highest if beyond else high, SHARED


@np.errstate(all="ignore")
def allow(sums: Sums, limits: list[Array], usable: Array, replace: bool) -> Allowance:
    """Allow for wrong assumptions in the `usable` (stratum, channel) variances of Desroziers' R and its `limits`.

    Without `replace` only the limits change, as the errors that neighbours share are what is sought.
    """
    found = _statistic(sums, *map(variances, limits))
    bounds = np.where(usable, _bounds(found), [found.low, found.high])
    R, low, high, lowest, highest = np.array([*found[:3], *bounds])
    allowance = Allowance(R, low, high, lowest, highest, np.where(usable, NO_PAIRS, "").astype(object))
    units = sums.facts.stated.get("distances", [])
    if len(units) != 1 or not all(units):  # the neighbours of only some files would not stand for all
        return allowance
    for (s, c), rows in sums.tallies["neighbours"].parts().items():
        if usable[s, c] and found.low[s, c] > 0:
            edges, bins = np.unique(rows[:, BIN], return_inverse=True)
            grouped = np.zeros((rows.shape[1] - len(CELL), GROUPS, len(edges)))
            grouped[:, rows[:, GROUP].astype(int), bins] = rows[:, len(CELL) :].T
            own, means = Statistic(*(one[s, c] for one in found)), sums.moments.pairs[s, c, c, MEAN_B:BB]
            outcome = _with_neighbours(own, bounds[:, s, c], grouped, means, replace)
            for whole, value in zip(allowance, outcome, strict=True):
                whole[s, c] = value
    return allowance
