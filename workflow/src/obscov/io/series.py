"""Wide and long input as a series: an array of time by channel."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import cells, flags, names, order
from obscov.io.instruments import UNKNOWN
from obscov.io.limits import check_size
from obscov.io.names import Unclear, find, items
from obscov.io.roles import Roles, assign_roles
from obscov.io.table import Table
from obscov.log import Log, listed, natural
from obscov.options import Layout
from obscov.series import Series


def chosen(channels: Any, layout: Layout) -> list[int]:
    """The positions of the channels that --channels and --exclude leave."""
    labels = list(channels)
    repeated = [label for label, count in Counter(map(str, labels)).items() if count > 1]
    if repeated:
        raise InputError(f"more than one channel is called {listed(repeated)}. Give each its own name.")
    wanted = [find(name, labels, "channels") for name in items(layout.channels)] or labels
    unwanted = {find(name, labels, "exclude") for name in items(layout.exclude)}
    position = {label: i for i, label in enumerate(labels)}
    kept = [position[label] for label in dict.fromkeys(wanted) if label not in unwanted]
    if not kept:
        raise InputError("no channel is left to estimate R for.")
    return kept


def duplicate(what: str, rows: pd.Index) -> str:
    """The start of a message about `rows` that have one time, which a remedy follows."""
    plural = "indices" if rows.name == "index" else f"{rows.name or 'row'}s"
    return f"duplicate times: {plural} {rows[0]} and {rows[1]} both hold {what}."


def _merged(times: pd.Index, values: Array) -> tuple[Array, Array]:
    """The values of each distinct time, filled in from all its rows, and the rows that contradict these."""
    codes, later = pd.factorize(times)[0], times.duplicated()
    merged = values[~later].astype(float)
    np.fmax.at(merged, codes[later], values[later])
    return merged, np.flatnonzero((values < merged[codes]).any(axis=1))


def from_wide(
    times: pd.Index, channels: Any, values: Array, rows: pd.Index, log: Log, named: bool = True
) -> Series:
    """From an array (time, channel). `rows` says where each row is in the input, for messages."""
    count = len(times)
    if times.is_monotonic_decreasing or (count > 2 and np.mean(times[1:] < times[:-1]) > 0.9):
        times, values, rows = times[::-1], values[::-1], rows[::-1]
    if len(_merged(times, values)[1]) if times.has_duplicates else not times.is_monotonic_increasing:
        times, kept = order.repaired(times, values, log)
        values, rows = values[kept], rows[kept]
    if times.has_duplicates:
        values, conflicts = _merged(times, values)
        if len(conflicts):
            raise Unclear(
                f"{duplicate(f'time {times[conflicts[0]]}', rows[times == times[conflicts[0]]])} Remove one, or "
                "name the right columns with --time and, in a long table, --channel."
            )
        times = times.unique()
    if len(times) < count:
        log.notes.append(f"{count - len(times):,} rows repeat others, and count once.")
    series = Series(times, pd.Index(channels), values, named)
    return series if times.is_monotonic_increasing else series.take(times.argsort())


def from_long(
    times: pd.Index, labels: Any, values: Array, rows: pd.Index, layout: Layout, log: Log
) -> Series:
    """From one entry per observation, in any order. Channels are sorted by name."""
    column, distinct = pd.factorize(labels)
    by_name = sorted(range(len(distinct)), key=lambda i: natural(distinct[i]))
    picked = [by_name[i] for i in chosen(distinct[by_name], layout)]
    channels = pd.Index(list(distinct[picked]))
    column = pd.Index(picked).get_indexer(np.arange(len(distinct))).astype(np.int32)[column]
    if len(picked) < len(distinct):
        kept = column >= 0
        times, rows, column, values = times[kept], rows[kept], column[kept], values[kept]
    if isinstance(times, pd.DatetimeIndex) and not times.is_monotonic_increasing:
        times = order.bridged(times, log)
    codes, stamps = pd.factorize(times, sort=True)
    check_size(len(stamps), len(channels))
    wide = np.full((len(stamps), len(channels)), np.nan)
    np.fmax.at(wide, (codes, column), values)
    conflicts = values < wide[codes, column]
    if conflicts.any():
        i = conflicts.argmax()
        what = f"channel {listed([channels[column[i]]])} at time {times[i]}"
        fault = f"{duplicate(what, rows[(codes == codes[i]) & (column == column[i])])} Remove one."
        if len(channels) > 1:
            raise InputError(fault)
        raise Unclear(f"{fault} If they are different channels, name their column with --channel.")
    repeats = np.count_nonzero(~np.isnan(values)) - np.count_nonzero(~np.isnan(wide))
    if repeats:
        log.notes.append(f"{repeats:,} rows repeat others, and count once.")
    return Series(stamps, channels, wide)


def relabelled(series: Series, labels: Any, unit: str) -> Series:
    return replace(series, channels=pd.Index(labels), units=dict.fromkeys(labels, unit))


def joined(parts: list[Series], layout: Layout) -> Series:
    """The chosen channels of several series, on all their times."""
    labels = [label for part in parts for label in part.channels]
    picked = chosen(labels, layout)
    times = parts[0].times.append([part.times for part in parts[1:]]).unique().sort_values()
    check_size(len(times), len(picked))
    values = np.full((len(times), len(picked)), np.nan)
    sources = [(part, c) for part in parts for c in range(len(part.channels))]
    for column, (part, c) in enumerate(sources[i] for i in picked):
        values[times.get_indexer(part.times), column] = part.values[:, c]
    units = {label: unit for part in parts for label, unit in part.units.items()}
    return Series(times, pd.Index([labels[i] for i in picked]), values, units=units)


def _times_by_order(roles: Roles, log: Log) -> pd.Index:
    """The times of a table that has none: its rows, or each channel's rows, counted."""
    if roles.channel is None:
        log.notes.append("No column of times: the rows are taken as evenly spaced, in order.")
        return pd.RangeIndex(1, len(roles.table.frame) + 1)
    if roles.table.layout.channel is None:
        raise Unclear(
            f"the table has channels in {listed([roles.channel])}, but no times. Name the times with --time, or "
            "give that column to --channel to take each channel's rows as evenly spaced, in order."
        )
    rows = roles.table.frame.groupby(roles.table.labels(roles.channel).codes)
    log.notes.append("No column of times: each channel's rows are taken as evenly spaced, in order.")
    if rows.size().nunique() > 1:
        log.warnings.append(
            "The channels differ in their number of rows, so without times their correlations may be too weak."
        )
    return pd.Index(rows.cumcount() + 1)


