"""The errors' correlation against separation, from Desroziers' products of pairs, and the curve that follows it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.covariance.memory import THINNED
from obscov.departures.grids import BLOCKS, GROUPS
from obscov.departures.resampling import resampled_variance
from obscov.departures.tally import BIN, GROUP, TERMS
from obscov.noise.distance import REACH, fit_curves, is_settled

# A bin counts with this many pairs, and a fit needs this many bins. The nearest pairs are at least so many.
PAIRS_IN_BIN, FEWEST_BINS, NEAR_PAIRS = 20, 3, 500
MISFIT = 0.005  # no curve follows the true one more closely
LENGTH_STEP = 0.025  # between the lengths that are tried, in their logarithm
SIGNIFICANT = 3.5  # standard errors
# A length is given only if the mean correlation of all observations stays below this. The rest went with their mean.
MOST_SHARED = 0.1


@dataclass(frozen=True)
class Decay:
    """One channel's correlation in each bin of separation, and what was fitted to it."""

    bins: Array
    separation: Array  # the mean
    pairs: Array
    correlation: Array
    error: Array  # its standard error
    outcome: Literal["fitted", "none", "few", "vague", "beyond"] = "few"
    length: tuple[float, ...] = (np.nan,) * 3  # with its limits
    nugget: tuple[float, ...] = (np.nan,) * 3
    thinning: float = np.nan
    curve: tuple[Array, Array] | None = None  # separations, and the fitted correlation there

    @property
    def undershoots(self) -> bool:
        """True for a negative lobe, which an analysis leaves if it took correlated errors for independent."""
        return bool((self.correlation < -np.maximum(SIGNIFICANT * self.error, 0.02)).sum() > 1)


@np.errstate(all="ignore")
def fit_decay(cells: Array, terms: Array, count: float, bias: float, analysis_bias: float) -> Decay:
    """Fit a channel's part of the tally of pairs. It has `count` values, whose departures have these means.

    A bin's correlation is the product across its pairs over their own product, so that their chance size cancels.
    """
    bins, position = np.unique(cells[:, BIN], return_inverse=True)
    grouped = np.zeros((len(TERMS), GROUPS, len(bins)))
    grouped[:, cells[:, GROUP].astype(int), position] = terms.T
    group_pairs, _, b, a, group_own, group_across, _ = grouped
    for products in (group_own, group_across):
        products += bias * analysis_bias * group_pairs - analysis_bias * b - bias * a
    enough = (group_pairs[:BLOCKS].sum(axis=0) >= PAIRS_IN_BIN) & (group_own[:BLOCKS].sum(axis=0) > 0)
    pairs, separations, _, _, own, across, population = grouped[:, :BLOCKS, enough].sum(axis=1)
    r, rho, shares = separations / pairs, across / own, group_pairs[:, enough] / pairs
    influences = (group_across[:, enough] - rho * group_own[:, enough]) / own
    least = (1 - np.minimum(rho**2, 0.8)) ** 2 / pairs  # the variance with independent pairs
    variance = np.maximum(resampled_variance(influences, shares), least)
    decay = Decay(bins[enough], r, pairs, rho, np.sqrt(variance))
    if len(r) < FEWEST_BINS:
        return decay

    def mean_correlation(weights: Array) -> tuple[float, float]:
        """A weighted mean over the bins, and its standard error."""
        weights = weights / weights.sum()
        resampled = float(resampled_variance(influences @ weights, shares @ weights))
        return rho @ weights, max(resampled, least @ weights**2) ** 0.5

    weights, left_out = 1 / (variance + MISFIT**2), rho - influences / np.maximum(1 - shares, 0.05)
    lengths = np.exp(np.arange(np.log(r[0] / 4), np.log(20 * r[-1]), LENGTH_STEP))
    fit = fit_curves(r, np.vstack([rho, left_out]), weights, lengths)
    near, near_error = mean_correlation(pairs * (np.cumsum(pairs) - pairs < NEAR_PAIRS))
    along_curve, error = mean_correlation(fit.at(r) * weights)
    significant = along_curve > SIGNIFICANT * error
    if not significant and near + Z * near_error < THINNED:
        return replace(decay, outcome="none", nugget=(1.0, np.nan, np.nan), thinning=0.0)

    def with_limits(values: Array) -> Array:
        """The mean over the curves of their `values` (row, curve), and its limits."""
        means, group_shares = (fit.chances * values).sum(axis=1), shares @ weights / weights.sum()
        resampled = resampled_variance((1 - group_shares) * (means[0] - means[1:]), group_shares)
        between_curves = fit.chances[0] @ (values[0] - means[0]) ** 2
        return means[0] + Z * np.sqrt(resampled + between_curves) * np.array([0, -1, 1])

    length, nugget = (
        np.exp(with_limits(np.log(fit.lengths)[None])),
        np.clip(with_limits(1 - fit.heights), 0, 1),
    )
    if REACH * length[0] > r[-1] or fit.at(r) @ population > MOST_SHARED * count**2 / 2:
        return replace(decay, outcome="beyond" if near > Z * near_error else "few")
    if not (significant and is_settled(length, r[-1])):
        return replace(decay, outcome="vague" if significant else "few")
    points = np.append(0, np.geomspace(length[0] / 30, 10 * length[0], 80))
    curve = fit.at(points)
    decay = replace(
        decay, outcome="fitted", length=tuple(length), nugget=tuple(nugget), curve=(points, curve)
    )
    return replace(decay, thinning=float(np.interp(-THINNED, -curve, points)))
