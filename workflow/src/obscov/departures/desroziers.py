"""R from observation minus background and observation minus analysis (Desroziers et al., 2005)."""

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import product_interval, symmetrise, variances
from obscov.departures.moments import AA, AB, BB, COUNT, MEAN_A, MEAN_B, Moments
from obscov.departures.plan import Plan
from obscov.departures.resampling import FEWEST_DOF, resampled_variance
from obscov.departures.stratified import Stratified
from obscov.departures.sums import Sums
from obscov.finding import Finding
from obscov.log import Log

# The size of O-A over that of O-B lies within these in any assimilation that has one unit for both.
PLAUSIBLE = (0.03, 5)
# An analysis lowers the departures' variance by at least that of its increments, and another background does not
# lower it. This share of the increments' variance divides the two cases.
LEAST_GAIN = 0.25


def outer(x: Array, y: Array) -> Array:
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
    product_variance = (symmetrise(outer(a, b)) + A * B + outer(r, r) + R**2) / 2

    n, groups = moments.own(COUNT), np.moveaxis(moments.groups, 1, 0)
    offsets = (groups[..., MEAN_B] - moments.own(MEAN_B)) * (groups[..., MEAN_A] - moments.own(MEAN_A))
    shares = np.nan_to_num(groups[..., COUNT] / n)
    influences = np.nan_to_num(
        (groups[..., AB] + groups[..., COUNT] * offsets - shares * moments.own(AB)) / n
    )
    inflation = resampled_variance(influences, shares) * (n - 1) / variances(product_variance)

    dof, factors = moments.pairs[..., COUNT] - 1, np.sqrt(np.fmax(1, inflation))
    effective_dof = np.maximum(dof / outer(factors, factors), np.minimum(dof, FEWEST_DOF))
    return R, *product_interval(R, np.sqrt(np.maximum(product_variance - R**2, R**2)), effective_dof)


def _warn_of_sizes(result: Stratified, known: Array) -> None:
    moments = result.sums.moments
    counts = moments.own(COUNT)
    weights = np.where(known, counts / np.maximum(counts - 1, 1), 0)
    ratio = np.sqrt((weights * moments.own(AA)).sum(axis=0) / (weights * moments.own(BB)).sum(axis=0))
    implausible = (ratio < PLAUSIBLE[0]) | (ratio > PLAUSIBLE[1])
    bb, ab, aa = (moments.own(product).sum(axis=0) for product in (BB, AB, AA))
    precision = counts.sum(axis=0) / bb
    no_closer = (ratio >= 1) | (precision @ (bb - aa) < LEAST_GAIN * precision @ (bb + aa - 2 * ab))
    if implausible.any():
        result.log.warnings.append(
            f"Observation minus analysis is {ratio[implausible][0]:.3g} times the size of observation minus background "
            f"in {result.names(implausible)}. Are they in different units, such as Pa and hPa? R is off by that factor."
        )
    elif no_closer.mean() > 0.5:
        result.log.warnings.append(
            f"The analysis is no closer to the observations than the background in {result.names(no_closer)}. Are the "
            "two departures swapped, or both from a background, or were these observations not assimilated?"
        )


def desroziers(sums: Sums, known: Array, plan: Plan, log: Log) -> Stratified:
    """R is the mean product of the two departures. `known` (stratum, channel) says where there are enough values."""
    result, pooled = Stratified(sums, plan, log), plan.options.pool
    if pooled:
        log.notes.append("Only variances were estimated: the covariances are set to 0.")
    _warn_of_sizes(result, known)
    background, together = _covariance(sums.moments, BB), sums.facts.series and not pooled
    finding = Finding(*statistic(sums.moments), stand_ins=variances(background), together=together)
    result.add_estimate(finding, background, known)
    return result
