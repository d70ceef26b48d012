"""R from observation minus background alone (Hollingsworth & Lönnberg, 1986).

The background's errors are correlated over a distance, and the observations' are taken not to be. So the covariance
of two departures, followed to no distance at all, falls short of their variance by R. That shortfall is computed as
the semivariance, half the mean square of their difference, from which each cycle's large scales cancel.
"""

from typing import NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import product_interval, variances
from obscov.departures.desroziers import outer
from obscov.departures.moments import BB, COUNT, MEAN_B, Moments
from obscov.departures.pairs import DIFFERENCE_STEP
from obscov.departures.plan import Plan
from obscov.departures.resampling import resampled_variance
from obscov.departures.stratified import Stratified
from obscov.departures.sums import Sums
from obscov.errors import TooFew
from obscov.finding import Finding
from obscov.log import Log
from obscov.noise.distance import CurveFit, fit_curves

# A bin enters the fit with this many pairs, and the fit needs this many bins.
PAIRS_IN_BIN, FEWEST_BINS = 10, 4
NEEDS = (
    f"The method needs {PAIRS_IN_BIN} pairs of observations, of one cycle and level, in each of {FEWEST_BINS} bins of "
    "distance."
)
# Larger scales say nothing of R, and would bend the curve. So it reaches this many times as far as so many near pairs.
REACH, NEAR_PAIRS = 12, 500
MISFIT = 0.04  # no curve follows the true one to better than this share of its rise
LENGTHS, POINTS = 60, 80  # how many lengths are tried, and at how many distances the curve is given
FAINT = 0.1  # a fitted background below this share of the departures' variance may be chance
# R rests on the curve's shape if the nearest observations share less than this of the background's error,
LEAST_SHARED = 0.5
# or if the semivariance of so many of the nearest pairs is this many times R.
NEAREST_PAIRS, STEEP = 200, 1.3


class _Fit(NamedTuple):
    """The estimate in one stratum."""

    R: Array
    low: Array
    high: Array
    background: Array  # the covariance of observation minus background
    shared: Array  # (channel), the fitted correlation of the background's errors in the nearest bin
    steep: Array  # (channel), whether the nearest pairs differ by much more than R
    # The rest are variables of the result.
    distance: Array
    pairs: Array
    covariance: Array
    curve: Array
    curve_distance: Array


def _fit_variogram(distance: Array, semivariance: Array, pairs: Array) -> CurveFit:
    start = np.average(semivariance[:3], weights=pairs[:3])
    level = np.maximum(np.where(pairs > 100, semivariance, start), 1e-6 * semivariance.max())
    variance = 4 * level**2 / pairs + (MISFIT * np.maximum(level - start, 0.1 * start)) ** 2
    lengths = np.geomspace(distance[0], 4 * distance[-1], LENGTHS)
    return fit_curves(distance, semivariance, 1 / variance, lengths, variogram=True)


def _intercept_variance(groups: Array, weights: Array, pairs: Array, semivariance: Array) -> Array:
    """The sampling variance of each channel's weighted sum of its bins. `groups` are (bin, group, channel, moment)."""
    squares = groups[..., BB] + groups[..., COUNT] * groups[..., MEAN_B] ** 2
    shares, sizes = np.nan_to_num(groups[..., COUNT] / pairs[:, None]), np.abs(weights)[:, None]
    influences = np.nansum(
        weights[:, None] * (squares / pairs[:, None] - shares * semivariance[:, None]), axis=0
    )
    return resampled_variance(influences, np.nan_to_num((sizes * shares).sum(axis=0) / sizes.sum(axis=0)))


