"""One cycle's departures as sums, and the checks that need its single values."""

from collections.abc import Iterable
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from obscov.arrays import Array
from obscov.departures import overlap
from obscov.departures.data import Departures
from obscov.departures.grids import AT_ONCE, differences, grids, pairing, products
from obscov.departures.selection import Plan, Selection, dates, varying_key, wanted_channels
from obscov.departures.sums import BLOCKS, CYCLE_GROUPS, Facts, Sums, Tally
from obscov.io import check_size
from obscov.log import Log
from obscov.series import FEWEST_TIMES, Series
from obscov.signal.events import warn_of_outliers

# The most bins of the key of --varying. The test of constancy takes fewer, and so many values of a file.
KEY_BINS, CYCLE_BINS, TESTED_VALUES = 1024, 256, 2**17
# A start is spin-up if its p-value is below this, and it adds this share to the variance, even without so many of the
# largest values.
SIGNIFICANCE, EXCESS, OUTLIERS = 1e-4, 0.03, 3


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
    tallies, fields = [], (*cell, cycle.omb, cycle.fields.get("oma", cycle.omb))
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


def _warn_of_spin_up_or_outliers(cycle: Departures, used: Array, varying: str | None, log: Log) -> bool:
    """Look at the largest grid of the departures. Returns whether it starts with spin-up."""
    grid = max(grids(cycle, used, np.zeros((1, 1), int)), key=lambda grid: np.count_nonzero(grid.present))
    values = np.where(grid.present, grid.omb, np.nan).astype(float)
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
        log.warnings.append(f"{until}, and its large departures inflate R. Give --skip {skip} or more.")
    else:
        labels = pd.Index([cycle.channels[i].label for i in grid.channels[usable]])
        warn_of_outliers(Series(shown, labels, values), centred, log)
    return cut > 0


def _facts(selection: Selection, plan: Plan, channels: list[int], names: list[str]) -> Facts:
    cycle = selection.cycle
    wanted = list(compress(cycle.channels, wanted_channels(cycle, plan.options)))
    fingerprint, footprint = overlap.fingerprint(cycle), overlap.footprint(cycle, selection.used, channels)
    stepped = cycle.series and plan.correlated == "time"
    steps = np.diff(np.unique(cycle.times[np.isfinite(cycle.times) & stepped]))
    return Facts(
        settings=plan.settings,
        parts={fingerprint: names[0] if names else "data in memory"},
        footprints={fingerprint: footprint},
        files=len(names),
        forms=[cycle.form],
        values=selection.used.size,
        dropped=dict(selection.dropped),
        span=footprint.times,
        time_step=float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0,
        known=[one.full_name for one in cycle.channels],
        units={one.full_name: cycle.units.get(one, "") for one in wanted},
        platforms={one.kind: footprint.platforms for one in wanted if cycle.platforms},
        codes={one.full_name: meaning for one, meaning in cycle.codes.items()},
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
        overlap.drop_repeated(selection, earlier, log)
    (stratum, strata), used = selection.divide(plan.keys), selection.used
    if len(cycle.channel) == 1 and cycle.channel.size == used.shape[1]:
        channels = cycle.channel[0, used.any(axis=0)].tolist()
    else:
        channels = np.flatnonzero(np.bincount(np.broadcast_to(cycle.channel, used.shape)[used])).tolist()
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
        sums.spin_up = _warn_of_spin_up_or_outliers(cycle, used, plan.varying, log)
    return sums
