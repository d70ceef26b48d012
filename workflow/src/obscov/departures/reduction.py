"""One cycle's departures as sums."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from obscov.arrays import Array
from obscov.departures import overlap, pairs
from obscov.departures.columns import is_departure, varying_key
from obscov.departures.data import Departures
from obscov.departures.grids import grids
from obscov.departures.plan import Plan
from obscov.departures.resampling import groups_of_rows
from obscov.departures.selection import Selection, wanted_channels
from obscov.departures.spin_up import warn_of_spin_up_or_outliers
from obscov.departures.strata import divide
from obscov.departures.sums import Facts, Sums
from obscov.departures.tally import Tally, tally_values
from obscov.errors import InputError
from obscov.io.limits import check_size
from obscov.log import Log

# The most bins of the key of --varying. The test of constancy takes fewer, and so many values of a file.
KEY_BINS, CYCLE_BINS, TESTED_VALUES = 1024, 256, 2**17


def select(cycle: Departures, plan: Plan, log: Log) -> Selection:
    selection = Selection(cycle, plan.options, plan.where)
    if plan.start is not None:
        times = cycle.cycle_of_rows if plan.by_cycle else cycle.times
        selection.keep("were skipped", times[:, None] >= plan.start)
    selection.drop_placeholders(log)
    return selection


def _refuse_departures_as_keys(cycle: Departures, used: Array, plan: Plan) -> None:
    for option, name in [("varying", plan.varying), *(("by", key.name) for key in plan.keys)]:
        if name not in (None, "time") and is_departure(cycle, used, str(name)):
            raise InputError(
                f"--{option} {name}: that column is a departure, so it holds the very error whose size is sought, and "
                "the result would be circular. Name what the error may depend on, such as a cloud amount."
            )


def _channels_used(cycle: Departures, used: Array) -> list[int]:
    if len(cycle.channel) == 1 and cycle.channel.size == used.shape[1]:
        return cycle.channel[0, used.any(axis=0)].tolist()
    positions = np.flatnonzero(np.bincount(np.broadcast_to(cycle.channel, used.shape)[used])).tolist()
    return sorted(positions, key=lambda i: cycle.channels[i].sort_key())


def _usual_step(times: Array) -> float:
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0


def _facts(
    cycle: Departures, plan: Plan, selection: Selection, channels: list[int], names: list[str]
) -> Facts:
    fingerprint, footprint = overlap.fingerprint(cycle), overlap.Footprint.of(cycle, selection.used, channels)
    wanted = list(compress(cycle.channels, wanted_channels(cycle, plan.options)))
    return Facts(
        settings=plan.settings,
        parts={fingerprint: names[0] if names else "data in memory"},
        footprints={fingerprint: list(footprint)},
        files=len(names),
        forms=[cycle.form],
        values=selection.used.size,
        dropped=selection.dropped,
        span=footprint.times,
        time_step=_usual_step(cycle.times) if cycle.series and plan.correlated == "time" else 0,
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


def _enter_grids(sums: Sums, cycle: Departures, plan: Plan, used: Array, strata: Array, slots: Array) -> None:
    """Fill in the moments, and the sums over pairs. `slots` are the positions of the cycle's channels in the sums."""
    separation = plan.correlated if plan.analysis else "distance"
    pairing = pairs.pairing(cycle, separation) if separation else None
    groups, tallied = groups_of_rows(cycle, used, next(iter(sums.facts.parts))), []
    count = np.count_nonzero(used)
    for grid in grids(cycle, used, strata, plan.options.pool):
        grid = replace(grid, channels=slots[grid.channels])
        sums.moments.enter(grid, groups)
        sampler = pairing and pairs.PairSampler(*(values[grid.rows] for values in pairing))
        if sampler and plan.analysis:
            tallied.append(pairs.tally_pairs(grid, sampler, groups, np.count_nonzero(grid.present) / count))
        elif sampler:
            for distance_bin, differences in pairs.differences(grid, sampler):
                sums.neighbours_in(distance_bin).enter(differences, groups)
    if plan.correlated:
        sums.tallies["correlated"] = Tally.of(tallied, KEY_BINS)


def _enter_keys(sums: Sums, cycle: Departures, plan: Plan, used: Array, cells: tuple[Array, Array]) -> None:
    """Tally the values along the key of --varying, and a sample of them along the cycles."""
    rows = np.flatnonzero(used.any(axis=1))
    if plan.varying:
        key = varying_key(cycle, plan.varying)
        sums.tallies["varying"] = tally_values(cycle, used, rows, cells, key, KEY_BINS)
    share = TESTED_VALUES / used.shape[1] / len(rows)
    rows = rows[np.random.default_rng(0).random(len(rows)) < share]
    sums.tallies["cycles"] = tally_values(cycle, used, rows, cells, varying_key(cycle, "time"), CYCLE_BINS)


def to_sums(
    cycle: Departures, plan: Plan, names: list[str], log: Log, earlier: Iterable[Array] | None = None
) -> Sums:
    """Select, divide and sum the departures of the files with these `names`.

    `earlier` are the identities of observations that have been counted already.
    """
    selection = select(cycle, plan, log)
    used = selection.used
    _refuse_departures_as_keys(cycle, used, plan)
    if earlier is not None:
        selection.keep(overlap.ELSEWHERE, ~overlap.repeated(cycle, used, earlier, log))
    stratum, strata = divide(cycle, plan.keys, selection)
    channels = _channels_used(cycle, used)
    facts = _facts(cycle, plan, selection, channels, names)
    if not channels:
        return Sums.empty(facts, [], [])
    check_size(1, len(channels))
    sums = Sums.empty(facts, strata, [cycle.channels[i] for i in channels])
    slots = np.zeros(len(cycle.channels), int)
    slots[channels] = range(len(channels))
    _enter_grids(sums, cycle, plan, used, stratum, slots)
    _enter_keys(sums, cycle, plan, used, (stratum, slots[cycle.channel]))
    unscreened = not cycle.flags or str(plan.options.qc or "").casefold() == "none"
    if plan.alone and (cycle.series or unscreened):
        sums.spin_up = warn_of_spin_up_or_outliers(cycle, used, plan.varying, log)
    return sums
