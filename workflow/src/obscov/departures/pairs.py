"""Pairs of observations: which of them may pair, and three samples of pairs, each summed in bins of separation.

A variogram compares bins, so it gives all pairs of a bin the same chance. A correlation is a ratio within a bin, so its
pairs can favour sparse regions. In simulations, each sample did worse at the other's job.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from obscov.arrays import Array
from obscov.departures.readers.common import WINDOW, Departures
from obscov.departures.sums import GROUPS, Grid
from obscov.errors import InputError
from obscov.io.table import numbered

# Observations are at one level within this much of the logarithm of the pressure, or within this many metres.
LAYERS = {"pressure": 0.05, "height": 400, "level": 1}
SOUNDING = 1000  # km, the side of a box that holds most of one sounding's levels
FARTHEST = 1e30  # a larger coordinate is a fill value
# Bin k of the pairs holds the separations from step^k on, in every file. Those below so many bins count as none.
CORRELATION_STEP, CORRELATION_BINS = 2 ** (1 / 3), 60
DIFFERENCE_STEP, DIFFERENCE_BINS = 2**0.5, 26
EDGE = CORRELATION_STEP**1e-3  # keeps rounding from splitting the separations at a bin's edge, such as 2
# One file gives --correlated about so many products of pairs. A grid gets its share, within these limits.
PRODUCTS, FEWEST_PAIRS, MOST_PER_REPORT = 2e6, 20_000, 1000
# A bin of differences takes as many pairs as give so many products, within these limits.
DIFFERENCE_PRODUCTS, DIFFERENCE_PAIRS = 3e8, (2_000, 100_000)
AT_ONCE = 2**18  # values that are tallied at a time
# A report is paired with its neighbours of these ranks. They are sought among so many reports of a file, and for as
# many as give so many products.
RANKS, SEARCHED, NEIGHBOUR_PRODUCTS = [1, 2, 3, 4, 6, 8, 12, 16], 30_000, (50_000, 500_000)
FEWEST_PLACES = 20


def levels_of(cycle: Departures) -> Iterator[Array]:
    """Keys that are equal at one level. The channels of a radiance are at one, whatever the file states."""
    radiance = np.array([bool(channel.instrument) for channel in cycle.channels])[cycle.channel[:, 0]]
    for name, thickness in LAYERS.items():
        values = cycle.of_rows(name)
        if values is not None and values.dtype.kind in "iuf":
            with np.errstate(all="ignore"):
                level = np.round((np.log(values) if name == "pressure" else values) / thickness)
            yield np.where(radiance, 0, level)
            if not np.isnan(values).any():
                return


def pairing(cycle: Departures, separation: str) -> tuple[Array, Array]:
    """The rows' places (row, axis) along a separation, and numbers that are equal for rows that may pair."""
    if separation == "distance":
        if cycle.places is None:
            raise InputError("has no latitude and longitude, nor x and y, for the observations' distances.")
        return cycle.places, numbered(cycle.cycle_of_rows, *levels_of(cycle))
    places = np.zeros((1, len(cycle.times))) if cycle.places is None else cycle.places.T
    stations, pressure, when = cycle.of_rows("station"), cycle.of_rows("pressure"), cycle.cycle_of_rows
    if separation == "time":
        return cycle.times[:, None], numbered(
            *(places if stations is None else [stations]), *levels_of(cycle)
        )
    if pressure is None or pressure.dtype.kind not in "iuf":
        raise InputError("has no pressures, which --correlated pressure needs.")
    # Some stations' names stand for a whole satellite, so they are cut into boxes.
    sites = list(places) if stations is None else [stations, *np.round(places / SOUNDING)]
    if cycle.dated and cycle.cycles is None:
        # A balloon's levels may each have their own time. So a window is one sounding, unless its levels repeat.
        window = np.round(cycle.times / WINDOW)
        levels = numbered(window, *sites, pressure, np.broadcast_to(cycle.channel[:, 0], len(window)))
        when = cycle.times if levels.max() + 1 < len(levels) / 2 else window
    return pressure[:, None].astype(float), numbered(when, *sites)


def _bins(separations: Array | float, step: float) -> Array:
    return np.floor(np.log(np.maximum(EDGE * separations, 1e-300)) / np.log(step)).astype(int)


