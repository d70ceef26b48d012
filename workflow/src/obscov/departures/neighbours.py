"""Pairs of reports, in bins of their distance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from obscov.arrays import Array
from obscov.departures.grids import Grid

# Bin k holds the distances from STEP^k to STEP^(k+1). They are the same for every file, so that their sums merge.
STEP = 2**0.5
MOST_BINS = 26
# A bin takes at most this many pairs from one file, and fewer with many channels.
MOST_PAIRS, FEWEST_PAIRS, MOST_PRODUCTS = 100_000, 2_000, 3e8
# Places nearer than this share of the domain are one instrument, whose errors are not independent.
SAME_PLACE = 1e-6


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
