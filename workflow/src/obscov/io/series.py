"""Wide and long input as a series: an array of time by channel.

Where time stamps fall back or repeat while the rows are in order, the rows keep that order and get rising times.
"""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError, Log, listed
from obscov.io import Unclear, check_size
from obscov.io.dates import seconds
from obscov.io.names import find, items, natural
from obscov.options import Layout
from obscov.series import FEWEST_TIMES, Series, left_out, was_read

# Where counters wrap: at a power of two or of ten, or at a minute, an hour, a day, a week or a year.
_MODULI = np.outer([*2.0 ** np.arange(8, 33), 60, 3600, 86400, 604800], [1e-6, 1e-3, 1, 1e3, 1e6]).ravel()
_MODULI = np.append(_MODULI, [*10.0 ** np.arange(2, 10), 24, 365, 366])
_PAUSE = 20  # how long a restart took is not known, so it counts as this many steps
_HOUR = 3600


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


def _summer_time(times: pd.DatetimeIndex) -> Array:
    """The seconds that each step lacks, if the clock falls only by less than an hour, in a night of autumn."""
    steps = np.diff(times) / np.timedelta64(1, "s")
    hourly = np.median(steps) >= _HOUR
    falls = steps <= 0 if hourly else steps < 0
    after = times[1:][falls]
    fits = after.hour.isin([23, 0, 1, 2, 3]) & after.month.isin([3, 4, 9, 10, 11]) & (steps[falls] > -_HOUR)
    # With one reading an hour, a time that stands twice is the only sign. So the day must be the usual one.
    fits &= (after.day_of_week == 6) | (not hourly)
    yearly = (np.diff(after) > np.timedelta64(300, "D")).all()
    return falls * (_HOUR if fits.all() and yearly else 0)


def _counter(clock: Array) -> Array:
    """The count that each step lacks, if the clock wraps at a round number or starts again near its beginning."""
    steps = np.diff(clock)
    falls = steps < 0
    if not 0 < falls.sum() <= len(clock) / FEWEST_TIMES or (steps == 0).mean() > 0.1:
        return np.zeros_like(steps)
    usual, moduli = np.median(steps[steps > 0]), _MODULI[clock.max() <= _MODULI]
    misses = np.abs(moduli[:, None] + steps[falls] - usual).max(axis=1)
    if clock.min() >= 0 and (misses < 2.5 * usual).any():
        return falls * moduli[misses.argmin()]
    # Runs that are all alike are rather several series, and runs that do not overlap are only out of order.
    runs = np.split(clock, np.flatnonzero(falls) + 1)
    start_early = clock[1:][falls].max() <= min(clock[0] + 0.05 * np.ptp(clock), clock.max() / 2)
    overlap = all(len(run) >= FEWEST_TIMES and later[-1] > run[0] for run, later in pairwise(runs))
    restarts = start_early and overlap and not all(np.array_equal(run, runs[0]) for run in runs)
    return np.where(falls & restarts, _PAUSE * usual - steps, 0)


def _bridged(times: pd.Index, log: Log) -> pd.Index:
    """Move the later times on at each fall, if the end of summer time or a counter explains them all."""
    if len(times) < 2:
        return times
    lacking = _summer_time(times) if times.dtype.kind == "M" else _counter(seconds(times.to_numpy())[0])
    falls, shifts = np.flatnonzero(lacking), np.cumsum(np.insert(lacking, 0, 0))
    if not len(falls):
        return times
    more = f" ({len(falls)} times in all)" if len(falls) > 1 else ""
    was_read(log, f"the rows in their order, though the clock goes back after {times[falls[0]]}{more}")
    if times.dtype.kind in "mM":
        return times + pd.to_timedelta(shifts, unit="s")
    return times + (shifts if (shifts % 1).any() else shifts.astype(int))


def spread(times: pd.Index, values: Array, log: Log) -> pd.Index:
    """Let the rows of one stamp share the time to the next, unless they are rather different channels."""
    codes, stamps = pd.factorize(times.as_unit("ns") if times.dtype.kind in "mM" else times)
    counts = np.bincount(codes)
    usual = int(np.median(counts))
    if len(stamps) < 3:
        return times
    if usual > 1:
        to_next_row = np.nanmedian(np.abs(values[1:] - values[:-1]), axis=0)
        to_next_stamp = np.nanmedian(np.abs(values[usual:] - values[:-usual]), axis=0)
        if (to_next_row > 1.5 * to_next_stamp).any():
            return times
    rank = np.arange(len(times)) - (np.cumsum(counts) - counts)[codes]
    was_read(log, f"{(rank > 0).sum():,} rows that repeat the time before them as new readings")
    if times.dtype.kind in "iuf" and abs(stamps[0]) > 2**50:
        stamps = stamps - stamps[0]  # or a float could not hold fractions of a step
    pauses = np.append(np.diff(stamps), np.diff(stamps[-2:]))
    pauses = np.minimum(pauses, np.median(pauses) * np.maximum(counts / usual, 1))
    return stamps[codes] + pauses[codes] * (rank / counts[codes])


