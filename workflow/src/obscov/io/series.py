"""Bringing wide and long input to arrays of time by channel."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.io.layout import Layout, Unclear, check_size, find, items
from obscov.io.order import mended, spread
from obscov.log import Log, listed, natural


def chosen(channels: Any, layout: Layout) -> list[int]:
    """The positions of the channels that --channels and --exclude leave."""
    names = list(channels)
    if repeated := [name for name, count in Counter(map(str, names)).items() if count > 1]:
        raise InputError(f"more than one channel is called {listed(repeated)}. Give each its own name.")
    wanted = [find(name, names, "channels") for name in items(layout.channels)] or names
    unwanted = {find(name, names, "exclude") for name in items(layout.exclude)}
    position = {name: i for i, name in enumerate(names)}
    if not (kept := [position[name] for name in dict.fromkeys(wanted) if name not in unwanted]):
        raise InputError("no channel is left to estimate R for.")
    return kept


def duplicate(what: str, places: pd.Index, repeats: Array) -> str:
    """The start of a message, which a remedy follows."""
    plural = "indices" if places.name == "index" else f"{places.name or 'row'}s"
    where = f"{plural} {places[repeats][0]} and {places[repeats][1]}"
    return f"duplicate times: {where} both hold {what}."


def _merged(times: pd.Index, values: Array) -> tuple[Array, Array, Array]:
    """The first row of each time, its values filled in from the later ones, and the rows that contradict those."""
    codes, rows = pd.factorize(times)[0], np.flatnonzero(~times.duplicated())
    later, merged = np.flatnonzero(times.duplicated()), values[rows].astype(float)
    np.fmax.at(merged, codes[later], values[later])
    return rows, merged, np.flatnonzero((values < merged[codes]).any(axis=1))


def from_wide(
    times: pd.Index, channels: Any, values: Array, places: pd.Index, log: Log, named: bool
) -> Series:
    """From an array (time, channel). `places` says where each row is in the input, for messages."""
    count = len(times)
    if times.is_monotonic_decreasing or (count > 2 and np.mean(times[1:] < times[:-1]) > 0.9):
        times, values, places = times[::-1], values[::-1], places[::-1]
    if not (times.is_unique and times.is_monotonic_increasing) and (
        times.is_unique or len(_merged(times, values)[2])
    ):
        if (ordered := mended(times, log)) is not None:
            times = ordered
        elif times.has_duplicates:  # downloads that overlap may hide it
            own = ~pd.DataFrame(values).assign(time=times).duplicated().to_numpy()
            if not own.all() and (ordered := mended(times[own], log)) is not None:
                times, values, places = ordered, values[own], places[own]
    if times.has_duplicates and times.is_monotonic_increasing and len(_merged(times, values)[2]):
        new = ~pd.DataFrame(values).assign(time=times).duplicated().to_numpy()
        times, values, places = spread(times[new], values[new], log), values[new], places[new]
    if times.has_duplicates:
        rows, values, conflicts = _merged(times, values)
        if len(conflicts):
            remedy = "Remove one, or name the right columns with --time and, in a long table, --channel."
            fault = duplicate(f"time {times[conflicts[0]]}", places, times == times[conflicts[0]])
            raise Unclear(f"{fault} {remedy}")
        times = times[rows]
    if len(times) < count:
        log.notes.append(f"{count - len(times):,} rows repeat others, and count once.")
    series = Series(times, pd.Index(channels), values, named)
    return series if times.is_monotonic_increasing else series.take(times.argsort())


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


def from_long(
    times: pd.Index, labels: Any, values: Array, places: pd.Index, layout: Layout, log: Log
) -> Series:
    """From one entry per observation, in any order. Channels are sorted by name."""
    column, names = pd.factorize(labels)
    order = sorted(range(len(names)), key=lambda i: natural(names[i]))
    order = [order[i] for i in chosen(names[order], layout)]
    channels = pd.Index(list(names[order]))
    column = pd.Index(order).get_indexer(np.arange(len(names))).astype(np.int32)[column]
    if (column < 0).any():
        kept = column >= 0
        times, places, column, values = times[kept], places[kept], column[kept], values[kept]
    if isinstance(times, pd.DatetimeIndex) and not times.is_monotonic_increasing:
        times = times if (ordered := mended(times, log)) is None else ordered
    row, distinct = pd.factorize(times, sort=True)
    check_size(len(distinct), len(channels))
    wide = np.full((len(distinct), len(channels)), np.nan)
    np.fmax.at(wide, (row, column), values)
    if (conflicts := values < wide[row, column]).any():
        cell, i = row * len(channels) + column, conflicts.argmax()
        what = f"channel {listed([channels[column[i]]])} at time {times[i]}"
        fault = f"{duplicate(what, places, cell == cell[i])} Remove one."
        if len(channels) > 1:
            raise InputError(fault)
        raise Unclear(f"{fault} If they are different channels, name their column with --channel.")
    if repeats := np.count_nonzero(~np.isnan(values)) - np.count_nonzero(~np.isnan(wide)):
        log.notes.append(f"{repeats:,} rows repeat others, and count once.")
    return Series(distinct, channels, wide)
