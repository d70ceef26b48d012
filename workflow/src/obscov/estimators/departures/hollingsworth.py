"""R from observation minus background alone (Hollingsworth & Lönnberg, 1986).

The background's errors are correlated over a distance, and the observations' are taken not to be. So the covariance
of two departures, followed to no distance at all, falls short of their variance by R. That shortfall is computed as
half the mean square of their difference, from which the luck of each cycle's large scales cancels.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from obscov.arrays import Array
from obscov.covariance.confidence import product_interval
from obscov.covariance.repair import variances
from obscov.data.finding import Finding
from obscov.data.sums import BB, COUNT, MEAN_B
from obscov.estimators.departures.desroziers import outer
from obscov.estimators.departures.grids import Grid
from obscov.estimators.departures.resampling import resampled_variance

# Bin k holds the distances from STEP^k to STEP^(k+1). They are the same for every file, so that their sums merge.
STEP = 2**0.5
MOST_BINS = 26
# A bin takes at most this many pairs from one file, and fewer with many channels.
MOST_PAIRS, FEWEST_PAIRS, MOST_PRODUCTS = 100_000, 2_000, 3e8
# Places nearer than this share of the domain are one instrument, whose errors are not independent.
SAME_PLACE = 1e-6
# A bin enters the fit with this many pairs, and the fit needs this many bins.
PAIRS_IN_BIN, FEWEST_BINS = 10, 4
# Larger scales say nothing of R, and would bend the curve. So it reaches this many times as far as the nearest pairs.
REACH, NEAR_PAIRS = 12, 500
# No curve follows the true one to better than this share of its rise.
MISFIT = 0.04
LENGTHS = 60
# A fitted background below this share of the departures' variance may be mere chance.
FAINT = 0.1


def _shapes(r: Array) -> Array:
    """Correlations of Matérn's family, from rough to smooth: orders 1/2, 3/2 and 5/2, and the Gaussian."""
    rough = [np.exp(-r), (1 + 2 * r) * np.exp(-2 * r), (1 + 3 * r + 3 * r**2) * np.exp(-3 * r)]
    return np.array([*rough, np.exp(-(r**2))])


def _pairs(places: Array, radius: float, wanted: int) -> Array:
    """The pairs within the radius, among as many of the first places as give about the number `wanted`."""
    count = min(len(places), 2000)
    while True:
        tree = KDTree(places[:count])
        near = (tree.count_neighbors(tree, radius) - count) / 2
        if near >= wanted / 2 or count == len(places):
            break
        count = min(len(places), int(count * min(4, np.sqrt(wanted / max(near, 1)))))
    if near > wanted:
        tree = KDTree(places[: int(count * np.sqrt(wanted / near))])
    return tree.query_pairs(radius, output_type="ndarray")


def _extent(places: Array) -> float:
    known = places[np.isfinite(places).all(axis=1)]
    return float(np.linalg.norm(np.ptp(known, axis=0))) if len(known) else 0


def bins(places: Array) -> range:
    """The numbers of the bins that these places can fill, from half their extent downwards."""
    if not (extent := _extent(places)):
        return range(0)
    top = int(np.floor(np.log(extent / 2) / np.log(STEP)))
    return range(top, top - MOST_BINS, -1)


def differences(grid: Grid, places: Array, layers: Array, among: range) -> Iterator[tuple[int, Grid]]:
    """Each bin's number, and the differences over √2 of the pairs of reports in it.

    `places` (report, axis) and `layers` (report) belong to the grid's reports. Pairs lie within one layer. The root of
    a pair's distance stands as its `assumed` deviation, so that the sums hold the mean distance.
    """
    order = np.random.default_rng(0).permutation(np.flatnonzero(np.isfinite(places).all(axis=1)))
    extent = _extent(places)
    points = np.column_stack([places, 4 * extent * layers])[order]
    wanted = int(np.clip(MOST_PRODUCTS / len(grid.channels) ** 2, FEWEST_PAIRS, MOST_PAIRS))
    for k in (k for k in bins(places) if k in among):
        pairs = _pairs(points, STEP ** (k + 1), wanted)
        distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
        if not (distances > SAME_PLACE * extent).any():
            return
        if (inside := distances > STEP**k).any():
            i, j = order[pairs[inside]].T
            present, halved = grid.present[i] & grid.present[j], (grid.omb[i] - grid.omb[j]) * 0.5**0.5
            distance = np.broadcast_to(np.sqrt(distances[inside])[:, None], present.shape)
            paired = replace(grid, rows=grid.rows[i], present=present, omb=halved, oma=None, assumed=distance)
            yield k, paired


@dataclass(frozen=True)
class HollingsworthFinding(Finding):
    background: Array  # the covariance of observation minus background
    distance: Array  # (bin, channel), the mean
    pairs: Array  # (bin, channel)
    covariance: Array  # (bin, channel)
    curve: Array  # (point, channel), the fitted covariance at `curve_distance`
    curve_distance: Array
    seen: Array  # (channel), the fitted correlation of the background's errors at the nearest bin


def _fit(r: Array, half: Array, pairs: Array, points: Array) -> tuple[Array, float, Array]:
    """The weights that take the half squares to no distance, the variance between the curves, and their mean.

    Every shape and length is fitted by least squares, and they are averaged by their likelihood.
    """
    start = np.average(half[:3], weights=pairs[:3])
    level = np.maximum(np.where(pairs > 100, half, start), 1e-6 * half.max())
    weight = 1 / (4 * level**2 / pairs + (MISFIT * np.maximum(level - start, 0.1 * start)) ** 2)
    lengths = np.geomspace(r[0], 4 * r[-1], LENGTHS)[:, None]
    rise = 1 - _shapes(r / lengths).reshape(-1, len(r))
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
    curves = starts[:, None] + slopes[:, None] * (1 - _shapes(points / lengths).reshape(-1, len(points)))
    return chance @ to_start, float(chance @ (starts - chance @ starts) ** 2), chance @ curves


@np.errstate(all="ignore")
def solve(whole: Array, pairs: Array, groups: Array, distances: Array) -> HollingsworthFinding:
    """From one stratum's moments of the departures, and those of the differences with the bins as first axis."""
    p, count = len(whole), pairs[..., COUNT]
    half = pairs[..., BB] / count + pairs[..., MEAN_B] * pairs[..., MEAN_B].swapaxes(1, 2)
    background = whole[..., BB] / (whole[..., COUNT] - 1)
    total = variances(background)
    number, own = variances(count), variances(half)
    r = distances[..., 1] / distances[..., 0]
    points = np.concatenate([[0], np.geomspace(np.fmin.reduce(r, None) / 2, np.fmax.reduce(r, None), 80)])
    weights, doubt = np.zeros((len(pairs), p)), np.full(p, np.nan)
    curve, seen = np.full((len(points), p), np.nan), np.full(p, np.nan)
    for i in range(p):
        bins = np.flatnonzero((number[:, i] >= PAIRS_IN_BIN) & (own[:, i] > 0))
        if len(bins) >= FEWEST_BINS:
            near = r[bins[np.argmax(np.cumsum(number[bins, i]) >= NEAR_PAIRS)], i]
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
    return HollingsworthFinding(R, low, high, background, r, number, total - own, curve, points, seen)
