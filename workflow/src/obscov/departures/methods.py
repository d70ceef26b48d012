"""From sums to R: the methods of Desroziers and of Hollingsworth and Lönnberg, and their intervals."""

import numpy as np
from scipy.special import fdtri, stdtrit

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval, symmetrise, variances
from obscov.departures.conditions import Plan
from obscov.departures.diagnosis import Diagnosis
from obscov.departures.reduction import DIFFERENCE_STEP
from obscov.departures.sums import AA, AB, BB, BLOCKS, COUNT, MEAN_A, MEAN_B, Moments, Sums
from obscov.errors import Log, TooFew, listed
from obscov.finding import Finding
from obscov.noise.distance import CurveFit
from obscov.settings import LEVEL

DEFINITIONS = {
    "desroziers": "R is exact if the system assumed the right errors. The intervals hold only the sampling error.",
    "hollingsworth": "R holds the errors that neighbours do not share. Those they share count as the background's.",
}

# From so many cycles on they are resampled, and not the blocks, unless the other way gives more at this level.
ENOUGH_CYCLES, SIGNIFICANCE = 8, 0.05
FEWEST_DOF = 3  # Student's factor for fewer would widen an interval until it said nothing

PLAUSIBLE = (0.03, 5)  # the size of O-A over that of O-B, in any assimilation that has one unit for both
# An analysis lowers the departures' variance by at least that of its increments, and another background does not
# lower it. This share of the increments' variance divides the two cases.
LEAST_GAIN = 0.25

PAIRS_IN_BIN, FEWEST_BINS = 10, 4  # that a variogram needs
# Larger scales say nothing of R, and would bend the curve. So it reaches this many times as far as so many near pairs.
REACH, NEAR_PAIRS = 12, 500
MISFIT = 0.04  # no curve follows the true one to better than this share of its rise
LENGTHS, POINTS = 60, 80  # how many lengths are tried, and at how many distances the curve is given
FAINT = 0.1  # a fitted background below this share of the departures' variance may be chance
# R rests on the curve's shape if the nearest observations share less than this of the background's error, or if the
# semivariance of so many of the nearest pairs is this many times R.
LEAST_SHARED, NEAREST_PAIRS, STEEP = 0.5, 200, 1.3


def _outer(x: Array, y: Array) -> Array:
    return x[..., :, None] * y[..., None, :]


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


def _covariance(moments: Moments, product: int) -> Array:
    """(stratum, channel, channel). Each pair's own means are removed, and the divisor is its count less one."""
    count = moments.pairs[..., COUNT]
    return symmetrise(moments.pairs[..., product]) / np.where(count > 1, count - 1, np.nan)


@np.errstate(all="ignore")
def statistic(moments: Moments) -> tuple[Array, Array, Array]:
    """The covariance of O-A with O-B, and the lower and upper limits of its intervals.

    An interval is that of independent Gaussian values, unless resampling gives a channel a smaller effective sample
    size. A covariance takes the geometric mean of its two channels' factors.
    """
    B, R, A = (_covariance(moments, product) for product in (BB, AB, AA))
    b, r, a = map(variances, (B, R, A))
    product_variance = (symmetrise(_outer(a, b)) + A * B + _outer(r, r) + R**2) / 2

    n, groups = moments.own(COUNT), np.moveaxis(moments.groups, 1, 0)
    offsets = (groups[..., MEAN_B] - moments.own(MEAN_B)) * (groups[..., MEAN_A] - moments.own(MEAN_A))
    shares, products = np.nan_to_num(groups[..., COUNT] / n), groups[..., AB] + groups[..., COUNT] * offsets
    variance = resampled_variance(np.nan_to_num((products - shares * moments.own(AB)) / n), shares)
    factors = np.sqrt(np.fmax(1, variance * (n - 1) / variances(product_variance)))

    dof = moments.pairs[..., COUNT] - 1
    effective_dof = np.maximum(dof / _outer(factors, factors), np.minimum(dof, FEWEST_DOF))
    return R, *product_interval(R, np.sqrt(np.maximum(product_variance - R**2, R**2)), effective_dof)


def desroziers(sums: Sums, known: Array, plan: Plan, log: Log) -> Diagnosis:
    """R is the mean product of O-B and O-A (Desroziers et al., 2005), where it is `known` (stratum, channel)."""
    moments, counts = sums.moments, sums.moments.own(COUNT)
    weights = np.where(known, counts / np.maximum(counts - 1, 1), 0)
    ratio = np.sqrt((weights * moments.own(AA)).sum(axis=0) / (weights * moments.own(BB)).sum(axis=0))
    implausible = (ratio < PLAUSIBLE[0]) | (ratio > PLAUSIBLE[1])
    bb, ab, aa = (moments.own(product).sum(axis=0) for product in (BB, AB, AA))
    precision = counts.sum(axis=0) / bb
    no_closer = (ratio >= 1) | (precision @ (bb - aa) < LEAST_GAIN * precision @ (bb + aa - 2 * ab))
    raw = Finding(*statistic(moments), together=sums.facts.series and not plan.options.pool)
    result = Diagnosis(sums, known, raw, _covariance(moments, BB), plan, log)
    if implausible.any():
        result.reject(
            implausible,
            f"O-A is {ratio[implausible][0]:.3g} times the size of O-B in {result.names(implausible)}. Are they in "
            "different units? R is off by that factor.",
        )
    elif no_closer.mean() > 0.5:
        result.reject(
            no_closer,
            f"The analysis is no closer to the observations than the background in {result.names(no_closer)}. Are "
            "the two departures swapped, or both from a background, or were these observations not assimilated?",
        )
    if plan.options.pool:
        log.notes.append("Only variances were estimated: the covariances are set to 0.")
    return result