def _refuse_hidden_label(roles: Roles, times: pd.Index) -> None:
    """Refuse a wide table if a column of a few whole numbers tells the rows of each time apart."""
    sizes = times.value_counts()
    for name in roles.measurements if sizes.median() > 1 else ():
        column = roles.table.frame[name]
        few = column.dtype.kind in "iu" and column.nunique() <= sizes.max()
        if few and pd.MultiIndex.from_arrays([times, column]).is_unique:
            raise Unclear(
                f"times repeat, and {listed([name])} seems to name each row's channel. Give it to --channel."
            )


def _wide(roles: Roles, times: pd.Index, log: Log) -> Series:
    """Each measurement is a channel."""
    table = roles.table
    if table.layout.value is not None:
        columns = [table.chosen("value")["value"]]
        log.notes.append(f"One channel, the observations from {listed(columns)}.")
    else:
        if roles.others and table.layout.channels is None:
            expected = 1 if table.instrument is UNKNOWN else flags.MOST_FLAGS
            harmless = all(table.spelled[name].nunique() <= expected for name in roles.others)
            (log.notes if harmless else log.warnings).append(
                f"Left out as text or flags: {listed(roles.others)}."
            )
        if times.has_duplicates:
            _refuse_hidden_label(roles, times)
        columns = [roles.measurements[i] for i in chosen(roles.measurements, table.layout)]
    check_size(len(times), len(columns))
    series = from_wide(times, columns, roles.values(columns, log), table.frame.index, log, table.named)
    return replace(series, units={name: table.units[name] for name in columns})


def _long(roles: Roles, times: pd.Index, log: Log) -> Series:
    """Each label is a channel. Where a station has several measurements, each is a channel of its own."""
    table, layout, columns = roles.table, roles.table.layout, roles.measurements
    labels, rows = table.labels(roles.channel), table.frame.index
    are_stations = layout.channel is not None or names.matching(names.STATION, [roles.channel])
    has_value = table.instrument is UNKNOWN and names.matching(names.OBSERVED, columns)
    if are_stations and len(columns) > 1 and layout.value is None and not has_value:
        parts = []
        for name, values in zip(columns, roles.values(columns, log).T, strict=True):
            part = from_long(times, labels, values, rows, Layout(), log)
            parts.append(relabelled(part, [f"{label} {name}" for label in part.channels], table.units[name]))
        return joined(parts, layout)
    (source,) = list(table.chosen("value").values()) or names.sources("value", columns, layout)
    log.notes.append(f"Channels from {listed([roles.channel])}, the observations from {listed([source])}.")
    series = from_long(times, labels, roles.values([source], log)[:, 0], rows, layout, log)
    return replace(series, units=dict.fromkeys(series.channels, table.units[source]), places=roles.places)


def from_table(table: Table, log: Log) -> Series:
    """Where an option can settle what is unclear, the message shows the first rows as they were read."""
    try:
        roles = assign_roles(table, log)
        times = _times_by_order(roles, log) if roles.times is None else roles.times
        series = (_wide if roles.channel is None else _long)(roles, times, log)
        stated = {
            of: np.sqrt(np.nanmean(roles.values([name], Log()) ** 2)) for name, of in roles.stated.items()
        }
        return replace(series, stated=stated)
    except Unclear as error:
        rows = [table.spelled.columns, *table.spelled.head(3).to_numpy(object)]
        shown = "".join(f"\n  {listed(map(cells.tidy, row), 10)}" for row in rows)
        raise InputError(f"{error} The table was read as:{shown}") from None
