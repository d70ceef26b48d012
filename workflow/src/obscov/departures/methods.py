"""From sums to R: the methods of Desroziers and of Hollingsworth and Lönnberg, and their intervals."""

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import product_interval, scale, symmetrise, variances
from obscov.departures.assumptions import APART, OFF, allow
from obscov.departures.conditions import Plan
from obscov.departures.diagnosis import Diagnosis
from obscov.departures.pairs import DIFFERENCE_STEP
from obscov.departures.sums import AA, AB, BB, COUNT, MEAN_A, MEAN_B, Moments, Sums
from obscov.departures.variogram import (
    FEWEST_BINS,
    FEWEST_DOF,
    LEAST_SHARED,
    PAIRS_IN_BIN,
    Variogram,
    resampled_variance,
)
from obscov.errors import Log, TooFew, listed
from obscov.finding import Finding

DEFINITIONS = {
    "desroziers": f"R and its intervals allow for a system whose assumed variances were up to {OFF} times off.",
    "hollingsworth": "R holds the errors that neighbours do not share. Those they share count as the background's.",
}

PLAUSIBLE = (0.03, 5)  # the size of O-A over that of O-B, in any assimilation that has one unit for both
# An analysis lowers the departures' variance by at least that of its increments, and another background does not
# lower it. This share of the increments' variance divides the two cases.
LEAST_GAIN = 0.25

NEEDS = f"It takes {PAIRS_IN_BIN} pairs of one cycle and level in {FEWEST_BINS} bins of distance."
POINTS = 80  # at which the fitted curve is given
# R rests on the curve's shape if the semivariance of so many of the nearest pairs is this many times R.
NEAREST_PAIRS, STEEP = 200, 1.3


def _outer(x: Array, y: Array) -> Array:
    return x[..., :, None] * y[..., None, :]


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


def _with_variances(matrices: Array, values: Array) -> Array:
    return np.where(np.eye(values.shape[-1], dtype=bool), values[..., None], matrices)


