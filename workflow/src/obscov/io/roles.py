"""The role of each column in a table of observations: a clock, a label, a measurement, or a remark on one."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import cells, flags, names
from obscov.io.clocks import find_times
from obscov.io.instruments import UNKNOWN, fitting
from obscov.io.table import Table
from obscov.log import Log, listed

_DEVIATION = r"sig|sigma|sd|std|stdev|stddev|std_dev|stderr|se|unc|uncert|uncertainty|err|error"
_COVARIANCE = r"corr?|correlation|cov|covariance|var|variance"
_STATE = r"status|state|mode|deployment|fix|n?sats?|satellites|seq|sequence|counter|valid|u?id"
_PRECISION = r"[ghptv]dop|epe|accuracy|confidence"
FEW_CODES = 6  # a nameless column of so many digits at most is a flag


class Judge(NamedTuple):
    """What a column of quality flags says."""

    good: list[str]
    of: list[Any]  # the columns that it judges


@dataclass(frozen=True)
class Roles:
    """The columns of a table, sorted by what they hold."""

    table: Table  # without the empty rows, if it has times
    times: pd.Index | None
    channel: Any  # the column that names each row's channel, in a long table
    measurements: list[Any]
    others: list[Any]  # text, and flags that judge nothing
    judges: dict[Any, Judge]
    stated: dict[Any, Any]  # columns of standard deviations, and the measurement of each
    places: pd.DataFrame | None  # of a long table's channels

    def values(self, columns: list[Any], log: Log) -> Array:
        """Some columns as an array (row, column), with NaN where an instrument's fill or a flag says so."""
        table, screen = self.table, flags.Screen(self.table.layout)
        if len(columns) == 1 and not self.judges and not table.instrument.fills:
            return table.numbers(columns[0])[:, None]  # a long table's values need no copy
        values = np.array([table.numbers(name) for name in columns]).T
        for name, column in zip(columns, values.T, strict=True):
            fills = [marks for pattern, marks in table.instrument.fills.items() if fitting(pattern, [name])]
            if fills:
                column[np.isin(column, fills[0])] = np.nan
        for name, judge in self.judges.items():
            judged = pd.Index(columns).isin(judge.of)
            if judged.any():
                rejected = screen.rejected(table.spelled[name].to_numpy(), name, judge.good)
                values[np.ix_(rejected, judged)] = np.nan
        screen.tell(log)
        return values


def _judges(table: Table, free: list[Any]) -> dict[Any, Judge]:
    """The flags that the instrument declares, those beside a column, and one for all. --qc overrules them all."""
    columns, qualifier, layout = list(table.frame), table.instrument.qualifier, table.layout
    judges = {}

    def flags_in(name: Any) -> Array:
        return table.spelled[name].to_numpy()

    for name in fitting(qualifier.column, free):
        judged = fitting(re.sub(f"^{qualifier.column}$", qualifier.of, name, flags=re.I), columns)
        judges[name] = Judge(list(qualifier.good or [flags.commonest(flags_in(name))]), judged)
    for name, measurement in flags.beside(columns).items():
        if name in free and name not in judges and table.spelled[name].nunique() <= flags.MOST_FLAGS:
            judges[name] = Judge(flags.usually_good(flags_in(name), name), [measurement])
    for measurement, name in [] if table.named else pairwise(columns):
        if name in free and (table.kinds[measurement], table.kinds[name]) == ("number", "word"):
            usual = flags.commonest(flags_in(name))
            if usual.casefold() in flags.GOOD_WORDS:
                judges[name] = Judge([usual], [measurement])
    if layout.qc is not None:
        judges = dict.fromkeys(judges, Judge([], []))
    numeric = [name for name in free if table.kinds[name] == "number" and name not in judges]
    overall = names.quality(numeric if layout.qc is None else columns, layout)
    if overall is not None:
        values = flags_in(overall)
        good = ["0"] if "0" in flags.spelled(values)[1] else flags.usually_good(values, overall)
        judges[overall] = Judge(good, columns)
    return judges


def _without(words: str, name: Any) -> str | None:
    """The rest of a name that starts or ends with one of some words, or None if it does not."""
    match = re.fullmatch(rf"(?:{words})(?:\d*|_(.+))|(.+?)_(?:{words})(?:_?\d+)?", names.plain(name))
    return match and (match[1] or match[2] or "")


def _measurement_of(deviation: Any, columns: list[Any]) -> Any:
    """The column whose error a `deviation` states: by its name, by its first letters, or as the one before."""
    rest, position = _without(_DEVIATION, deviation), columns.index(deviation)
    if not rest:
        return columns[position - 1] if position else None
    others = {names.plain(name): name for name in columns if name != deviation}
    fits = fitting(rest, others) or fitting(f"{rest}.*|.*_{rest}|d{rest}", others)
    return others[fits[0]] if fits else None


def _is_state(name: Any, values: Array, named: bool) -> bool:
    """True for whole numbers that tell of the logger: by their name, as a switch, or as a few nameless digits."""
    if (values % 1).any():
        return False
    if not named:
        return len(np.unique(values)) <= FEW_CODES and bool(((values >= 0) & (values < 10)).all())
    # A switch is off or on for long stretches, whereas a quantised sensor's last digit flickers.
    is_switch = set(values) == {0, 1} and bool(np.mean(np.diff(values) != 0) < 0.05)
    return is_switch or _without(_STATE, name) is not None


