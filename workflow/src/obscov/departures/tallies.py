"""One cycle's tallies: of its values against a key, and of its pairs against their separation."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from obscov.arrays import Array
from obscov.departures.data import Departures
from obscov.departures.grids import Grid
from obscov.departures.sums import GROUPS
from obscov.departures.tally import TERMS, Tally, bin_width, lower_edges

AT_ONCE = 2**18  # values
# Bin k holds the separations from STEP^k on. Those below the last of so many bins count as none at all.
STEP, BINS = 2 ** (1 / 3), 60
# One file gives about so many products of pairs. A grid gets its share, but no fewer or more pairs than these.
PRODUCTS, FEWEST_PAIRS, MOST_FOR_EACH = 2e6, 20_000, 1000


def by_key(
    cycle: Departures, used: Array, cells: tuple[Array, Array], key: Array, most: int, rows: Array
) -> Tally:
    """Of the `used` values in these rows. Their strata and channels, and the `key`, broadcast against them."""
    finite = key[rows] if len(key) > 1 else key
    width, parts = bin_width(finite[np.isfinite(finite)], most), []
    for some in np.array_split(rows, 1 + len(rows) * used.shape[1] // AT_ONCE):
        keys = np.broadcast_to(key, used.shape)[some]
        kept = used[some] & np.isfinite(keys)
        b, a, stratum, channel = (
            np.broadcast_to(values, used.shape)[some][kept]
            for values in (cycle.omb, cycle.omb if cycle.oma is None else cycle.oma, *cells)
        )
        b, a, keys = b.astype(float), a.astype(float), keys[kept].astype(float)
        bins, edges = pd.factorize(lower_edges(keys, width))
        shape = stratum.max(initial=0) + 1, channel.max(initial=0) + 1, len(edges) + 1
        where, met = pd.factorize(np.ravel_multi_index((stratum, channel, bins), shape))
        terms = [np.bincount(where, weights) for weights in (None, keys, b, a, a * b, b * b, a * a)]
        stratum, channel, bins = np.unravel_index(met, shape)
        parts.append((np.column_stack([stratum, channel, edges[bins], 0 * bins]), np.column_stack(terms)))
    return Tally.of(parts, most, width)


def _sample(count: int, reach: int, wanted: float) -> Iterator[tuple[Array, Array, Array]]:
    """Pairs of positions less than `reach` apart, and how many each stands for. They come in batches.

    All of the near ones are taken, and of the others a share that falls as one over their offset.
    """
    offsets, near = np.arange(1, reach), wanted / count
    for _ in range(8):
        near = wanted / count / (1 + np.log(max(reach / near, 1)))
    shares, phases = np.minimum(1, near / offsets), np.random.default_rng(0).random(len(offsets))
    sizes = np.ceil((count - offsets) * shares - phases).astype(int).clip(0)
    ends = np.cumsum(sizes)
    for some in np.split(
        np.arange(len(sizes)), np.searchsorted(ends, np.arange(0, sizes.sum(), AT_ONCE))[1:]
    ):
        if len(which := np.repeat(some, sizes[some])):
            number = np.arange(len(which)) + ends[which[0]] - sizes[which[0]] - (ends - sizes)[which]
            first = np.minimum((number + phases[which]) / shares[which], count - 1 - offsets[which]).astype(
                int
            )
            yield first, first + offsets[which], 1 / shares[which]


def by_separation(
    grid: Grid, places: Array, sets: Array, groups: Array, share: float
) -> list[tuple[Array, Array]]:
    """The cells and terms of the pairs within each of the `sets`. The grid has this `share` of its file's values.

    `places` (report, axis), `sets` and `groups` belong to its reports. In the order of a k-d tree, reports that follow
    each other lie near each other, so a sample of pairs by their offset in it reaches every separation.
    """
    known, p = np.flatnonzero(np.isfinite(places).all(axis=1) & (sets >= 0)), len(grid.channels)
    if len(known) < 2 or not (extent := np.linalg.norm(np.ptp(places[known], axis=0))):
        return []
    points = np.column_stack([places[known], 4 * extent * sets[known]])
    order = known[KDTree(points, leafsize=4, compact_nodes=False, balanced_tree=False).indices]
    places, sets, groups, present = places[order].T.copy(), sets[order], groups[order], grid.present[order]
    assert grid.oma is not None
    b, a = (np.where(present, values[order], 0).astype(float) for values in (grid.omb, grid.oma))
    lowest, sums = (
        np.floor(np.log(extent) / np.log(STEP)) + 2 - BINS,
        np.zeros((len(TERMS), BINS * GROUPS, p)),
    )
    wanted = min(max(PRODUCTS * share / p, FEWEST_PAIRS), MOST_FOR_EACH * len(order))
    for batch in _sample(len(order), int(np.bincount(sets).max()), wanted):
        for i, j, weight in zip(*(np.array_split(x, p) for x in batch), strict=True):
            apart = np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in places))
            kept = (sets[i] == sets[j]) & (apart > STEP**lowest)
            i, j, weight, apart = i[kept], j[kept], weight[kept, None], apart[kept, None]
            # Whole numbers of steps that are powers of 2 lie at an edge, and rounding must not split them.
            cells = (np.log(apart) / np.log(STEP) + 1e-3 - lowest).astype(int) * GROUPS + groups[i]
            adder = sparse.csc_array(
                (np.ones(cells.size), cells.ravel(), 2 * np.arange(len(i) + 1)), (BINS * GROUPS, len(i))
            )
            both, (b1, b2, a1, a2) = present[i] & present[j], (x[k] for x in (b, a) for k in (i, j))
            halves = (2, 2 * apart, b1 + b2, a1 + a2, a1 * b1 + a2 * b2, a1 * b2 + a2 * b1, 2 * weight)
            for total, values in zip(sums, halves, strict=True):
                total += adder @ (both * values) / 2
    cell, channel = np.nonzero(sums[0])
    cells = [np.full(len(cell), grid.stratum), grid.channels[channel], cell // GROUPS + lowest, cell % GROUPS]
    return [(np.column_stack(cells), sums[:, cell, channel].T)]
