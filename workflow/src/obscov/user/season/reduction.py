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


def fingerprint(departures: Departures) -> str:
    """The same for the same departures, whatever the file's name and compression."""
    digest = hashlib.sha256(repr((departures.channels, departures.omb.shape)).encode())
    step = 1 + departures.omb.size // SAMPLE // 64
    for values in (departures.times, departures.omb, departures.oma):
        if values is not None:
            digest.update(np.nan_to_num(values[::step]).astype(np.float32).tobytes())
    return digest.hexdigest()[:24]


def _facts(found: Departures, plan: Summing, selection: Selection, name: str, files: int) -> Facts:
    times = found.times[selection.used.any(axis=1) & np.isfinite(found.times)]
    wanted = list(compress(found.channels, wanted_channels(found, plan.layout)))
    instruments = {channel.instrument for channel in wanted} - {""}
    return Facts(
        plan.settings,
        {fingerprint(found): name},
        files,
        [found.form],
        selection.used.size,
        selection.dropped,
        [float(times.min()), float(times.max())] if len(times) else [],
        found.dated,
        found.named,
        found.series,
        {full_name(channel): found.units.get(channel, "") for channel in wanted},
        {instrument: sorted(found.platforms) for instrument in instruments},
        found.instrument_channels,
        found.distance_unit,
        list(map(full_name, found.channels)),
    )


def _watch(found: Departures, used: Array, log: Log) -> None:
    """Warn of spin-up in a series, and of outliers where there is no quality control."""
    grid = max(
        grids.grids(found, used, np.zeros((1, 1), int)), key=lambda grid: np.count_nonzero(grid.present)
    )
    order = np.argsort(found.times[grid.rows], kind="stable")
    values = np.where(grid.present, grid.omb, np.nan)[order].astype(float)
    filled = (grid.present.sum(axis=0) >= FEWEST_TIMES) & (
        np.nanmin(values, axis=0) < np.nanmax(values, axis=0)
    )
    rows = ~np.isnan(values[:, filled]).all(axis=1)
    if not filled.any():
        return
    values, times = values[rows][:, filled], found.times[grid.rows[order[rows]]]
    shown = pd.Index(dates(times) if found.dated else times if (times % 1).any() else times.astype(int))
    d_b = values - np.nanmean(values, axis=0)
    if found.series and (cut := spin_up(d_b)):
        log.warnings.append(
            f"The assimilation looks to be in spin-up until time {shown[cut - 1]}: the departures start much larger "
            f"than they end, which inflates R. Give --skip {(np.unique(found.times) <= times[cut - 1]).sum()} or more."
        )
    else:
        labels = pd.Index([found.channels[i].label for i in grid.channels[filled]])
        warn_of_outliers(Series(shown, labels, values), d_b, log)


def _layers(found: Departures) -> Array:
    """Rows with the same number are of one cycle and one level. Each channel of a radiance has a level of its own."""
    keys = [found.cycle_of_rows()]
    for name, thickness in LAYERS.items():
        if name in found.columns and (values := found.columns[name]()[:, 0]).dtype.kind in "iuf":
            with np.errstate(all="ignore"):
                level = np.round((np.log(values) if name == "pressure" else values) / thickness)
            radiance = np.array([bool(channel.instrument) for channel in found.channels])[found.channel[:, 0]]
            keys.append(np.broadcast_to(np.where(radiance, 0, level), len(found.times)))
            if not np.isnan(values).any():
                break
    return numbered(*keys)


def reduced(found: Departures, plan: Summing, name: str, files: int, log: Log) -> Sums:
    selection = Selection(found, plan.layout, plan.where)
    if plan.start is not None:
        selection.keep(
            "were skipped", (found.cycle_of_rows() if plan.by_cycle else found.times)[:, None] >= plan.start
        )
    numbers, strata = divide(found, plan.keys, selection)
    facts, used = _facts(found, plan, selection, name, files), selection.used
    if not plan.analysis and found.places is None:
        raise InputError(
            "has no latitude and longitude, nor x and y, for the distances between the observations."
        )
    if not used.any():
        return Sums.empty(facts, [], [])
    if len(found.channel) == 1 and found.channel.size == used[0].size:
        kept = found.channel[0, used.any(axis=0)].tolist()
    else:
        kept = np.flatnonzero(np.bincount(np.broadcast_to(found.channel, used.shape)[used])).tolist()
        kept.sort(key=lambda i: in_order(found.channels[i]))
    check_size(1, len(kept))
    position = np.zeros(len(found.channels), int)
    position[kept] = range(len(kept))

    bins = (
        range(0) if plan.analysis or found.places is None else neighbours.bins(found.places[used.any(axis=1)])
    )
    ends: list[Stratum] = [()] if plan.analysis else [(WHOLE,), *((str(k),) for k in bins)]
    sums = Sums.empty(
        facts, [stratum + end for stratum in strata for end in ends], [found.channels[i] for i in kept]
    )
    groups = grids.groups(found, used, next(iter(facts.parts)))
    layers = _layers(found) if bins else None
    for grid in grids.grids(found, used, numbers, plan.layout.pool):
        grid = replace(grid, stratum=grid.stratum * len(ends), channels=position[grid.channels])
        enter(sums, grid, groups)
        if layers is not None and found.places is not None:
            for k, pairs in neighbours.differences(grid, found.places[grid.rows], layers[grid.rows], bins):
                enter(sums, replace(pairs, stratum=grid.stratum + 1 + bins.index(k)), groups)
    if plan.alone and (found.series or not found.flags or str(plan.layout.qc or "").casefold() == "none"):
        _watch(found, used, log)
    return sums
