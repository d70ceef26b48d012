"""The errors' correlation against separation, from Desroziers' products of pairs, and the curve that follows it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.kernels import matern
from obscov.covariance.memory import THINNED
from obscov.departures.resampling import resampled_variance
from obscov.departures.sums import BLOCKS, GROUPS
from obscov.departures.tally import BIN, GROUP
from obscov.noise.correlated import Z

# A bin counts with this many pairs, and a fit needs this many bins. The nearest pairs are at least so many.
PAIRS_IN_BIN, FEWEST_BINS, NEAR_PAIRS = 20, 3, 500
MISFIT = 0.005  # no curve follows the true one more closely
LENGTH_STEP = 0.025  # between the lengths that are tried, in their logarithm
CLEAR = 3.5  # standard errors, from which on a correlation is no chance
# A length is given if pairs reach this many times as far, and its interval spans less than this factor,
REACH, WIDEST = 1.5, 10
# and if it leaves the mean correlation of all the observations below this. The rest went with their mean.
MOST_SHARED = 0.1

Outcome = Literal["fitted", "none", "few", "vague", "beyond"]


@dataclass(frozen=True)
class Decay:
    """Of one channel. The arrays have a value for each bin."""

    outcome: Outcome
    bins: Array
    separation: Array  # the mean
    pairs: Array
    correlation: Array
    error: Array  # its standard error
    length: tuple[float, ...] = (np.nan,) * 3  # with its limits
    nugget: tuple[float, ...] = (np.nan,) * 3
    thinning: float = np.nan
    curve: tuple[Array, Array] | None = None  # separations, and the fitted correlation there

    @property
    def undershoots(self) -> bool:
        """An analysis that took the errors for independent draws to their large scales, and leaves such a lobe."""
        return bool((self.correlation < -np.maximum(CLEAR * self.error, 0.02)).sum() > 1)


def _fits(r: Array, values: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """The lengths, the curves (curve, bin), and each one's height and chance in each row of the values."""
    lengths = np.exp(np.arange(np.log(r[0] / 4), np.log(20 * r[-1]), LENGTH_STEP))
    curves = matern(r / lengths[:, None]).reshape(-1, len(r))
    along, norm = values * weights @ curves.T, curves**2 @ weights
    heights = np.clip(along / norm, 0, 1)
    misfit = (values**2 @ weights)[:, None] - heights * (2 * along - heights * norm)
    least = misfit.min(axis=1, keepdims=True)
    chances = np.exp((least - misfit) / (2 * max(1, least[0, 0] / (len(r) - 2))))
    return lengths, curves, heights, chances / chances.sum(axis=1, keepdims=True)


@np.errstate(all="ignore")
def decay(cells: Array, terms: Array, values: float, bias: float, analysis_bias: float) -> Decay:
    """From a channel's part of the tally of pairs, the number of its values, and the means of its departures.

    A bin's correlation is the product across its pairs over their own product, so the luck of their size cancels.
    Curves of every shape and length are fitted by least squares, and averaged by their likelihood.
    """
    bins, where = np.unique(cells[:, BIN], return_inverse=True)
    grouped = np.zeros((terms.shape[1], GROUPS, len(bins)))
    grouped[:, cells[:, GROUP].astype(int), where] = terms.T
    grouped[4:6] += bias * analysis_bias * grouped[0] - analysis_bias * grouped[2] - bias * grouped[3]
    totals = grouped[:, :BLOCKS].sum(axis=1)
    enough = (totals[0] >= PAIRS_IN_BIN) & (totals[4] > 0)
    (pairs, apart, _, _, own, across, population), grouped = totals[:, enough], grouped[..., enough]
    r, rho, shares = apart / pairs, across / own, grouped[0] / pairs
    pulls, least = (grouped[5] - rho * grouped[4]) / own, (1 - np.minimum(rho**2, 0.8)) ** 2 / pairs
    variance = np.maximum(resampled_variance(pulls, shares), least)
    found = Decay("few", bins[enough], r, pairs, rho, np.sqrt(variance))
    if len(r) < FEWEST_BINS:
        return found

    def mean(weights: Array) -> tuple[float, float]:
        """Of the correlations, with its standard error."""
        weights = weights / weights.sum()
        spread = max(float(resampled_variance(pulls @ weights, shares @ weights)), least @ weights**2)
        return rho @ weights, spread**0.5

    weights = 1 / (variance + MISFIT**2)
    left_out = rho - pulls / np.maximum(1 - shares, 0.05)
    lengths, curves, heights, chances = _fits(r, np.vstack([rho, left_out]), weights)
    curve, chance, logs = (
        chances[0] * heights[0] @ curves,
        chances[0],
        np.log(np.resize(lengths, len(curves))),
    )
    (near, doubt), (seen, error) = (
        mean(pairs * (np.cumsum(pairs) - pairs < NEAR_PAIRS)),
        mean(curve * weights),
    )
    if not seen > CLEAR * error and near + Z * doubt < THINNED:
        return replace(found, outcome="none", nugget=(1, np.nan, np.nan), thinning=0)
    own_share = shares @ weights / weights.sum()

    def limits(x: Array) -> Array:
        """Of a number that each curve has in each row."""
        means = (chances * x).sum(axis=1)
        spread = resampled_variance((1 - own_share) * (means[0] - means[1:]), own_share)
        return means[0] + Z * np.sqrt(spread + chance @ (x[0] - means[0]) ** 2) * np.array([0, -1, 1])

    length, nugget = np.exp(limits(logs[None])), np.clip(limits(1 - heights), 0, 1)
    if REACH * length[0] > r[-1] or curve @ population > MOST_SHARED * values**2 / 2:
        return replace(found, outcome="beyond" if near > Z * doubt else "few")
    if not (seen > CLEAR * error and length[2] < WIDEST * length[1]):
        return replace(found, outcome="vague" if seen > CLEAR * error else "few")
    points = np.concatenate([[0], np.geomspace(length[0] / 30, 10 * length[0], 80)])
    fine = chance * heights[0] @ matern(points / lengths[:, None]).reshape(len(curves), -1)
    thinning = float(np.interp(-THINNED, -fine, points))
    return replace(
        found,
        outcome="fitted",
        length=tuple(length),
        nugget=tuple(nugget),
        thinning=thinning,
        curve=(points, fine),
    )
