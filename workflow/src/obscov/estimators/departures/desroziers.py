"""Desroziers' estimate from the sums, for all strata at once."""

from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.repair import symmetrise, variances
from obscov.data.finding import Finding
from obscov.data.sums import AA, AB, BB, COUNT, MEAN_A, MEAN_B, Sums
from obscov.estimators.departures.resampling import FEWEST_DOF, resampled_variance


@dataclass(frozen=True)
class DesroziersFinding(Finding):
    """Matrices are (stratum, channel, channel)."""

    count: Array
    background: Array  # the covariance of observation minus background
    analysis: Array  # and of observation minus analysis
    bias: Array  # (stratum, channel)
    analysis_bias: Array


def outer(x: Array, y: Array) -> Array:
    return x[..., :, None] * y[..., None, :]


def product_variance(R: Array, B: Array, A: Array) -> Array:
    """Of one symmetrised product of Gaussian departures, whose covariances are B, A and, between them, R."""
    r, b, a = map(variances, (R, B, A))
    return (symmetrise(outer(a, b)) + A * B + outer(r, r) + R**2) / 2


@np.errstate(all="ignore")
def solve(sums: Sums) -> DesroziersFinding:
    """Each pair's own means are removed, and the divisor is one less than its count.

    An interval is that of independent Gaussian values, unless resampling says that a channel's are worth fewer. A
    covariance is worth the geometric mean of what its two channels are.
    """
    count = sums.pairs[..., COUNT]
    dof = np.where(count > 1, count - 1, np.nan)
    B, R, A = (symmetrise(sums.pairs[..., k]) / dof for k in (BB, AB, AA))
    n, bias, analysis_bias = (variances(sums.pairs[..., k]) for k in (COUNT, MEAN_B, MEAN_A))

    own = np.moveaxis(sums.groups, 1, 0)
    products = own[..., AB] + own[..., COUNT] * (own[..., MEAN_B] - bias) * (own[..., MEAN_A] - analysis_bias)
    shares = np.nan_to_num(own[..., COUNT] / n)
    pulls = np.nan_to_num((products - shares * variances(sums.pairs[..., AB])) / n)
    variance = product_variance(R, B, A)
    inflation = np.sqrt(np.fmax(1, resampled_variance(pulls, shares) * (n - 1) / variances(variance)))
    worth = np.maximum(dof / outer(inflation, inflation), np.minimum(dof, FEWEST_DOF))
    spread = np.sqrt(np.maximum(variance - R**2, R**2))
    low, high = product_interval(R, spread, np.nan_to_num(worth, nan=1))
    means = (np.where(n > 0, mean, np.nan) for mean in (bias, analysis_bias))
    return DesroziersFinding(R, low, high, count.astype(np.int64), B, A, *means)
