"""One cycle's departures as sums."""

import hashlib
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES, Series
from obscov.departures import along, grids, neighbours, tallies
from obscov.departures.columns import dates
from obscov.departures.data import Departures
from obscov.departures.overlap import Footprint, repeated
from obscov.departures.reduce import enter
from obscov.departures.selection import Selection, wanted_channels
from obscov.departures.spin_up import spin_up
from obscov.departures.strata import divide
from obscov.departures.summing import Summing
from obscov.departures.sums import WHOLE, Facts, Stratum, Sums, full_name, in_order
from obscov.departures.tally import Tally
from obscov.io.layout import check_size
from obscov.log import Log
from obscov.signal.remarks import warn_of_outliers

# The most bins of the key of --varying. The test of constancy takes fewer, and so many values of a file.
KEY_BINS, CYCLE_BINS, TESTED = 1024, 256, 2**17
SAMPLE = 4096
ELSEWHERE = "are in another file too"
TWICE = "Observations that another file holds too were counted once."
MEMBERS = (
    " Their departures differ, as those of an ensemble's members do, and the first file's were used. --by file gives "
    "an R for each."
)


def fingerprint(cycle: Departures) -> str:
    """The same for the same departures, whatever the file's name and compression."""
    digest = hashlib.sha256(repr((cycle.channels, cycle.omb.shape)).encode())
    step = 1 + cycle.omb.size // SAMPLE // 64
    for values in (cycle.times, cycle.omb, cycle.oma):
        if values is not None:
            digest.update(np.nan_to_num(values[::step]).astype(np.float32).tobytes())
    return digest.hexdigest()[:24]


def _facts(
    cycle: Departures, plan: Summing, selection: Selection, name: str, files: int, kept: list[int]
) -> Facts:
    part, footprint = fingerprint(cycle), Footprint.of(cycle, selection.used, kept)
    wanted = list(compress(cycle.channels, wanted_channels(cycle, plan.layout)))
    return Facts(
        settings=plan.settings,
        parts={part: name},
        files=files,
        forms=[cycle.form],
        values=selection.used.size,
        dropped=selection.dropped,
        span=footprint.times,
        dated=cycle.dated,
        named=cycle.named,
        series=cycle.series,
        units={full_name(channel): cycle.units.get(channel, "") for channel in wanted},
        platforms={
            one.instrument or str(one.label): footprint.platforms for one in wanted if cycle.platforms
        },
        instrument_channels=cycle.instrument_channels,
        distance_unit=cycle.distance_unit,
        known=list(map(full_name, cycle.channels)),
        codes={full_name(channel): meaning for channel, meaning in cycle.codes.items()},
        footprints={part: list(footprint)},
        partial={part: [list(map(full_name, wanted))]} if len(wanted) < len(cycle.channels) else {},
        time_step=along.usual_step(cycle) if plan.correlated == "time" else 0,
    )


