"""Bringing wide and long input to arrays of time by channel, and finding its gaps."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.records import Series
from obscov.data.sums import natural
from obscov.errors import InputError
from obscov.files.readers.layout import Layout, Log, check_size, find, items, listed

_NINES = [
    99,
    99.9,
    99.99,
    999,
    999.9,
    999.99,
    999.999,
    9999,
    9999.9,
    9999.99,
    99999,
    99999.9,
    999999,
    9999999,
]
# DART's, the ends of short integers, and large fill values up to netCDF's default.
_FILLS = [
    888888,
    32767,
    32768,
    65535,
    2147483647,
    1e10,
    1e20,
    1e30,
    1e35,
    1e36,
    9.96921e36,
    9.969209968386869e36,
]
_SIZES = np.array(_NINES + _FILLS)
SENTINELS = np.union1d(_SIZES, _SIZES.astype(np.float32))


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


def duplicate(what: str, places: pd.Index, repeats: Array, remedy: str) -> InputError:
    where = f"{places.name or 'row'}s {places[repeats][0]} and {places[repeats][1]}"
    return InputError(f"duplicate times: {where} both hold {what}. {remedy}")


def from_wide(times: pd.Index, channels: Any, values: Array, places: pd.Index, named: bool) -> Series:
    """From an array (time, channel). `places` says where each row is in the input, for messages."""
    if times.has_duplicates:
        time = times[times.duplicated()][0]
        remedy = "Remove one, or name the right columns with --time and, in a long table, --channel."
        raise duplicate(f"time {time}", places, times == time, remedy)
    series = Series(times, pd.Index(channels), values, named)
    return series if times.is_monotonic_increasing else series.take(times.argsort())


def from_long(times: pd.Index, labels: Any, values: Array, places: pd.Index, layout: Layout) -> Series:
    """From one entry per observation, in any order. Channels are sorted by name."""
    column, found = pd.factorize(labels)
    order = sorted(range(len(found)), key=lambda i: natural(found[i]))
    order = [order[i] for i in chosen(found[order], layout)]
    channels = pd.Index(list(found[order]))
    column = pd.Index(order).get_indexer(np.arange(len(found))).astype(np.int32)[column]
    if (column < 0).any():
        kept = column >= 0
        times, places, column, values = times[kept], places[kept], column[kept], values[kept]
    row, distinct = pd.factorize(times, sort=True)
    check_size(len(distinct), len(channels))
    filled = np.zeros((len(distinct), len(channels)), dtype=bool)
    filled[row, column] = True
    if filled.sum() < len(row):
        cell = row * len(channels) + column
        i = pd.Index(cell).duplicated().argmax()
        remedy = "Remove one."
        remedy += " If they are different channels, name their column with --channel." * (len(channels) == 1)
        what = f"channel {listed([channels[column[i]]])} at time {times[i]}"
        raise duplicate(what, places, cell == cell[i], remedy)
    wide = np.full(filled.shape, np.nan)
    wide[row, column] = values
    return Series(distinct, channels, wide)


def rejected(flags: Array, name: Any, layout: Layout, log: Log) -> Array:
    """Where quality control did not accept the observation."""
    accepted = items(layout.accept) or ["0"]
    if flags.dtype.kind in "iuf":
        bad = ~np.isin(flags, pd.to_numeric(pd.Series(accepted), errors="coerce"))
    else:
        bad = ~np.isin(np.char.lower(np.char.strip(flags.astype(str))), [flag.lower() for flag in accepted])
    said = f"{bad.sum():,} of {bad.size:,} quality flags in {listed([name])} are not {' or '.join(accepted)}"
    if bad.all():
        raise InputError(f"{said}. List the flags of good observations with --accept.")
    (log.warnings if bad.mean() > 0.5 else log.notes).append(f"{said}: left out (see --accept).")
    return bad


def blank_sentinels(values: Array, layout: Layout) -> Counter[str]:
    """Put NaN in place of what marks a gap in one channel, and count each mark.

    999.9 can be a pressure. So a usual sentinel is a gap only if it lies outside the channel's other values,
    or recurs far more often than any of them.
    """
    marked = np.isinf(values)
    for mark in items(layout.missing):
        with suppress(ValueError):
            marked |= (values == float(mark)) | (values == float(np.float32(mark)))
    large = np.flatnonzero(np.abs(values) >= SENTINELS[0])
    suspect = np.zeros_like(marked)
    suspect[large] = np.isin(np.abs(values[large]), SENTINELS)
    if suspect.any():
        others, repeats = np.unique(values[~(suspect | marked | np.isnan(values))], return_counts=True)
        for mark, count in zip(*np.unique(values[suspect], return_counts=True), strict=True):
            margin = np.ptp(others) / 4 if len(others) else 0
            if (
                not len(others)
                or not others[0] - margin <= mark <= others[-1] + margin
                or count > 3 * repeats.max()
            ):
                marked |= values == mark
    marks, counts = np.unique(values[marked], return_counts=True)
    values[marked] = np.nan
    return Counter({f"{mark:g}": int(count) for mark, count in zip(marks, counts, strict=True)})


def mark_gaps(series: Series, layout: Layout, log: Log) -> Series:
    """A copy with NaN for every mark of a gap."""
    values = np.array(series.values, dtype=float, order="F")
    marks: Counter[str] = Counter()
    for channel in values.T:
        marks += blank_sentinels(channel, layout)
    gaps = np.isnan(values)
    if marks:
        spelled = ", ".join(f"{mark} ({count:,} times)" for mark, count in marks.items())
        log.warnings.append(f"Read as gaps: {spelled}.")
    if gaps.any():
        counts = gaps.sum(axis=0)
        log.notes.append(
            f"Gaps: {counts.sum():,} of {gaps.size:,} values, most in "
            f"{listed([series.channels[counts.argmax()]])} ({counts.max():,})."
        )
    return replace(series, values=values)