@np.errstate(all="ignore")
def _fit_stratum(own: Array, binned: Moments) -> _Fit:
    """Fit the moments of the differences, whose first axis is the bin. `own` are those of the departures."""
    background = own[..., BB] / (own[..., COUNT] - 1)
    count, means = binned.pairs[..., COUNT], binned.pairs[..., MEAN_B]
    semicovariance = binned.pairs[..., BB] / count + means * means.mT
    total, pairs, semivariance = map(variances, (background, count, semicovariance))
    distance = binned.assumed[..., 1] / binned.assumed[..., 0]
    points = np.append(
        0, np.geomspace(np.fmin.reduce(distance, None) / 2, np.fmax.reduce(distance, None), POINTS)
    )

    # Each channel's curve gives the weights that take its bins to no distance.
    weights, curve = np.zeros(pairs.shape), np.full((len(points), len(own)), np.nan)
    curve_variance, shared, nearest = np.full((3, len(own)), np.nan)
    for c in range(len(own)):
        bins = np.flatnonzero((pairs[:, c] >= PAIRS_IN_BIN) & (semivariance[:, c] > 0))
        if len(bins) < FEWEST_BINS:
            continue
        r, half, n = (values[bins, c] for values in (distance, semivariance, pairs))
        nearest[c] = np.average(half, weights=n * (np.cumsum(n) - n < NEAREST_PAIRS))
        reach = REACH * r[np.argmax(np.cumsum(n) >= NEAR_PAIRS)]
        near = slice(max(2 * FEWEST_BINS, int(np.count_nonzero(r <= reach))))
        fit = _fit_variogram(r[near], half[near], n[near])
        weights[bins[near], c], curve_variance[c] = fit.to_intercept, fit.intercept_variance
        curve[:, c] = np.where(points <= DIFFERENCE_STEP * r[near][-1], total[c] - fit.at(points), np.nan)
        shared[c] = np.interp(r[0], points, curve[:, c]) / max(curve[0, c], FAINT * total[c])

    # A covariance takes the mean of its two channels' weights, if the bins that it fills hold most of them.
    joint = (weights[:, :, None] + weights[:, None, :]) / 2 * (count > 0)
    R = np.nansum(joint * semicovariance, axis=0) / joint.sum(axis=0)
    R[(np.abs(joint.sum(axis=0) - 1) > 0.2) | np.isnan(outer(curve_variance, curve_variance))] = np.nan

    diagonal = np.abs(variances(R))
    variance = _intercept_variance(binned.groups, weights, pairs, semivariance) + curve_variance
    dof = np.minimum(2 * diagonal**2 / variance, variances(own[..., COUNT]))
    low, high = product_interval(
        R, np.sqrt(outer(diagonal, diagonal)), np.nan_to_num(outer(dof, dof) ** 0.5, nan=1)
    )
    high = np.minimum(
        high, np.maximum(R, 1.1 * np.sqrt(outer(total, total)))
    )  # no error exceeds its departure
    steep = nearest > STEEP * diagonal
    low[np.diag(steep)] = 0
    return _Fit(
        R,
        low,
        high,
        background,
        shared,
        steep,
        distance,
        pairs.astype(int),
        total - semivariance,
        curve,
        points,
    )


def _fit_strata(sums: Sums) -> _Fit:
    """The fits of all strata, stacked, over the bins that any of them fills."""
    bins = [moments for _, moments in sorted(sums.neighbours.items()) if moments.own(COUNT).any()]
    if len(bins) < FEWEST_BINS:
        raise TooFew(
            f"observations of one cycle, level and channel lie at only {len(bins)} different distances from each "
            f"other, and the method needs {FEWEST_BINS}."
        )
    fits = []
    for s, own in enumerate(sums.moments.pairs):
        by_bin = [(moments.pairs[s], moments.groups[s], moments.assumed[s]) for moments in bins]
        fits.append(_fit_stratum(own, Moments(*map(np.array, zip(*by_bin, strict=True)))))
    return _Fit(*map(np.array, zip(*fits, strict=True)))


def hollingsworth(sums: Sums, known: Array, plan: Plan, log: Log) -> Stratified:
    """R is the part of the departures' variance that even the nearest neighbours do not share."""
    result, fit = Stratified(sums, plan, log), _fit_strata(sums)
    known = known & (variances(fit.R) > 0)
    kept = known.any(axis=0)
    if not kept.any():
        raise TooFew(f"no channel has enough neighbours. {NEEDS}")
    if not kept.all():
        log.warnings.append(f"Left out, with too few neighbours: {result.names(~kept)}. {NEEDS}")
        return hollingsworth(sums.only(np.flatnonzero(kept)), known[:, kept], plan, log)
    far = (known & ~(fit.shared >= LEAST_SHARED)).any(axis=0)
    steep = (known & fit.steep).any(axis=0) & ~far
    if far.any():
        log.warnings.append(
            f"In {result.names(far)} even the nearest observations share little of the background's error, so part "
            "of that may count as R. Take R as an upper bound, and look at the --plot."
        )
    if steep.any():
        log.warnings.append(
            f"In {result.names(steep)} the covariance still rises steeply between the nearest observations, so R "
            "rests on the curve's shape, and may be the background's alone. Its interval reaches down to 0."
        )
    log.notes.append(
        "Errors that neighbours share count as the background's, and what the background misses between the "
        "nearest observations counts as R."
    )
    result.attrs["distance_unit"] = sums.facts.distance_unit
    result.add_estimate(Finding(fit.R, fit.low, fit.high, together=False), fit.background, known)
    for name in ("distance", "pairs", "covariance", "curve", "curve_distance"):
        result.variables[name] = getattr(fit, name)
    return result