@np.errstate(all="ignore")
def desroziers(sums: Sums, known: Array, plan: Plan, log: Log) -> Diagnosis:
    """R is the mean product of O-B and O-A (Desroziers et al., 2005), where it is `known` (stratum, channel).

    Its variances allow for what the system assumed, and its correlations stay as they are.
    """
    moments, counts = sums.moments, sums.moments.own(COUNT)
    weights = np.where(known, counts / np.maximum(counts - 1, 1), 0)
    ratio = np.sqrt((weights * moments.own(AA)).sum(axis=0) / (weights * moments.own(BB)).sum(axis=0))
    implausible = (ratio < PLAUSIBLE[0]) | (ratio > PLAUSIBLE[1])
    bb, ab, aa = (moments.own(product).sum(axis=0) for product in (BB, AB, AA))
    precision = counts.sum(axis=0) / bb
    no_closer = (ratio >= 1) | (precision @ (bb - aa) < LEAST_GAIN * precision @ (bb + aa - 2 * ab))
    no_closer &= no_closer.mean() > 0.5
    limits = list(statistic(moments))
    statistics = variances(limits[0])
    usable = known & (statistics > 0) & ~implausible & ~no_closer
    allowed = allow(sums, limits, usable, replace=plan.correlated != "distance")
    factors = np.where(usable, allowed.R / statistics, 1)
    scaled = (scale(matrices, np.sqrt(factors)) for matrices in limits)
    R, low, high = map(_with_variances, scaled, allowed[:3])
    raw = Finding(R, low, high, together=sums.facts.series and not plan.options.pool)
    result = Diagnosis(sums, known, raw, _covariance(moments, BB), plan, log, factors)
    result.variables["R_raw"] = result.where_known(_covariance(sums.plain.moments, AB))

    # A covariance may grow or shrink as its variances may. An analysis that takes the channels to be independent also
    # removes from it the share that it removes from O-A.
    shrinking = np.where(usable, np.clip(moments.own(AA) / moments.own(AB), 1 / OFF, 1), 1)
    least, most = (
        np.where(usable, np.maximum(end, 0) / allowed.R, 1) for end in (allowed.lowest, allowed.highest)
    )
    ends = [scale(R, np.sqrt(factor)) for factor in (least, most / shrinking)]
    low, high = R - np.hypot(R - low, R - np.minimum(*ends)), R + np.hypot(high - R, np.maximum(*ends) - R)
    bound = np.sqrt(_outer(allowed.highest, allowed.highest))
    low, high = np.fmax(low, -bound), np.fmin(high, bound)
    low, high = _with_variances(low, allowed.lowest), _with_variances(high, allowed.highest)
    result.widen(low, high, allowed.cause, doubted=allowed.cause == APART)
    if implausible.any():
        result.reject(
            implausible,
            f"O-A is {ratio[implausible][0]:.3g} times the size of O-B in {result.names(implausible)}. Are they in "
            "different units? R is off by that factor.",
        )
    elif no_closer.any():
        result.reject(
            no_closer,
            f"The analysis is no closer to the observations than the background in {result.names(no_closer)}. Are "
            "the two departures swapped, or both from a background, or were these observations not assimilated?",
        )
    if plan.options.pool:
        log.notes.append("Only variances were estimated: the covariances are set to 0.")
    return result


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
    variance, shared, nearest = np.full((3, len(total)), np.nan)
    group_pairs, group_means, group_squares = (binned.groups[..., k].T for k in (COUNT, MEAN_B, BB))
    for c, squares in enumerate(group_squares + group_pairs * group_means**2):
        fit = Variogram.fit(distance[:, c], group_pairs[c], squares)
        if fit is not None:
            n, reached = pairs[fit.bins, c], points <= DIFFERENCE_STEP * fit.distance[-1]
            nearest[c] = np.average(fit.semivariance, weights=n * (np.cumsum(n) - n < NEAREST_PAIRS))
            weights[fit.bins, c], variance[c] = fit.curve.to_intercept, fit.variance
            curve[:, c] = np.where(reached, total[c] - fit.curve.at(points), np.nan)
            shared[c] = fit.shared(fit.distance[0], total[c])

    # A covariance takes the mean of its two channels' weights, if the bins that it fills hold most of them.
    joint = (weights[:, :, None] + weights[:, None, :]) / 2 * (count > 0)
    R = np.nansum(joint * semicovariance, axis=0) / joint.sum(axis=0)
    R[(np.abs(joint.sum(axis=0) - 1) > 0.2) | np.isnan(_outer(variance, variance))] = np.nan

    diagonal = np.abs(variances(R))
    dof = np.minimum(2 * diagonal**2 / variance, values)
    spread, steep = np.sqrt(_outer(diagonal, diagonal)), nearest > STEEP * diagonal
    low, high = product_interval(R, spread, np.nan_to_num(np.sqrt(_outer(dof, dof)), nan=1))
    ceiling = 1.1 * np.sqrt(_outer(total, total))  # no error exceeds its departure
    high = np.minimum(high, np.maximum(R, ceiling))
    low[np.diag(steep)] = 0
    variables = {"distance": distance, "pairs": pairs.astype(int), "covariance": total - semivariance}
    variables |= {"curve": curve, "curve_distance": points}
    return {"R": R, "low": low, "high": high, "shared": shared, "steep": steep} | variables


def _variograms(sums: Sums) -> dict[str, Array]:
    """The fits of all strata."""
    bins = [moments for _, moments in sorted(sums.neighbours.items()) if moments.own(COUNT).any()]
    if len(bins) < FEWEST_BINS:
        raise TooFew(f"the observations lie at only {len(bins)} different distances from each other. {NEEDS}")
    fits, counts = [], sums.moments.own(COUNT)
    for s, total in enumerate(variances(_covariance(sums.moments, BB))):
        binned = Moments(*(np.array([one[s] for one in arrays]) for arrays in zip(*bins, strict=True)))
        fits.append(_follow_to_no_distance(binned, total, counts[s]))
    return {name: np.array([one[name] for one in fits]) for name in fits[0]}


def hollingsworth(sums: Sums, known: Array, plan: Plan, log: Log) -> Diagnosis:
    """R is the variance of O-B that even the nearest neighbours do not share (Hollingsworth & Lönnberg, 1986).

    That is the semivariance, half the mean square of two departures' difference, followed to no distance. Each
    cycle's large scales cancel from it.
    """
    fit = _variograms(sums)
    known, labels = known & (variances(fit["R"]) > 0), sums.labels()
    kept = known.any(axis=0)
    if not kept.any():
        raise TooFew(f"no channel has enough neighbours. {NEEDS}")
    if not kept.all():
        log.notes.append(f"Left out, with too few neighbours: {listed(labels[~kept])}. {NEEDS}")
        return hollingsworth(sums.only(np.flatnonzero(kept)), known[:, kept], plan, log)
    raw = Finding(fit.pop("R"), fit.pop("low"), fit.pop("high"), together=False)
    result = Diagnosis(sums, known, raw, _covariance(sums.moments, BB), plan, log)
    if sums.plain is not sums:
        result.variables["R_raw"] = result.where_known(_variograms(sums.plain)["R"])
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
