"""R from observation minus background alone (Hollingsworth & Lönnberg, 1986).

The background's errors are correlated over a distance, and the observations' are taken not to be. So the covariance
of two departures, followed to no distance at all, falls short of their variance by R. That shortfall is computed as
half the mean square of their difference, from which the luck of each cycle's large scales cancels.
"""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.kernels import matern
from obscov.covariance.repair import variances
from obscov.data.finding import Finding
from obscov.departures.desroziers import outer
from obscov.departures.finding import Strata, StrataFinding, background_variables
from obscov.departures.neighbours import STEP
from obscov.departures.resampling import resampled_variance
from obscov.departures.sums import BB, COUNT, MEAN_B, WHOLE, Sums
from obscov.errors import TooFew
from obscov.log import listed
from obscov.methods.base import Method, Problem

# A bin enters the fit with this many pairs, and the fit needs this many bins.
PAIRS_IN_BIN, FEWEST_BINS = 10, 4
# Larger scales say nothing of R, and would bend the curve. So it reaches this many times as far as the nearest pairs.
REACH, NEAR_PAIRS, NEAREST_PAIRS = 12, 500, 200
# No curve follows the true one to better than this share of its rise.
MISFIT = 0.04
LENGTHS = 60
# A fitted background below this share of the departures' variance may be mere chance.
FAINT = 0.1
# Below this correlation of the background's errors between the nearest observations, R rests on the curve's shape.
SEEN = 0.5
# And so it does if those differ by this many times R. The background may then be rough enough to explain it all.
STEEP = 1.3


@dataclass(frozen=True)
class HollingsworthFit(Finding):
    background: Array  # the covariance of observation minus background
    distance: Array  # (bin, channel), the mean
    pairs: Array  # (bin, channel)
    covariance: Array  # (bin, channel)
    curve: Array  # (point, channel), the fitted covariance at `curve_distance`
    curve_distance: Array
    seen: Array  # (channel), the fitted correlation of the background's errors at the nearest bin
    steep: Array  # (channel), whether the nearest pairs differ by much more than R


def _fit(r: Array, half: Array, pairs: Array, points: Array) -> tuple[Array, float, Array]:
    """The weights that take the half squares to no distance, the variance between the curves, and their mean.

    Every shape and length is fitted by least squares, and they are averaged by their likelihood.
    """
    start = np.average(half[:3], weights=pairs[:3])
    level = np.maximum(np.where(pairs > 100, half, start), 1e-6 * half.max())
    weight = 1 / (4 * level**2 / pairs + (MISFIT * np.maximum(level - start, 0.1 * start)) ** 2)
    lengths = np.geomspace(r[0], 4 * r[-1], LENGTHS)[:, None]
    rise = 1 - matern(r / lengths).reshape(-1, len(r))
    mean = rise @ weight / weight.sum()
    to_slope = weight * (rise - mean[:, None])
    to_slope /= np.maximum((to_slope * rise).sum(axis=1, keepdims=True), 1e-300)
    to_slope[to_slope @ half < 0] = 0
    to_start = weight / weight.sum() - mean[:, None] * to_slope
    starts, slopes = to_start @ half, to_slope @ half
    misfit = (half - starts[:, None] - slopes[:, None] * rise) ** 2 @ weight
    misfit[starts < 0] += 1e3 * (1 + misfit.min())
    chance = np.exp((misfit.min() - misfit) / (2 * max(1, misfit.min() / (len(r) - 3))))
    chance /= chance.sum()
    curves = starts[:, None] + slopes[:, None] * (1 - matern(points / lengths).reshape(-1, len(points)))
    return chance @ to_start, float(chance @ (starts - chance @ starts) ** 2), chance @ curves


@np.errstate(all="ignore")
def solve(whole: Array, pairs: Array, groups: Array, distances: Array) -> HollingsworthFit:
    """From one stratum's moments of the departures, and those of the differences with the bins as first axis."""
    p, count = len(whole), pairs[..., COUNT]
    half = pairs[..., BB] / count + pairs[..., MEAN_B] * pairs[..., MEAN_B].swapaxes(1, 2)
    background = whole[..., BB] / (whole[..., COUNT] - 1)
    total = variances(background)
    number, own = variances(count), variances(half)
    r = distances[..., 1] / distances[..., 0]
    points = np.concatenate([[0], np.geomspace(np.fmin.reduce(r, None) / 2, np.fmax.reduce(r, None), 80)])
    weights, doubt = np.zeros((len(pairs), p)), np.full(p, np.nan)
    curve, (seen, nearest) = np.full((len(points), p), np.nan), np.full((2, p), np.nan)
    for i in range(p):
        bins = np.flatnonzero((number[:, i] >= PAIRS_IN_BIN) & (own[:, i] > 0))
        if len(bins) >= FEWEST_BINS:
            near = r[bins[np.argmax(np.cumsum(number[bins, i]) >= NEAR_PAIRS)], i]
            first = bins[np.cumsum(number[bins, i]) - number[bins, i] < NEAREST_PAIRS]
            nearest[i] = np.average(own[first, i], weights=number[first, i])
            bins = bins[: max(2 * FEWEST_BINS, np.count_nonzero(r[bins, i] <= REACH * near))]
            weights[bins, i], doubt[i], fitted = _fit(r[bins, i], own[bins, i], number[bins, i], points)
            curve[:, i] = np.where(points <= STEP * r[bins[-1], i], total[i] - fitted, np.nan)
            seen[i] = np.interp(r[bins[0], i], points, curve[:, i]) / max(curve[0, i], FAINT * total[i])

    shared = (weights[:, :, None] + weights[:, None, :]) / 2 * (count > 0)
    R = np.nansum(shared * half, axis=0) / shared.sum(axis=0)
    R[(np.abs(shared.sum(axis=0) - 1) > 0.2) | np.isnan(outer(doubt, doubt))] = np.nan

    squares = groups[..., BB] + groups[..., COUNT] * groups[..., MEAN_B] ** 2
    shares = np.nan_to_num(groups[..., COUNT] / number[:, None])
    pulls = np.nansum(weights[:, None] * (squares / number[:, None] - shares * own[:, None]), axis=0)
    sizes = np.abs(weights)[:, None]
    variance = (
        resampled_variance(pulls, np.nan_to_num((sizes * shares).sum(axis=0) / sizes.sum(axis=0))) + doubt
    )
    diagonal = np.abs(variances(R))
    worth = np.sqrt(np.minimum(2 * diagonal**2 / variance, variances(whole[..., COUNT])))
    low, high = product_interval(
        R, np.sqrt(outer(diagonal, diagonal)), np.nan_to_num(outer(worth, worth), nan=1)
    )
    # No error can be larger than the departure that holds it.
    high = np.minimum(high, np.maximum(R, 1.1 * np.sqrt(outer(total, total))))
    low[np.diag(steep := nearest > STEEP * diagonal)] = 0
    return HollingsworthFit(R, low, high, background, r, number, total - own, curve, points, seen, steep)


