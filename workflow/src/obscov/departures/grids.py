"""Departures as arrays of report by channel, and the pairs of reports that the methods take from those."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from obscov.arrays import Array
from obscov.departures.data import WINDOW, Departures
from obscov.errors import InputError
from obscov.io.table import numbered

MOST_CELLS = 100_000_000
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


class Grid(NamedTuple):
    """Channels that share reports, in one stratum. The arrays are (report, channel), and count where `present`."""

    stratum: int
    rows: Array  # (report), one of each report's rows in the departures
    channels: Array
    present: Array
    omb: Array
    oma: Array | None
    assumed: Array | None


def _families(report: Array, channel: Array, count: int) -> Array:
    """For each channel, the lowest one that it is joined to through shared reports."""
    representative = np.zeros(report.max() + 1, np.int64)
    representative[report] = channel
    links, family = np.divmod(np.unique(representative[report] * count + channel), count), np.arange(count)
    while (family[links[0]] != family[links[1]]).any():
        np.minimum.at(family, links[0], family[links[1]])
        np.minimum.at(family, links[1], family[links[0]])
    return family


def grids(cycle: Departures, used: Array, strata: Array, pool: bool = False) -> Iterator[Grid]:
    """The grids of the `used` values. `strata` broadcasts. With `pool`, no two channels share a report."""

    def arrays(take: Callable[[Array], Array]) -> list[Any]:
        fields = (used, cycle.omb, cycle.oma, cycle.assumed)
        return [None if values is None else take(np.broadcast_to(values, used.shape)) for values in fields]

    def cut(rows: Array, columns: Array, values: Array) -> Array:
        values = values if len(rows) == len(used) else values[rows]
        return values if len(columns) == used.shape[1] else values[:, columns]

    def pivot(values: Array) -> Array:
        whole = np.zeros((len(first), len(channels)), values.dtype)
        whole[i, j] = values[own]
        return whole

    if not pool and cycle.reports is None and len(cycle.channel) == strata.shape[1] == 1:
        # These departures are report by channel already, and are copied only if they must be.
        filled, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
        keys = pd.Series(np.broadcast_to(strata[:, 0], len(used))[filled])
        for stratum, some in keys.groupby(keys).indices.items():
            rows = filled[some]
            yield Grid(stratum, rows, cycle.channel[0, columns], *arrays(partial(cut, rows, columns)))
        return
    (row, column), count = np.nonzero(used), len(cycle.channels)
    channel, strata = (np.broadcast_to(values, used.shape)[used] for values in (cycle.channel, strata))
    report = row if cycle.reports is None else cycle.reports[row]
    family = channel if pool else _families(report, channel, count)[channel]
    keys = pd.Series(strata.astype(np.int64) * count + family)
    for key, some in keys.groupby(keys).indices.items():
        _, first, i = np.unique(some if pool else report[some], return_index=True, return_inverse=True)
        (channels, j), own = np.unique(channel[some], return_inverse=True), (row[some], column[some])
        if len(first) * len(channels) > MOST_CELLS:
            raise InputError(f"{len(first):,} reports of {len(channels)} channels are too many. See --pool.")
        yield Grid(key // count, row[some[first]], channels, *arrays(pivot))


def _levels(cycle: Departures) -> Iterator[Array]:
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
        return cycle.places, numbered(cycle.cycle_of_rows, *_levels(cycle))
    places = np.zeros((1, len(cycle.times))) if cycle.places is None else cycle.places.T
    stations, pressure, when = cycle.of_rows("station"), cycle.of_rows("pressure"), cycle.cycle_of_rows
    if separation == "time":
        return cycle.times[:, None], numbered(*(places if stations is None else [stations]), *_levels(cycle))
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


def differences(grid: Grid, places: Array, sets: Array) -> Iterator[tuple[int, Grid]]:
    """Each bin of distance from half the extent inward, and the differences over √2 of pairs within the `sets`.

    A bin takes all its pairs among as many random reports as give enough, so that dense and sparse regions weigh the
    same in every bin. The root of a pair's distance stands as `assumed`, so that the moments hold the mean distance.
    """
    known, points, extent = _points(places, sets)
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
            present, halved = grid.present[i] & grid.present[j], (grid.omb[i] - grid.omb[j]) * 0.5**0.5
            roots = np.broadcast_to(np.sqrt(distances[bins == number])[:, None], present.shape)
            yield number, Grid(grid.stratum, grid.rows[i], grid.channels, present, halved, None, roots)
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
    if not extent or grid.oma is None:
        return []
    order = known[scipy.spatial.KDTree(points, leafsize=4, compact_nodes=False, balanced_tree=False).indices]
    wanted = min(max(PRODUCTS * share / p, FEWEST_PAIRS), MOST_PER_REPORT * len(known))
    sample = sample_offsets(len(known), int(np.bincount(sets[known]).max()), wanted)
    axes, sets, groups, present = places[order].T.copy(), sets[order], groups[order], grid.present[order]
    b, a = (np.where(present, values[order], 0).astype(float) for values in (grid.omb, grid.oma))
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
