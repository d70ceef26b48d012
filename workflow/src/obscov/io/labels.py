"""The column that says which channel each row of a long table belongs to."""

from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import listed
from obscov.io import Unclear, names
from obscov.io.names import matching
from obscov.io.table import Table, tidy
from obscov.series import FEWEST_TIMES

_SAMPLE = 5000  # rows
_MOST_SENSORS = 64
_MOST_TRIED = 8  # columns of either kind
_TURNS = 0.15  # the least share of rows in which the sensor changes; a mode changes more rarely


def takes_turns(column: pd.Series) -> bool:
    """True for a few words or whole numbers that change from row to row."""
    labels = column.iloc[:_SAMPLE].dropna()
    if not 1 < labels.nunique() <= min(_MOST_SENSORS, len(labels) / FEWEST_TIMES):
        return False
    is_whole = labels.dtype.kind != "f" or not (labels % 1).any()
    return is_whole and (labels != labels.shift()).mean() > _TURNS


def _separates(labels: Array, values: Array) -> bool:
    """True if the values step much further from one label to another than they do within any."""
    steps = pd.Series(values).groupby(labels).diff().abs().groupby(labels)
    within = steps.mean()[steps.count() >= FEWEST_TIMES - 1]
    if len(within) < 2 or within.min() == 0:  # a status that goes with a fill value
        return False
    between = np.abs(np.diff(values))[labels[1:] != labels[:-1]]
    return bool(np.median(between) > (1.2 + 5 / len(between) ** 0.5) * within.max())


def _names_sensors(labels: Array, values: Array) -> bool:
    """True if the labels separate the values, and are not just a rounded measurement that these follow."""
    labels, values = labels[np.isfinite(values)], values[np.isfinite(values)]
    if not _separates(labels, values):
        return False
    counts = pd.Series(labels).value_counts()
    if labels.dtype.kind not in "iuf" or len(counts) == 2 or counts.max() < 3 * counts.min():
        return True
    return _separates(labels, values - np.polynomial.Polynomial.fit(labels, values, 1)(labels))


def sensor_column(table: Table, free: list[Any], measured: list[Any]) -> Any:
    """The column that shows, whatever its name, that several sensors take turns in a `measured` one; or None."""
    turns = [name for name in free if name not in table.faults and takes_turns(table.frame[name])]
    measured = [name for name in measured if name not in turns][:_MOST_TRIED]
    for name in sorted(turns, key=lambda name: -table.frame[name].nunique())[:_MOST_TRIED]:
        head = table.frame.head(_SAMPLE).dropna(subset=name)
        columns = (head[other].to_numpy(float, na_value=np.nan) for other in measured)
        if any(_names_sensors(head[name].to_numpy(), values) for values in columns):
            return name
    return None


def has_coarse_times(table: Table, channel: Any, times: pd.Index) -> bool:
    """True if a channel often has several rows under one time, and no further label tells them apart."""
    keys = pd.DataFrame({"time": times, "channel": table.frame[channel].to_numpy()})
    if keys.duplicated().mean() < 0.1:
        return False
    others = (column.to_numpy() for _, column in table.frame.items() if takes_turns(column))
    return all(keys.assign(other=other).duplicated().any() for other in others)


def channel_column(table: Table, free: list[Any], times: pd.Index | None) -> Any:
    """The column that makes this a long table, or None."""
    possible, spelled = matching(names.CHANNEL, free), table.spelled
    words = [name for name in free if table.kinds[name] == "word"]
    if times is not None and times.has_duplicates:
        for name in [] if possible else words:  # a label tells the rows of one time apart
            repeats = pd.MultiIndex.from_arrays([times, spelled[name]]).duplicated()
            if repeats.sum() < 0.9 * times.duplicated().sum():
                possible.append(name)
    elif not matching(names.OBSERVED, free):  # a word that never changes is the name of the station
        labels = {name: spelled[name].dropna().unique() for name in possible if name in words}
        possible = [name for name in labels if len({tidy(label).casefold() for label in labels[name]}) > 1]
    if len(possible) > 1:
        raise Unclear(f"any of {listed(possible)} may name the channel of a row. Choose with --channel.")
    return possible[0] if possible else None


def refuse_hidden_label(measurements: pd.DataFrame, times: pd.Index) -> None:
    """Refuse a wide table if a column of a few whole numbers tells the rows of each time apart."""
    sizes = times.value_counts()
    for name, column in measurements.items() if sizes.median() > 1 else ():
        few = column.dtype.kind in "iu" and column.nunique() <= sizes.max()
        if few and pd.MultiIndex.from_arrays([times, column]).is_unique:
            raise Unclear(f"times repeat, and {listed([name])} tells their rows apart. Give it to --channel.")