def _fit_variogram(distance: Array, semivariance: Array, pairs: Array) -> CurveFit:
    start = np.average(semivariance[:3], weights=pairs[:3])
    level = np.maximum(np.where(pairs > 100, semivariance, start), 1e-6 * semivariance.max())
    variance = 4 * level**2 / pairs + (MISFIT * np.maximum(level - start, 0.1 * start)) ** 2
    lengths = np.geomspace(distance[0], 4 * distance[-1], LENGTHS)
    return CurveFit(distance, semivariance, 1 / variance, lengths, variogram=True)


@np.errstate(all="ignore")
def _follow_to_no_distance(binned: Moments, total: Array, values: Array) -> dict[str, Array]:
    """Fit one stratum's differences, whose first axis is the bin. Each channel has `values` of this variance."""
    count, means = binned.pairs[..., COUNT], binned.pairs[..., MEAN_B]
    semicovariance = binned.pairs[..., BB] / count + means * means.mT
    pairs, semivariance = variances(count), variances(semicovariance)
    distance = binned.assumed[..., 1] / binned.assumed[..., 0]
    shortest, longest = np.fmin.reduce(distance, None), np.fmax.reduce(distance, None)
    points = np.append(0, np.geomspace(shortest / 2, longest, POINTS))

    # Each channel's curve gives the weights that take its bins to no distance.
    weights, curve = np.zeros(pairs.shape), np.full((len(points), len(total)), np.nan)
    curve_variance, shared, nearest = np.full((3, len(total)), np.nan)
    filled = (pairs >= PAIRS_IN_BIN) & (semivariance > 0)
    for c in np.flatnonzero(filled.sum(axis=0) >= FEWEST_BINS):
        bins = np.flatnonzero(filled[:, c])
        r, half, n = distance[bins, c], semivariance[bins, c], pairs[bins, c]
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
    R[(np.abs(joint.sum(axis=0) - 1) > 0.2) | np.isnan(_outer(curve_variance, curve_variance))] = np.nan

    groups, diagonal = np.moveaxis(binned.groups, 1, 0), np.abs(variances(R))
    squares = groups[..., BB] + groups[..., COUNT] * groups[..., MEAN_B] ** 2
    influences = np.nansum(weights * (squares - groups[..., COUNT] * semivariance) / pairs, axis=1)
    shares = np.nansum(np.abs(weights) * groups[..., COUNT] / pairs / np.abs(weights).sum(axis=0), axis=1)
    dof = np.minimum(2 * diagonal**2 / (resampled_variance(influences, shares) + curve_variance), values)
    spread, steep = np.sqrt(_outer(diagonal, diagonal)), nearest > STEEP * diagonal
    low, high = product_interval(R, spread, np.nan_to_num(np.sqrt(_outer(dof, dof)), nan=1))
    ceiling = 1.1 * np.sqrt(_outer(total, total))  # no error exceeds its departure
    high = np.minimum(high, np.maximum(R, ceiling))
    low[np.diag(steep)] = 0
    variables = {"distance": distance, "pairs": pairs.astype(int), "covariance": total - semivariance}
    variables |= {"curve": curve, "curve_distance": points}
    return {"R": R, "low": low, "high": high, "shared": shared, "steep": steep} | variables


def hollingsworth(sums: Sums, known: Array, plan: Plan, log: Log) -> Diagnosis:
    """R is the variance of O-B that even the nearest neighbours do not share (Hollingsworth & Lönnberg, 1986).

    That is the semivariance, half the mean square of two departures' difference, followed to no distance. Each
    cycle's large scales cancel from it.
    """
    needs = f"It takes {PAIRS_IN_BIN} pairs of one cycle and level in {FEWEST_BINS} bins of distance."
    bins = [moments for _, moments in sorted(sums.neighbours.items()) if moments.own(COUNT).any()]
    if len(bins) < FEWEST_BINS:
        raise TooFew(f"the observations lie at only {len(bins)} different distances from each other. {needs}")
    background, counts = _covariance(sums.moments, BB), sums.moments.own(COUNT)
    fits = []
    for s, total in enumerate(variances(background)):
        binned = Moments(*(np.array([one[s] for one in arrays]) for arrays in zip(*bins, strict=True)))
        fits.append(_follow_to_no_distance(binned, total, counts[s]))
    fit = {name: np.array([one[name] for one in fits]) for name in fits[0]}
    known, labels = known & (variances(fit["R"]) > 0), sums.labels()
    kept = known.any(axis=0)
    if not kept.any():
        raise TooFew(f"no channel has enough neighbours. {needs}")
    if not kept.all():
        log.notes.append(f"Left out, with too few neighbours: {listed(labels[~kept])}. {needs}")
        return hollingsworth(sums.only(np.flatnonzero(kept)), known[:, kept], plan, log)
    raw = Finding(fit.pop("R"), fit.pop("low"), fit.pop("high"), together=False)
    result = Diagnosis(sums, known, raw, background, plan, log)
    far, steep = known & ~(fit.pop("shared") >= LEAST_SHARED), known & fit.pop("steep") & ~result.rejected
    causes = (
        (far, "even the nearest observations share little of the background's error, so R is an upper bound"),
        (
            steep & ~far,
            "the covariance still rises steeply at the nearest pairs, so R rests on the curve's shape",
        ),
    )
    for failed, cause in causes:
        result.doubt(
            failed, f"In {result.names(failed.any(axis=0))} {cause}. Denser observations would settle it."
        )
    result.variables |= fit
    result.attrs["distance_unit"] = sums.facts.distance_unit
    return result
