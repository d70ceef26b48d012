"""R from observation minus background and observation minus analysis (Desroziers et al., 2005)."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.repair import symmetrise, variances
from obscov.data.finding import Finding
from obscov.departures.finding import Strata, StrataFinding, background_variables
from obscov.departures.resampling import FEWEST_DOF, resampled_variance
from obscov.departures.sums import AA, AB, BB, COUNT, MEAN_A, MEAN_B, Sums
from obscov.log import Log, listed
from obscov.methods.base import Method, Problem

# O-A over O-B lies within these in any assimilation that has one unit for both.
PLAUSIBLE = (0.03, 5)
ALIKE = 0.25


@dataclass(frozen=True)
class DesroziersFit(Finding):
    """Matrices are (stratum, channel, channel)."""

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
def solve(sums: Sums) -> DesroziersFit:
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
    return DesroziersFit(R, low, high, B, A, *means, count=count.astype(np.int64))


def _warn_of_sizes(strata: Strata, count: Array, background: Array, analysis: Array, log: Log) -> None:
    """From the variances (stratum, channel) of the two departures."""
    b, a = (np.where(strata.known, count * part, 0).sum(axis=0) for part in (background, analysis))
    ratio, channels = np.sqrt(a / b), np.array(strata.sums.labels(), object)
    if (odd := (ratio < PLAUSIBLE[0]) | (ratio > PLAUSIBLE[1])).any():
        log.warnings.append(
            f"Observation minus analysis is {ratio[odd][0]:.3g} times the size of observation minus background in "
            f"{listed(channels[odd])}. Are they in different units, such as Pa and hPa? R is off by that factor."
        )
    elif (worse := (ratio >= 1) | alike(strata.sums)).mean() > 0.5:
        log.warnings.append(
            f"The analysis is no closer to the observations than the background in {listed(channels[worse])}. Are the "
            "two departures swapped, or both from a background, or were these observations not assimilated?"
        )


def alike(sums: Sums) -> bool:
    """Whether the two departures are about as large as each other, for all that they differ.

    An analysis lowers their variance by at least that of its increments, and another background does not lower it.
    """
    b, ab, a = (variances(sums.pairs[..., k]).sum(axis=0) for k in (BB, AB, AA))
    weights = sums.counts.sum(axis=0) / np.where(b > 0, b, np.inf)
    return bool(weights @ (b - a) < ALIKE * weights @ (b + a - 2 * ab))


class Desroziers(Method):
    """R is the mean product of the two departures."""

    kind: Literal["desroziers"] = "desroziers"

    needs: ClassVar = {"departures"}
    plot = "departures"

    def fit(self, data: Strata, problem: Problem) -> StrataFinding:
        fit, pooled = solve(data.sums), problem.structure == "diagonal"
        if pooled:
            problem.log.notes.append("Only variances were estimated: the covariances are set to 0.")
        _warn_of_sizes(
            data, data.sums.counts, variances(fit.background), variances(fit.analysis), problem.log
        )
        variables = background_variables(fit.background - fit.R, fit.bias, data.known)
        variables["analysis_bias"] = ("channel",), fit.analysis_bias, "mean of observation minus analysis"
        return StrataFinding(
            *(fit.R, fit.low, fit.high, data, variables),
            count=fit.count,
            stand_ins=variances(fit.background),
            together=data.sums.facts.series and not pooled,
        )