def _fitted(sums: Sums, whole: Array) -> list[HollingsworthFit]:
    """For each stratum, over all the bins that any has."""
    filled = sums.counts.sum(axis=1)
    numbers = sorted(
        {
            int(stratum[-1])
            for stratum, any_ in zip(sums.strata, filled, strict=True)
            if any_ and stratum[-1] != WHOLE
        }
    )
    if len(numbers) < FEWEST_BINS:
        raise TooFew(
            f"observations of one cycle, level and channel lie at only {len(numbers)} different distances from each "
            f"other, and the method needs {FEWEST_BINS}."
        )
    position, fits = {stratum: s for s, stratum in enumerate(sums.strata)}, []
    for s in whole:
        rows = np.array([position.get((*sums.strata[s][:-1], str(k)), -1) for k in numbers])
        parts = [values[rows] for values in (sums.pairs, sums.groups, sums.assumed)]
        for part in parts:
            part[rows < 0] = 0
        fits.append(solve(sums.pairs[s], *parts))
    return fits


class Hollingsworth(Method):
    """R is the part of the departures' variance that even the nearest neighbours do not share."""

    kind: Literal["hollingsworth"] = "hollingsworth"

    needs: ClassVar = {"departures"}
    plot = "departures"

    def fit(self, data: Strata, problem: Problem) -> StrataFinding:
        (sums, whole, known), log = data, problem.log
        fits = _fitted(sums, whole)
        known = known & (np.array([variances(fit.R) for fit in fits]) > 0)
        needs = (
            f"The method needs {PAIRS_IN_BIN} pairs of observations, of one cycle and level, in each of "
            f"{FEWEST_BINS} bins of distance."
        )
        if not known.any():
            raise TooFew(f"no channel has enough neighbours. {needs}")
        if not (kept := known.any(axis=0)).all():
            log.warnings.append(
                f"Left out, with too few neighbours: {listed(np.array(sums.labels())[~kept])}. {needs}"
            )
            sums, known = sums.only(np.flatnonzero(kept)), known[:, kept]
            fits = _fitted(sums, whole)

        def stacked(name: str) -> Array:
            return np.array([getattr(fit, name) for fit in fits])

        moments, unit, binned = sums.pairs[whole], sums.facts.distance_unit, ("bin", "channel")
        count = moments[..., COUNT].astype(np.int64)
        bias = np.where(variances(count) > 0, variances(moments[..., MEAN_B]), np.nan)
        variables = background_variables(stacked("background") - stacked("R"), bias, known) | {
            "distance": (binned, stacked("distance"), f"mean distance of the bin's pairs, in {unit}"),
            "pairs": (
                binned,
                stacked("pairs").astype(np.int64),
                "number of pairs of observations in the bin",
            ),
            "covariance": (binned, stacked("covariance"), "covariance of observation minus background"),
            "curve": (("point", "channel"), stacked("curve"), "the fitted covariance"),
            "curve_distance": (("point",), stacked("curve_distance"), f"distance, in {unit}"),
        }
        if (far := (known & ~(stacked("seen") >= SEEN)).any(axis=0)).any():
            log.warnings.append(
                f"In {listed(np.array(sums.labels())[far])} even the nearest observations share little of the "
                "background's error, so part of that may count as R. Take R as an upper bound, and look at the --plot."
            )
        if (steep := (known & stacked("steep")).any(axis=0) & ~far).any():
            log.warnings.append(
                f"In {listed(np.array(sums.labels())[steep])} the covariance still rises steeply between the nearest "
                "observations, so R rests on the curve's shape, and may be the background's alone. Its interval "
                "reaches down to 0."
            )
        log.notes.append(
            "Errors that neighbours share count as the background's, and what the background misses between the "
            "nearest observations counts as R."
        )
        R, low, high = map(stacked, ("R", "low", "high"))
        strata, attrs = Strata(sums, whole, known), {"distance_unit": unit}
        return StrataFinding(R, low, high, strata, variables, attrs, count=count, together=False)
