"""One cycle's departures as sums."""

import hashlib
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.departures import Departures
from obscov.data.records import FEWEST_TIMES, Series
from obscov.data.sums import WHOLE, Facts, Stratum, Sums, full_name, in_order
from obscov.errors import InputError
from obscov.estimators.departures import grids, neighbours, spin_up
from obscov.estimators.departures.reduce import enter
from obscov.files.departures.columns import dates
from obscov.files.departures.selection import Selection, wanted_channels
from obscov.files.departures.strata import divide
from obscov.files.readers.dart.sequence import numbered
from obscov.files.readers.layout import check_size
from obscov.log import Log
from obscov.signal.remarks import warn_of_outliers
from obscov.user.season.summing import Summing

# Observations are at one level within this much of the logarithm of the pressure, or within this many metres.
LAYERS = {"pressure": 0.05, "height": 400, "level": 1}
SAMPLE = 4096


def fingerprint(cycle: Departures) -> str:
    """The same for the same departures, whatever the file's name and compression."""
    digest = hashlib.sha256(repr((cycle.channels, cycle.omb.shape)).encode())
    step = 1 + cycle.omb.size // SAMPLE // 64
    for values in (cycle.times, cycle.omb, cycle.oma):
        if values is not None:
            digest.update(np.nan_to_num(values[::step]).astype(np.float32).tobytes())
    return digest.hexdigest()[:24]


def _facts(cycle: Departures, plan: Summing, selection: Selection, name: str, files: int) -> Facts:
    times = cycle.times[selection.used.any(axis=1) & np.isfinite(cycle.times)]
    wanted = list(compress(cycle.channels, wanted_channels(cycle, plan.layout)))
    instruments = {channel.instrument for channel in wanted} - {""}
    return Facts(
        plan.settings,
        {fingerprint(cycle): name},
        files,
        [cycle.form],
        selection.used.size,
        selection.dropped,
        [float(times.min()), float(times.max())] if len(times) else [],
        cycle.dated,
        cycle.named,
        cycle.series,
        {full_name(channel): cycle.units.get(channel, "") for channel in wanted},
        {instrument: sorted(cycle.platforms) for instrument in instruments},
        cycle.instrument_channels,
        cycle.distance_unit,
        list(map(full_name, cycle.channels)),
    )


def _watch(cycle: Departures, used: Array, log: Log) -> None:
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
    if cycle.series and (cut := spin_up(d_b)):
        log.warnings.append(
            f"The assimilation looks to be in spin-up until time {shown[cut - 1]}: the departures start much larger "
            f"than they end, which inflates R. Give --skip {(np.unique(cycle.times) <= times[cut - 1]).sum()} or more."
        )
    else:
        labels = pd.Index([cycle.channels[i].label for i in grid.channels[filled]])
        warn_of_outliers(Series(shown, labels, values), d_b, log)


def _layers(cycle: Departures) -> Array:
    """Rows with the same number are of one cycle and one level. Each channel of a radiance has a level of its own."""
    keys = [cycle.cycle_of_rows()]
    for name, thickness in LAYERS.items():
        if name in cycle.columns and (values := cycle.columns[name]()[:, 0]).dtype.kind in "iuf":
            with np.errstate(all="ignore"):
                level = np.round((np.log(values) if name == "pressure" else values) / thickness)
            radiance = np.array([bool(channel.instrument) for channel in cycle.channels])[cycle.channel[:, 0]]
            keys.append(np.broadcast_to(np.where(radiance, 0, level), len(cycle.times)))
            if not np.isnan(values).any():
                break
    return numbered(*keys)


def reduced(cycle: Departures, plan: Summing, name: str, files: int, log: Log) -> Sums:
    selection = Selection(cycle, plan.layout, plan.where)
    if plan.start is not None:
        selection.keep(
            "were skipped", (cycle.cycle_of_rows() if plan.by_cycle else cycle.times)[:, None] >= plan.start
        )
    numbers, strata = divide(cycle, plan.keys, selection)
    facts, used = _facts(cycle, plan, selection, name, files), selection.used
    if not plan.analysis and cycle.places is None:
        raise InputError(
            "has no latitude and longitude, nor x and y, for the distances between the observations."
        )
    if not used.any():
        return Sums.empty(facts, [], [])
    if len(cycle.channel) == 1 and cycle.channel.size == used[0].size:
        kept = cycle.channel[0, used.any(axis=0)].tolist()
    else:
        kept = np.flatnonzero(np.bincount(np.broadcast_to(cycle.channel, used.shape)[used])).tolist()
        kept.sort(key=lambda i: in_order(cycle.channels[i]))
    check_size(1, len(kept))
    position = np.zeros(len(cycle.channels), int)
    position[kept] = range(len(kept))

    bins = (
        range(0) if plan.analysis or cycle.places is None else neighbours.bins(cycle.places[used.any(axis=1)])
    )
    ends: list[Stratum] = [()] if plan.analysis else [(WHOLE,), *((str(k),) for k in bins)]
    sums = Sums.empty(
        facts, [stratum + end for stratum in strata for end in ends], [cycle.channels[i] for i in kept]
    )
    groups = grids.groups(cycle, used, next(iter(facts.parts)))
    layers = _layers(cycle) if bins else None
    for grid in grids.grids(cycle, used, numbers, plan.layout.pool):
        grid = replace(grid, stratum=grid.stratum * len(ends), channels=position[grid.channels])
        enter(sums, grid, groups)
        if layers is not None and cycle.places is not None:
            for k, pairs in neighbours.differences(grid, cycle.places[grid.rows], layers[grid.rows], bins):
                enter(sums, replace(pairs, stratum=grid.stratum + 1 + bins.index(k)), groups)
    if plan.alone and (cycle.series or not cycle.flags or str(plan.layout.qc or "").casefold() == "none"):
        _watch(cycle, used, log)
    return sums
