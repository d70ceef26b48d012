"""Departures as arrays of report by channel, and the blocks and cycles that the reports fall into."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from obscov.arrays import Array
from obscov.departures.data import Departures
from obscov.departures.sums import BLOCKS, CYCLE_GROUPS
from obscov.errors import InputError

MOST_CELLS = 100_000_000


@dataclass(frozen=True)
class Grid:
    """Channels that share reports, in one stratum. The arrays are (report, channel), and count where `present`."""

    stratum: int
    rows: Array  # (report), one of each report's rows in the departures
    channels: Array
    present: Array
    omb: Array
    oma: Array | None
    assumed: Array | None


def _runs(keys: Array) -> Iterator[tuple[int, Array]]:
    """Each key, and where it is."""
    order = np.argsort(keys, kind="stable")
    for some in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[some[0]]), some


def _families(report: Array, channel: Array, count: int) -> Array:
    """For each channel, the lowest that it is joined to through shared reports."""
    one = np.zeros(report.max() + 1, channel.dtype)
    one[report] = channel
    first, second = np.divmod(np.unique(one[report].astype(np.int64) * count + channel), count)
    family = np.arange(count)
    while (family[first] != family[second]).any():
        lower = np.minimum(family[first], family[second])
        for side in (first, second):
            np.minimum.at(family, side, lower)
    return family


def _spread(shape: tuple[int, int], cells: tuple[Array, Array], values: Array | np.bool) -> Array:
    whole = np.zeros(shape, values.dtype)
    whole[cells] = values
    return whole


def _from_entries(departures: Departures, used: Array, strata: Array, apart: bool) -> Iterator[Grid]:
    row, column = np.nonzero(used)

    def at(values: Array) -> Array:
        return np.broadcast_to(values, used.shape)[row, column]

    channel, report = at(departures.channel), row if departures.reports is None else departures.reports[row]
    count = len(departures.channels)
    family = channel if apart else _families(report, channel, count)[channel]
    omb = at(departures.omb)
    fields = [None if values is None else at(values) for values in (departures.oma, departures.assumed)]
    for key, some in _runs(at(strata).astype(np.int64) * count + family):
        _, first, i = np.unique(some if apart else report[some], return_index=True, return_inverse=True)
        channels, j = np.unique(channel[some], return_inverse=True)
        if len(first) * len(channels) > MOST_CELLS:
            raise InputError(
                f"{len(first):,} reports of {len(channels):,} channels are too many. Choose fewer, or give --pool."
            )
        spread = partial(_spread, (len(first), len(channels)), (i, j))
        oma, assumed = (None if values is None else spread(values[some]) for values in fields)
        yield Grid(
            key // count, row[some[first]], channels, spread(np.True_), spread(omb[some]), oma, assumed
        )


def grids(found: Departures, used: Array, strata: Array, apart: bool = False) -> Iterator[Grid]:
    """The `used` values. `strata` broadcasts against them. With `apart`, no two channels share a report."""
    if not used.any():
        return
    if apart or found.reports is not None or len(found.channel) > 1 or strata.shape[1] > 1:
        yield from _from_entries(found, used, strata, apart)
        return
    filled, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))
    for stratum, some in _runs(np.broadcast_to(strata[:, 0], len(used))[filled]):
        rows = filled[some]

        def cut(values: Array, rows: Array = rows) -> Array:
            values = np.broadcast_to(values, used.shape)
            values = values if len(rows) == len(used) else values[rows]
            return values if len(columns) == used.shape[1] else values[:, columns]

        oma, assumed = (None if values is None else cut(values) for values in (found.oma, found.assumed))
        yield Grid(stratum, rows, found.channel[0, columns], cut(used), cut(found.omb), oma, assumed)


def _halved(places: Array, parts: int) -> Array:
    """Regions with equal numbers of places (axis, place), from cutting across the longest side again and again."""
    found = np.zeros(places.shape[1], int)
    if parts > 1 and len(found) > 1:
        along = places[np.ptp(places, axis=1).argmax()]
        upper = along >= np.partition(along, len(along) // 2)[len(along) // 2]
        found[~upper] = _halved(places.compress(~upper, axis=1), parts // 2)
        found[upper] = parts // 2 + _halved(places.compress(upper, axis=1), parts // 2)
    return found


def groups(found: Departures, used: Array, fingerprint: str) -> Array:
    """The two groups (row, [block, cycle]) of each row.

    Blocks are regions, or stretches of time for a series. A series counts as one cycle.
    """
    rows, both = np.flatnonzero(used.any(axis=1)), np.zeros((len(used), 2), int)
    if found.reports is not None:
        one = np.full(found.reports.max() + 1, -1)
        one[found.reports[rows]] = rows
        rows = one[one >= 0]
    times = np.nan_to_num(found.times)
    places = (
        times[None, rows] if found.places is None or found.series else np.nan_to_num(found.places[rows].T)
    )
    if not np.ptp(places, axis=1).any():
        places = (times[rows] if np.ptp(times[rows]) else rows)[None]
    both[rows, 0] = _halved(np.ascontiguousarray(places), BLOCKS)
    if found.reports is not None:
        both[:, 0] = both[one[found.reports], 0]
    if found.series or (found.places is None and found.cycles is None):
        cycles = np.array([times.min() if found.dated else int(fingerprint[:8], 16)])
    else:
        cycles = found.cycle_of_rows
    if (cycles % 1).any():
        cycles = np.unique(cycles, return_inverse=True)[1]
    both[:, 1] = BLOCKS + cycles % CYCLE_GROUPS
    return both