def _remarks(table: Table, numeric: list[Any]) -> dict[Any, Any]:
    """The stated errors and the logger's state, each with the column whose standard deviation it is, or None."""
    instrument, remarks = table.instrument, {}
    if instrument is not UNKNOWN:
        pairs = [
            (fitting(own, table.frame), fitting(of, table.frame)) for own, of in instrument.stated.items()
        ]
        return {own[0]: of[0] for own, of in pairs if own and of}
    for name in numeric:
        values = table.frame[name].iloc[:: 1 + len(table.frame) // 2000].to_numpy(float, na_value=np.nan)
        values, plain = values[np.isfinite(values) & (values > -99)], names.plain(name)
        if _without(_DEVIATION, name) is not None and (values >= 0).all():
            measurement = _measurement_of(name, numeric)
            if measurement is not None or not re.search("err|se", plain):
                remarks[name] = measurement
        elif _without(_COVARIANCE, name) is not None and not re.fullmatch(r"var_?\d*", plain):
            if np.abs(values).max(initial=0) <= 1 or "cov" in plain or _without("variance", name):
                remarks[name] = None
        elif _without(_PRECISION, name) is not None or _is_state(name, values, table.named):
            remarks[name] = None
    return remarks if len(remarks) < len(numeric) else {}


def _channel_column(table: Table, free: list[Any], times: pd.Index | None) -> Any:
    """The column that makes this a long table, or None."""
    called, spelled = names.matching(names.CHANNEL, free), table.spelled
    words = [name for name in free if table.kinds[name] == "word"]

    def tells_repeats_apart(name: Any, times: pd.Index) -> bool:
        repeats = pd.MultiIndex.from_arrays([times, spelled[name]]).duplicated()
        return repeats.sum() < 0.9 * times.duplicated().sum()

    def varies(name: Any) -> bool:
        return len({cells.tidy(cell).casefold() for cell in spelled[name].dropna().unique()}) > 1

    if times is not None and times.has_duplicates:
        possible = called or [name for name in words if tells_repeats_apart(name, times)]
    elif names.matching(names.OBSERVED, free):
        possible = called
    else:
        possible = [name for name in called if name in words and varies(name)]
    if len(possible) > 1:
        raise names.Unclear(
            f"any of {listed(possible)} may name the channel of a row. Choose with --channel."
        )
    return possible[0] if possible else None


def _places(table: Table, numeric: list[Any], channel: Any) -> pd.DataFrame | None:
    """The columns that give each channel of a long table one place, with a row for each channel."""
    axes = list(names.axes(numeric).values())
    if channel is None or not 0 < len(axes) < len(numeric):
        return None
    each = table.frame[axes].groupby(np.asarray(table.labels(channel)))
    return each.first() if each.nunique().max(axis=None) == 1 else None


def _with_declared(table: Table) -> Table:
    """Set --time and --channel to the columns that the instrument states, unless the user has given them."""
    instrument, layout = table.instrument, table.layout
    times = [name for name in fitting(instrument.time, table.frame) if table.kinds[name] != "gap"]
    times = times[: len(instrument.split_first) or 1]
    stations = [
        name for name in fitting(instrument.station, table.frame) if table.spelled[name].nunique() > 1
    ]
    if times and layout.time is None:
        layout = replace(layout, time=times)
    if stations and layout.channel is None:
        layout = replace(layout, channel=stations[0])
    return replace(table, layout=layout)


def assign_roles(table: Table, log: Log) -> Roles:
    """Only the columns that neither an option nor the instrument speaks for are open to guesses."""
    table = _with_declared(table)
    layout, instrument, kinds = table.layout, table.instrument, table.kinds
    given = table.chosen("channel", "value")
    asked = [*given.values(), *names.items(layout.channels), *names.items(layout.exclude)]
    asked = [str(name).casefold() for name in asked]
    free = [name for name in kinds if str(name).casefold() not in asked]

    judges = _judges(table, free)
    ignored = fitting(instrument.ignored, free) + fitting(instrument.station, free)
    free = [name for name in free if name not in judges and name not in ignored]
    filled = table.without_empty_rows()
    times, clocks = find_times(filled, free, log)
    table = table if times is None else filled  # without times, a row of gaps keeps its place
    remarks = _remarks(table, [name for name in free if kinds[name] == "number" and name not in clocks])
    ignored = [name for name in dict.fromkeys([*ignored, *remarks]) if name not in [*clocks, *judges]]
    if ignored:
        log.notes.append(f"Left out as no measurement: {listed(ignored)}.")
    assigned = {*judges, *ignored, *clocks}
    free = [name for name in free if name not in assigned]

    channel = given.get("channel")
    if channel is None and instrument is UNKNOWN:
        channel = _channel_column(table, free, times)
    rest = [name for name in kinds if name not in assigned and name != channel]
    numeric = [name for name in rest if kinds[name] in ("number", "gap")]
    if not numeric:
        raise InputError(f"no column of numbers is left for observations among {listed(kinds)}.")
    places = _places(table, [name for name in rest if kinds[name] == "number"], channel)
    rest = [name for name in rest if places is None or name not in places]
    flagging = names.matching(names.ANY_FLAG, rest)
    others = [name for name in rest if name in free and (name in flagging or name not in numeric)]
    measurements = [name for name in rest if name not in others] or numeric
    stated = {name: measurement for name, measurement in remarks.items() if measurement is not None}
    places = None if places is None else places.set_axis(list(names.axes(list(places))), axis=1)
    return Roles(table, times, channel, measurements, others, judges, stated, places)