def _points(places: Array, sets: Array) -> tuple[Array, Array, float]:
    """The reports with a place, their points with a further axis that parts the `sets`, and the places' extent."""
    known = np.flatnonzero((np.abs(places) < FARTHEST).all(axis=1))
    extent = float(np.linalg.norm(np.ptp(places[known], axis=0))) if len(known) else 0
    return known, np.column_stack([places[known], 4 * extent * sets[known]]), extent


def differences(grid: Grid, kept: Array, places: Array, sets: Array) -> Iterator[tuple[int, Grid, Array]]:
    """Each bin from half the extent inward, the differences over √2 of pairs within the `sets`, and which are `kept`.

    A bin takes all its pairs among as many random reports as give enough, so that dense and sparse regions weigh the
    same in every bin. The root of a pair's distance stands as `assumed`, so that the moments hold the mean distance.
    """
    (known, points, extent), omb = _points(places, sets), grid.fields[0]
    order, sizes = np.random.default_rng(0).permutation(len(known)), np.bincount(sets[known])
    count, within = len(known), int(sizes @ (sizes - 1) / 2)  # so many reports have so many pairs in reach
    wanted = np.clip(DIFFERENCE_PRODUCTS / len(grid.channels) ** 2, *DIFFERENCE_PAIRS)
    numbers = _bins(extent / 2, DIFFERENCE_STEP) - np.arange(DIFFERENCE_BINS if extent else 0)
    for number in numbers.tolist():
        count = min(len(known), int(count * np.sqrt(wanted / max(within, 1))))
        tree = scipy.spatial.KDTree(points[order[:count]], balanced_tree=False)
        pairs = order[tree.query_pairs(DIFFERENCE_STEP ** (number + 1) / EDGE, output_type="ndarray").T]
        distances = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
        bins = _bins(distances, DIFFERENCE_STEP)
        (i, j), within = known[pairs[:, bins == number]], int(np.count_nonzero(bins < number))
        if len(i):
            present, halved = grid.present[i] & grid.present[j], (omb[i] - omb[j]) * 0.5**0.5
            roots = np.broadcast_to(np.sqrt(distances[bins == number])[:, None], present.shape)
            paired = Grid(grid.stratum, grid.rows[i], grid.channels, present, [halved], roots)
            yield number, paired, present if kept is grid.present else kept[i] & kept[j]
        elif not (bins >= numbers[-1]).any():
            return


def sample_offsets(count: int, reach: int, wanted: float) -> tuple[Array, Array, Array]:
    """Pairs of positions less than `reach` apart, and how many pairs each stands for.

    All of the near ones are taken, and of the others a share that falls as one over their offset.
    """
    offsets, near = np.arange(1, reach), wanted / count
    for _ in range(8):
        near = wanted / count / (1 + np.log(max(reach / near, 1)))
    shares, phases = np.minimum(1, near / offsets), np.random.default_rng(0).random(len(offsets))
    sizes = np.ceil((count - offsets) * shares - phases).astype(int).clip(0)
    k = np.repeat(offsets - 1, sizes)  # for each pair, the position of its offset
    number = np.arange(len(k)) - (np.cumsum(sizes) - sizes)[k]
    first = np.minimum((number + phases[k]) / shares[k], count - 1 - offsets[k]).astype(int)
    return first, first + offsets[k], 1 / shares[k]