def _merged(times: pd.Index, values: Array) -> tuple[Array, Array]:
    """The values of each distinct time, filled in from all its rows, and the rows that contradict these."""
    codes, later = pd.factorize(times)[0], times.duplicated()
    merged = values[~later].astype(float)
    np.fmax.at(merged, codes[later], values[later])
    return merged, np.flatnonzero((values < merged[codes]).any(axis=1))


def from_wide(times: pd.Index, channels: Any, values: Array, rows: pd.Index, log: Log) -> Series:
    """From an array (time, channel). `rows` says where each row is in the input, for messages."""
    count = len(times)
    if times.is_monotonic_decreasing or (count > 2 and np.mean(times[1:] < times[:-1]) > 0.9):
        times, values, rows = times[::-1], values[::-1], rows[::-1]
    if len(_merged(times, values)[1]) if times.has_duplicates else not times.is_monotonic_increasing:
        times = _bridged(times, log)
        if times.has_duplicates:  # downloads that overlap may have hidden the cause
            is_new = ~pd.DataFrame(values).assign(time=times).duplicated().to_numpy()
            times, values, rows = _bridged(times[is_new], log), values[is_new], rows[is_new]
        if times.has_duplicates and times.is_monotonic_increasing:
            times = spread(times, values, log)
    if times.has_duplicates:
        values, disputed = _merged(times, values)
        if len(disputed):
            fault = duplicate(f"time {times[disputed[0]]}", rows[times == times[disputed[0]]])
            raise Unclear(f"{fault} Remove one, or name the right columns with --time and --channel.")
        times = times.unique()
    if len(times) < count:
        left_out(log, f"{count - len(times):,} rows that repeat others")
    series = Series(times, pd.Index(channels), values)
    return series if times.is_monotonic_increasing else series.take(times.argsort())


def from_long(
    times: pd.Index, labels: Any, values: Array, rows: pd.Index, layout: Layout, log: Log
) -> Series:
    """From one entry per observation, in any order. Channels are sorted by name."""
    column, distinct = pd.factorize(labels)
    by_name = sorted(distinct, key=natural)
    channels = pd.Index([by_name[i] for i in chosen(by_name, layout)])
    column = channels.get_indexer(list(distinct)).astype(np.int32)[column]
    if len(channels) < len(distinct):
        times, rows, values, column = (one[column >= 0] for one in (times, rows, values, column))
    if times.dtype.kind == "M" and not times.is_monotonic_increasing:
        times = _bridged(times, log)
    codes, stamps = pd.factorize(times, sort=True)
    check_size(len(stamps), len(channels))
    wide = np.full((len(stamps), len(channels)), np.nan)
    np.fmax.at(wide, (codes, column), values)
    disputed = values < wide[codes, column]
    if disputed.any():
        i = disputed.argmax()
        what = f"channel {listed([channels[column[i]]])} at time {times[i]}"
        fault = f"{duplicate(what, rows[(codes == codes[i]) & (column == column[i])])} Remove one."
        if len(channels) > 1:
            raise InputError(fault)
        raise Unclear(f"{fault} If they are different channels, name their column with --channel.")
    repeats = np.count_nonzero(~np.isnan(values)) - np.count_nonzero(~np.isnan(wide))
    if repeats:
        left_out(log, f"{repeats:,} rows that repeat others")
    return Series(stamps, channels, wide)


def relabelled(series: Series, labels: Any, unit: str) -> Series:
    return replace(series, channels=pd.Index(labels), units=dict.fromkeys(labels, unit))


def joined(parts: list[Series], layout: Layout) -> Series:
    """The chosen channels of several series, on all their times."""
    labels = [label for part in parts for label in part.channels]
    columns = [pd.Series(column, part.times) for part in parts for column in part.values.T]
    picked = chosen(labels, layout)
    times = parts[0].times.append([part.times for part in parts[1:]]).unique().sort_values()
    check_size(len(times), len(picked))
    values = np.array([columns[i].reindex(times) for i in picked], float).T
    units = {label: unit for part in parts for label, unit in part.units.items()}
    return Series(times, pd.Index([labels[i] for i in picked]), values, units=units)
