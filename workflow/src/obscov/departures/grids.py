"""Departures as arrays of report by channel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from obscov.arrays import Array
from obscov.departures.data import Departures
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


def positions_by_key(keys: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(keys, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else ():
        yield int(keys[positions[0]]), positions


def _families(report: Array, channel: Array, count: int) -> Array:
    """For each channel, the lowest one that it is joined to through shared reports."""
    representative = np.zeros(report.max() + 1, channel.dtype)
    representative[report] = channel
    first, second = np.divmod(np.unique(representative[report].astype(np.int64) * count + channel), count)
    family = np.arange(count)
    while (family[first] != family[second]).any():
        lower = np.minimum(family[first], family[second])
        for side in (first, second):
            np.minimum.at(family, side, lower)
    return family


def _scattered(shape: tuple[int, int], cells: tuple[Array, Array], values: Array | np.bool) -> Array:
    whole = np.zeros(shape, values.dtype)
    whole[cells] = values
    return whole


def _pivoted(cycle: Departures, used: Array, strata: Array, pool: bool) -> Iterator[Grid]:
    """The grids of any departures, put together value by value."""
    row, column = np.nonzero(used)

    def at(values: Array) -> Array:
        return np.broadcast_to(values, used.shape)[row, column]

    channel, count = at(cycle.channel), len(cycle.channels)
    report = row if cycle.reports is None else cycle.reports[row]
    family = channel if pool else _families(report, channel, count)[channel]
    omb, fields = at(cycle.omb), [None if x is None else at(x) for x in (cycle.oma, cycle.assumed)]
    for key, some in positions_by_key(at(strata).astype(np.int64) * count + family):
        _, first, i = np.unique(some if pool else report[some], return_index=True, return_inverse=True)
        channels, j = np.unique(channel[some], return_inverse=True)
        if len(first) * len(channels) > MOST_CELLS:
            raise InputError(
                f"{len(first):,} reports of {len(channels):,} channels are too many. Choose fewer, or give --pool."
            )
        spread = partial(_scattered, (len(first), len(channels)), (i, j))
        oma, assumed = (None if values is None else spread(values[some]) for values in fields)
        yield Grid(
            key // count, row[some[first]], channels, spread(np.True_), spread(omb[some]), oma, assumed
        )


def _sliced(cycle: Departures, used: Array, strata: Array) -> Iterator[Grid]:
    """The grids of departures that are already report by channel, without a copy where none is needed."""
    filled, columns = np.flatnonzero(used.any(axis=1)), np.flatnonzero(used.any(axis=0))

    def cut(rows: Array, values: Array) -> Array:
        values = np.broadcast_to(values, used.shape)
        values = values if len(rows) == len(used) else values[rows]
        return values if len(columns) == used.shape[1] else values[:, columns]

    for stratum, some in positions_by_key(np.broadcast_to(strata[:, 0], len(used))[filled]):
        rows = filled[some]
        oma, assumed = (
            None if values is None else cut(rows, values) for values in (cycle.oma, cycle.assumed)
        )
        yield Grid(
            stratum, rows, cycle.channel[0, columns], cut(rows, used), cut(rows, cycle.omb), oma, assumed
        )


def grids(cycle: Departures, used: Array, strata: Array, pool: bool = False) -> Iterator[Grid]:
    """The grids of the `used` values. `strata` broadcasts. With `pool`, no two channels share a report."""
    if pool or cycle.reports is not None or len(cycle.channel) > 1 or strata.shape[1] > 1:
        return _pivoted(cycle, used, strata, pool)
    return _sliced(cycle, used, strata)