def products(grid: Grid, places: Array, sets: Array, groups: Array, share: float) -> list[Any]:
    """The columns of a tally of Desroziers' products of pairs. The grid has this `share` of its file's values.

    Reports that follow each other in a k-d tree lie near each other, so a sample by their offset in it reaches every
    scale and region.
    """
    (known, points, extent), p, slots = _points(places, sets), len(grid.channels), groups.max() + 1
    if not extent:
        return []
    order = known[scipy.spatial.KDTree(points, leafsize=4, compact_nodes=False, balanced_tree=False).indices]
    wanted = min(max(PRODUCTS * share / p, FEWEST_PAIRS), MOST_PER_REPORT * len(known))
    sample = sample_offsets(len(known), int(np.bincount(sets[known]).max()), wanted)
    axes, sets, groups, present = places[order].T.copy(), sets[order], groups[order], grid.present[order]
    b, a = (np.where(present, values[order], 0).astype(float) for values in grid.fields)
    lowest, totals = _bins(extent, CORRELATION_STEP) + 2 - CORRELATION_BINS, np.zeros(1)
    for start in range(0, len(sample[0]) + 1, AT_ONCE // p):
        i, j, weight = (values[start : start + AT_ONCE // p] for values in sample)
        apart = np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in axes))
        bins = _bins(apart, CORRELATION_STEP) - lowest
        kept = (sets[i] == sets[j]) & (bins >= 0)
        i, j, apart, weight, bins = (values[kept] for values in (i, j, apart, weight, bins))
        cells = (bins[:, None] * slots + groups[i]).ravel()  # a pair is in two groups
        entries = np.full(len(cells), 0.5), cells, 2 * np.arange(len(i) + 1)
        halves = scipy.sparse.csc_array(entries, (CORRELATION_BINS * slots, len(i)))
        both, b1, b2, a1, a2 = present[i] & present[j], b[i], b[j], a[i], a[j]
        own, across = a1 * b1 + a2 * b2, a1 * b2 + a2 * b1
        doubled = 2, 2 * apart[:, None], b1 + b2, a1 + a2, own, across, 2 * weight[:, None]
        totals = totals + [halves @ (both * values) for values in doubled]
    cell, c = np.nonzero(totals[0])
    return [grid.stratum, grid.channels[c], cell // slots + lowest, cell % slots, *totals[:, cell, c]]


def neighbours(grid: Grid, places: Array, sets: Array, groups: Array, share: float) -> list[Any]:
    """The columns of a tally of the nearest neighbours. The grid has this `share` of its file.

    Only one report of each place is taken, as the others are usually of the same instrument.
    """
    rng, p = np.random.default_rng(0), len(grid.channels)
    rows = rng.choice(len(places), min(len(places), int(SEARCHED * share**0.5) + 1), replace=False)
    known, points, extent = _points(places[rows], sets[rows])
    distinct = ~pd.Index(points @ rng.random(points.shape[1])).duplicated()
    rows, points = rows[known[distinct]], points[distinct]
    if len(rows) < FEWEST_PLACES or not extent:
        return []
    products = min(NEIGHBOUR_PRODUCTS[0] * p, NEIGHBOUR_PRODUCTS[1]) * share**0.5
    asking = points[: int(products / p / len(RANKS)) + 1]
    tree = scipy.spatial.KDTree(points, compact_nodes=False, balanced_tree=False)
    apart, found = tree.query(asking, np.add(RANKS, 1), distance_upper_bound=1.01 * extent)
    bins = _bins(np.minimum(apart, extent), DIFFERENCE_STEP)
    lowest = _bins(extent, DIFFERENCE_STEP) - 2 * DIFFERENCE_BINS
    i, rank = np.nonzero(np.isfinite(apart) & (bins >= lowest))
    j = found[i, rank]
    once = ~pd.Index(np.minimum(i, j) * len(rows) + np.maximum(i, j)).duplicated()
    apart, bins, i, j = apart[i, rank][once], bins[i, rank][once] - lowest, rows[i[once]], rows[j[once]]
    cell, cells = pd.factorize((bins[:, None] * GROUPS + groups[i]).ravel())  # a pair is in two groups
    entries = np.ones(len(cell)), cell, 2 * np.arange(len(i) + 1)
    membership = scipy.sparse.csc_array(entries, (len(cells), len(i)))
    both = grid.present[i] & grid.present[j]
    b1, b2, a1, a2 = (np.where(both, values[k], 0).astype(float) for values in grid.fields for k in (i, j))
    doubled = (
        2.0 * both,
        both * (2 * apart[:, None]),
        b1 + b2,
        a1 + a2,
        a1 * b1 + a2 * b2,
        a1 * b2 + a2 * b1,
        (b1 - b2) ** 2,
    )
    totals = np.array([membership @ values for values in doubled]) / 2
    cell, c = np.nonzero(totals[0])
    return [
        grid.stratum,
        grid.channels[c],
        cells[cell] // GROUPS + lowest,
        cells[cell] % GROUPS,
        *totals[:, cell, c],
    ]
