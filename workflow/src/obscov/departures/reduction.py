"""One cycle's departures as sums: its grids of report by channel, their pairs, and the checks of single values."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy.special import fdtrc

from obscov.arrays import Array
from obscov.departures.conditions import Plan
from obscov.departures.readers.common import WINDOW, Departures
from obscov.departures.selection import Selection, dates, source_of_key, varying_key, wanted_channels
from obscov.departures.sums import BLOCKS, CYCLE_GROUPS, Facts, Grid, Sums, Tally
from obscov.errors import InputError, Log
from obscov.io import check_size
from obscov.io.table import numbered
from obscov.series import FEWEST_TIMES, Series
from obscov.signal.events import warn_of_outliers

MOST_CELLS = 100_000_000  # of a grid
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
FINGERPRINT_VALUES = 2**18  # stored sums hold fingerprints, so their recipe must not change
# The most bins of the key of --varying. The test of constancy takes fewer, and so many values of a file.
KEY_BINS, CYCLE_BINS, TESTED_VALUES = 1024, 256, 2**17
# A start is spin-up if its p-value is below this, and it adds this share to the variance, even without so many of the
# largest values.
SIGNIFICANCE, EXCESS, OUTLIERS = 1e-4, 0.03, 3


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

    def grid(stratum: int, rows: Array, channels: Array, take: Callable[[Array], Array]) -> Grid:
        present, *fields = (take(values) for values in (used, *cycle.fields))
        assumed = None if cycle.assumed is None else take(np.broadcast_to(cycle.assumed, used.shape))
        return Grid(stratum, rows, channels, present, fields, assumed)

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
            yield grid(stratum, rows, cycle.channel[0, columns], partial(cut, rows, columns))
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
        yield grid(key // count, row[some[first]], channels, pivot)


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
            yield number, Grid(grid.stratum, grid.rows[i], grid.channels, present, [halved], roots)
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


def _regions(places: Array, count: int) -> Array:
    """Regions with equal numbers of places (axis, place), from cutting across the longest side again and again."""
    region = np.zeros(places.shape[1], int)
    if count > 1 and len(region) > 1:
        along = places[np.ptp(places, axis=1).argmax()]
        upper = along >= np.partition(along, len(along) // 2)[len(along) // 2]
        region[~upper] = _regions(places.compress(~upper, axis=1), count // 2)
        region[upper] = count // 2 + _regions(places.compress(upper, axis=1), count // 2)
    return region


def _groups(cycle: Departures, used: Array, fingerprint: str) -> Array:
    """The two groups (row, [block, cycle]) of each row. A series is one cycle, with stretches of time as blocks."""
    reports = np.arange(len(used)) if cycle.reports is None else cycle.reports
    row_of, blocks = np.full(reports.max() + 1, -1), np.zeros(reports.max() + 1, int)
    row_of[reports[used.any(axis=1)]] = np.flatnonzero(used.any(axis=1))
    rows, times = row_of[row_of >= 0], np.nan_to_num(cycle.times)
    places = times[None, rows] if cycle.places is None or cycle.series else cycle.places[rows].T
    places = np.ascontiguousarray(np.nan_to_num(places))
    if not np.ptp(places, axis=1).any():
        places = (times[rows] if np.ptp(times[rows]) else rows)[None]
    blocks[row_of >= 0] = _regions(places, BLOCKS)
    if cycle.series or (cycle.places is None and cycle.cycles is None):
        cycles = np.full(len(used), times.min() if cycle.dated else int(fingerprint[:8], 16))
    else:
        cycles = cycle.cycle_of_rows
    if (cycles % 1).any():
        cycles = np.unique(cycles, return_inverse=True)[1]
    return np.column_stack([blocks[reports], BLOCKS + (cycles % CYCLE_GROUPS).astype(int)])


def _tally_values(cycle: Departures, used: Array, rows: Array, cell: list[Array], most: int) -> Tally:
    """Tally the `used` values of these `rows`. The `cell` is their stratum, channel and key, which broadcast."""
    tallies, fields = [], (*cell, cycle.fields[0], cycle.fields[-1])
    for some in np.array_split(rows, 1 + len(rows) * used.shape[1] // AT_ONCE):
        kept = used[some] & np.isfinite(np.broadcast_to(cell[-1], used.shape)[some])
        stratum, channel, *values = (np.broadcast_to(x, used.shape)[some][kept] for x in fields)
        key, b, a = (x.astype(float, copy=False) for x in values)
        tallies.append(Tally.of([stratum, channel, key, 0, 1.0, key, b, a, a * b, b * b, a * a], most))
    return Tally.merged(tallies, most)


def _best_cut(squares: Array) -> int:
    """The cut in the first half that leaves the mean square with the least standard error; 0 if it is chance."""
    size = np.nanmean(squares / np.nanmean(squares, axis=0), axis=1)
    left = np.arange(len(size), 0, -1)
    mean, square = (np.cumsum(values[::-1])[::-1] / left for values in (size, size**2))
    variance = square - mean**2
    cut = int(np.argmin((variance / left)[: len(size) // 2 + 1]))
    if cut == 0 or variance[cut] <= 0 or mean[0] < (1 + EXCESS) * mean[cut]:
        return 0
    dof = min(2 * mean[cut] ** 2 / variance[cut], squares.shape[1])
    return cut if fdtrc(dof * cut, dof * left[cut], size[:cut].mean() / mean[cut]) < SIGNIFICANCE else 0


def spin_up(omb: Array) -> int:
    """The number of first rows of centred departures (time, channel) that are clearly larger than the rest."""
    squares = omb**2 / np.nanmean(omb**2, axis=0)
    cut, largest = _best_cut(squares), np.partition(np.nan_to_num(squares), -OUTLIERS, None)[-OUTLIERS]
    lasts = cut and _best_cut(np.where(squares < largest, squares, np.nanmedian(squares, axis=0)))
    return cut if lasts else 0


def _check_start_and_outliers(
    cycle: Departures, used: Array, labels: pd.Index, varying: str | None, log: Log
) -> bool:
    """Look at the largest grid of the departures. Returns whether it starts with spin-up."""
    grid = max(grids(cycle, used, np.zeros((1, 1), int)), key=lambda grid: np.count_nonzero(grid.present))
    values = np.where(grid.present, grid.fields[0], np.nan).astype(float)
    usable = (grid.present.sum(axis=0) >= FEWEST_TIMES) & (np.nanmin(values, 0) < np.nanmax(values, 0))
    if not usable.any():
        return False
    order = np.argsort(cycle.times[grid.rows], kind="stable")
    order = order[grid.present[order][:, usable].any(axis=1)]
    values, rows = values[order][:, usable], grid.rows[order]
    times, centred = cycle.times[rows], values - np.nanmean(values, axis=0)
    numbers = times if (times % 1).any() else times.astype(int)
    shown = pd.Index(dates(times) if cycle.dated else numbers)
    if varying:  # a large error is no outlier among others of a similar key that are all large
        keys = pd.Series(np.broadcast_to(varying_key(cycle, varying)[:, 0], len(used))[rows])
        classes = keys.rank().fillna(0) * np.clip(len(keys) // 100, 1, 20) // (len(keys) + 1)
        sizes = pd.DataFrame(np.abs(centred)).groupby(classes).transform("median").to_numpy()
        centred /= np.where(sizes > 0, sizes, 1)
    cut = spin_up(centred) if cycle.series else 0
    if cut:
        skip = np.count_nonzero(np.unique(cycle.times) <= times[cut - 1])
        until = f"The assimilation looks to be in spin-up until time {shown[cut - 1]}"
        log.doubt(None, f"{until}, which inflates R. Give --skip {skip} or more.")
    else:
        warn_of_outliers(Series(shown, labels[grid.channels[usable]], values), centred, log)
    return cut > 0


def _fingerprint(cycle: Departures) -> str:
    """A hash that is the same for the same departures, whatever the file's name and compression."""
    digest = hashlib.sha256(repr((cycle.channels, cycle.fields[0].shape)).encode())
    for values in (cycle.times, *cycle.fields):
        sample = values[:: 1 + cycle.fields[0].size // FINGERPRINT_VALUES]
        digest.update(np.nan_to_num(sample).astype(np.float32).tobytes())
    return digest.hexdigest()[:24]


def _facts(selection: Selection, plan: Plan, channels: list[int], names: list[str]) -> Facts:
    def span(times: Array | None) -> list[float]:
        known = np.zeros(0) if times is None else times[selection.used.any(axis=1) & np.isfinite(times)]
        return [float(known.min()), float(known.max())] if len(known) else []

    cycle, fingerprint = selection.cycle, _fingerprint(selection.cycle)
    wanted = list(compress(cycle.channels, wanted_channels(cycle, plan.options)))
    times, cycles = span(cycle.times), span(cycle.cycles if cycle.stated_cycles else None)
    kinds, platforms = sorted({cycle.channels[i].kind for i in channels}), sorted(cycle.platforms)
    stepped = cycle.series and plan.correlated == "time"
    steps = np.diff(np.unique(cycle.times[np.isfinite(cycle.times) & stepped]))
    stated = cycle.stated | (source_of_key(cycle, plan.varying) if plan.varying else {})
    if plan.correlated == "distance" and channels:
        levels = numbered(np.zeros(len(cycle.times)), *_levels(cycle))[:, None]
        channel, level = (
            np.broadcast_to(x, selection.used.shape)[selection.used] for x in (cycle.channel, levels)
        )
        counts = pd.Series(level).groupby(channel).nunique() if levels.any() else pd.Series()
        stated["levels"] = [str(cycle.channels[i].label) for i in counts.index[counts > 1]]
    return Facts(
        settings=plan.settings,
        parts={fingerprint: names[0] if names else "data in memory"},
        footprints={fingerprint: [times, cycles, kinds, platforms]},
        files=len(names),
        forms=[cycle.form],
        values=selection.used.size,
        dropped=dict(selection.dropped),
        span=times,
        time_step=float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0,
        known=[one.full_name for one in cycle.channels],
        units={one.full_name: cycle.units.get(one, "") for one in wanted},
        platforms={one.kind: platforms for one in wanted if platforms},
        codes={one.full_name: meaning for one, meaning in cycle.codes.items()},
        stated=stated,
        dated=bool(cycle.dated),
        named=bool(cycle.named),
        series=bool(cycle.series),
        instrument_channels=cycle.instrument_channels,
        distance_unit=cycle.distance_unit,
    )


def to_sums(
    cycle: Departures, plan: Plan, names: list[str], log: Log, earlier: Iterable[Array] | None = None
) -> Sums:
    """Select, divide and sum the departures of the files with these `names`, but for the `earlier` identities."""
    selection = Selection(cycle, plan, log)
    if earlier is not None:
        selection.drop_repeated(earlier)
    (stratum, strata), used = selection.divide(plan.keys), selection.used
    if len(cycle.channel) == 1 and cycle.channel.size == used.shape[1]:
        channels = cycle.channel[0, used.any(axis=0)].tolist()
    else:
        channels = np.flatnonzero(np.bincount(selection.channels[used])).tolist()
        channels.sort(key=lambda i: cycle.channels[i].sort_key())
    facts = _facts(selection, plan, channels, names)
    if not channels:
        return Sums(facts, [], [])
    check_size(1, len(channels))
    sums = Sums(facts, strata, [cycle.channels[i] for i in channels])
    slots = np.zeros(len(cycle.channels), int)
    slots[channels] = range(len(channels))

    groups, tallies = _groups(cycle, used, min(facts.parts)), []
    if plan.correlated or not plan.analysis:
        places, sets = pairing(cycle, plan.correlated or "distance")
    for grid in grids(cycle, used, stratum, plan.options.pool):
        grid = grid._replace(channels=slots[grid.channels])
        sums.moments.enter(grid, groups)
        if plan.correlated:
            share = np.count_nonzero(grid.present) / selection.count
            columns = products(grid, places[grid.rows], sets[grid.rows], groups[grid.rows], share)
            tallies += [Tally.of(columns, KEY_BINS)] if columns else []
        elif not plan.analysis:
            for number, paired in differences(grid, places[grid.rows], sets[grid.rows]):
                sums.neighbours_in(number).enter(paired, groups)
    if plan.correlated:
        sums.tallies["correlated"] = Tally.merged(tallies, KEY_BINS)

    rows, cell = np.flatnonzero(used.any(axis=1)), [stratum, slots[cycle.channel]]
    if plan.varying:
        key = varying_key(cycle, plan.varying)
        sums.tallies["varying"] = _tally_values(cycle, used, rows, [*cell, key], KEY_BINS)
    rows = rows[np.random.default_rng(0).random(len(rows)) < TESTED_VALUES / used.shape[1] / len(rows)]
    sums.tallies["cycles"] = _tally_values(cycle, used, rows, [*cell, varying_key(cycle, "time")], CYCLE_BINS)
    unscreened = not cycle.flags or str(plan.options.qc or "").casefold() == "none"
    if plan.alone and (cycle.series or unscreened):
        sums.spin_up = _check_start_and_outliers(cycle, used, sums.labels()[slots], plan.varying, log)
    return sums