def _watch(cycle: Departures, used: Array, varying: str | None, log: Log) -> None:
    """Warn of spin-up in a series, and of outliers where there is no quality control."""
    grid = max(
        grids.grids(cycle, used, np.zeros((1, 1), int)), key=lambda grid: np.count_nonzero(grid.present)
    )
    order = np.argsort(cycle.times[grid.rows], kind="stable")
    values = np.where(grid.present, grid.omb, np.nan)[order].astype(float)
    filled = (grid.present.sum(axis=0) >= FEWEST_TIMES) & (
        np.nanmin(values, axis=0) < np.nanmax(values, axis=0)
    )
    rows = ~np.isnan(values[:, filled]).all(axis=1)
    if not filled.any():
        return
    values, times = values[rows][:, filled], cycle.times[grid.rows[order[rows]]]
    shown = pd.Index(dates(times) if cycle.dated else times if (times % 1).any() else times.astype(int))
    d_b = values - np.nanmean(values, axis=0)
    if varying:  # a large error is no outlier where all are large
        keys = np.broadcast_to(along.key_of(cycle, varying)[:, 0], len(used))[grid.rows[order[rows]]]
        alike = pd.Series(keys).rank().fillna(0) * np.clip(len(keys) // 100, 1, 20) // (len(keys) + 1)
        sizes = pd.DataFrame(np.abs(d_b)).groupby(alike).transform("median").to_numpy()
        d_b /= np.where(sizes > 0, sizes, 1)
    if cycle.series and (cut := spin_up(d_b)):
        log.warnings.append(
            f"The assimilation looks to be in spin-up until time {shown[cut - 1]}: the departures start much larger "
            f"than they end, which inflates R. Give --skip {(np.unique(cycle.times) <= times[cut - 1]).sum()} or more."
        )
    else:
        labels = pd.Index([cycle.channels[i].label for i in grid.channels[filled]])
        warn_of_outliers(Series(shown, labels, values), d_b, log)


def _tally_keys(
    sums: Sums, cycle: Departures, used: Array, cells: tuple[Array, Array], varying: str | None
) -> None:
    rows = np.flatnonzero(used.any(axis=1))
    if varying:
        sums.tallies["varying"] = tallies.by_key(
            cycle, used, cells, along.key_of(cycle, varying), KEY_BINS, rows
        )
    if (share := TESTED / used.shape[1] / len(rows)) < 1:
        rows = rows[np.random.default_rng(0).random(len(rows)) < share]
    sums.tallies["cycles"] = tallies.by_key(cycle, used, cells, along.key_of(cycle, "time"), CYCLE_BINS, rows)


def selected(cycle: Departures, plan: Summing, log: Log) -> Selection:
    selection = Selection(cycle, plan.layout, plan.where)
    if plan.start is not None:
        selection.keep(
            "were skipped", (cycle.cycle_of_rows if plan.by_cycle else cycle.times)[:, None] >= plan.start
        )
    selection.without_stand_ins(cycle, log)
    return selection


def _channels_used(cycle: Departures, used: Array) -> list[int]:
    if len(cycle.channel) == 1 and cycle.channel.size == used.shape[1]:
        return cycle.channel[0, used.any(axis=0)].tolist()
    kept = np.flatnonzero(np.bincount(np.broadcast_to(cycle.channel, used.shape)[used])).tolist()
    return sorted(kept, key=lambda i: in_order(cycle.channels[i]))


def reduced(
    cycle: Departures, plan: Summing, name: str, files: int, log: Log, earlier: Iterable[Array] | None = None
) -> Sums:
    """`earlier` are the identities of the observations that have been counted."""
    selection = selected(cycle, plan, log)
    if earlier is not None:
        again, differ = repeated(cycle, selection.used, earlier)
        selection.keep(ELSEWHERE, ~again)
        log.warnings += [TWICE + MEMBERS * differ] * bool(again.any())
    numbers, strata = divide(cycle, plan.keys, selection)
    kept = _channels_used(cycle, used := selection.used)
    facts = _facts(cycle, plan, selection, name, files, kept)
    separation = plan.correlated if plan.analysis else "distance"
    places, sets = along.pairing(cycle, separation) if separation else (None, None)
    if not kept:
        return Sums.empty(facts, [], [])
    check_size(1, len(kept))
    position = np.zeros(len(cycle.channels), int)
    position[kept] = range(len(kept))

    bins = range(0) if plan.analysis or places is None else neighbours.bins(places[used.any(axis=1)])
    ends: list[Stratum] = [()] if plan.analysis else [(WHOLE,), *((str(k),) for k in bins)]
    sums = Sums.empty(
        facts, [stratum + end for stratum in strata for end in ends], [cycle.channels[i] for i in kept]
    )
    groups = grids.groups(cycle, used, next(iter(facts.parts)))
    pairs, values = [], np.count_nonzero(used)
    for grid in grids.grids(cycle, used, numbers, plan.layout.pool):
        grid = replace(grid, stratum=grid.stratum * len(ends), channels=position[grid.channels])
        enter(sums, grid, groups)
        if places is None or sets is None:
            continue
        own = places[grid.rows], sets[grid.rows]
        if plan.analysis:
            pairs += tallies.by_separation(
                grid, *own, groups[grid.rows], np.count_nonzero(grid.present) / values
            )
        for k, differences in neighbours.differences(grid, *own, bins) if bins else ():
            enter(sums, replace(differences, stratum=grid.stratum + 1 + bins.index(k)), groups)
    if plan.correlated:
        sums.tallies["correlated"] = Tally.of(pairs, KEY_BINS)
    _tally_keys(sums, cycle, used, (numbers * len(ends), position[cycle.channel]), plan.varying)
    if plan.alone and (cycle.series or not cycle.flags or str(plan.layout.qc or "").casefold() == "none"):
        _watch(cycle, used, plan.varying, log)
    return sums
