"""One cycle's departures as sums: its grids of report by channel, their groups, and the facts about them."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from itertools import compress

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures import pairs
from obscov.departures.conditions import Plan
from obscov.departures.pairs import AT_ONCE
from obscov.departures.readers.common import Departures
from obscov.departures.screening import GROSS, SPIN_UP, gross_errors
from obscov.departures.selection import Selection, source_of_key, varying_key, wanted_channels
from obscov.departures.sums import BLOCKS, CYCLE_GROUPS, Facts, Grid, Sums, Tally
from obscov.errors import InputError, Log
from obscov.io import check_size
from obscov.io.table import numbered

MOST_CELLS = 100_000_000  # of a grid
FINGERPRINT_VALUES = 2**18  # stored sums hold fingerprints, so their recipe must not change
# The most bins of the key of --varying. The test of constancy takes fewer, and so many values of a file.
KEY_BINS, CYCLE_BINS, TESTED_VALUES = 1024, 256, 2**17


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
        return Grid(stratum, rows, channels, present, fields, assumed, take)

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
    stated["distances"] = [cycle.distance_unit if cycle.places is not None else ""]
    if plan.correlated == "distance" and channels:
        levels = numbered(np.zeros(len(cycle.times)), *pairs.levels_of(cycle))[:, None]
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


def _screened(grid: Grid, keys: list[Array], plan: Plan, sums: Sums) -> Grid:
    """The grid without the spin-up and the gross errors, which are counted. The first of the `keys` is the time."""
    kept = grid.present
    if plan.settled is not None:
        kept = kept & ~(keys[0] < plan.settled)[:, None]
        sums.facts.count_removed(SPIN_UP, np.count_nonzero(grid.present) - np.count_nonzero(kept))
    gross = ((), ()) if plan.options.keep_outliers else gross_errors(grid._replace(present=kept), keys)
    if len(gross[0]):
        kept = kept.copy()
        kept[gross] = False
        sums.facts.count_removed(GROSS, len(gross[0]))
    return grid._replace(present=kept)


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

    groups, kept = _groups(cycle, used, min(facts.parts)), used.copy()
    positions = cache(lambda: np.arange(used.size, dtype=np.int32).reshape(used.shape))
    keys = [varying_key(cycle, name) for name in dict.fromkeys(["time", plan.varying or "time"])]
    samplers = {"correlated": (pairs.products, plan.correlated)} if plan.correlated else {}
    if plan.analysis and cycle.places is not None:
        samplers["neighbours"] = pairs.neighbours, "distance"
    separations = {one for _, one in samplers.values()} if plan.analysis else {"distance"}
    pairings = {separation: pairs.pairing(cycle, separation) for separation in separations}
    tallies: dict[str, list[Tally]] = {name: [] for name in samplers}
    for whole in grids(cycle, used, stratum, plan.options.pool):
        whole = whole._replace(channels=slots[whole.channels])
        keys_of_rows = [np.broadcast_to(key[:, 0], len(used))[whole.rows] for key in keys]
        grid = _screened(whole, keys_of_rows, plan, sums)
        sums.enter(whole, grid.present, groups)
        if grid.present is not whole.present:
            kept.flat[whole.take(positions())[whole.present & ~grid.present]] = False
        share = np.count_nonzero(grid.present) / selection.count
        for name, (sampler, separation) in samplers.items():
            places, sets = (values[grid.rows] for values in pairings[separation])
            columns = sampler(grid, places, sets, groups[grid.rows], share)
            tallies[name] += (
                [Tally(np.column_stack(np.broadcast_arrays(*columns)), KEY_BINS)] if columns else []
            )
        if not plan.analysis:
            places, sets = (values[grid.rows] for values in pairings["distance"])
            for number, paired, both_kept in pairs.differences(whole, grid.present, places, sets):
                sums.enter(paired, both_kept, groups, number)
    sums.tallies = {name: Tally.merged(some, KEY_BINS) for name, some in tallies.items()}

    rows, cell = np.flatnonzero(used.any(axis=1)), [stratum, slots[cycle.channel]]
    if plan.varying:
        sums.tallies["varying"] = _tally_values(cycle, kept, rows, [*cell, keys[-1]], KEY_BINS)
    rows = rows[np.random.default_rng(0).random(len(rows)) < TESTED_VALUES / used.shape[1] / len(rows)]
    sums.tallies["cycles"] = _tally_values(cycle, kept, rows, [*cell, keys[0]], CYCLE_BINS)
    return sums
