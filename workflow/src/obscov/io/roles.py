"""The role of each column in a table of observations: a clock, a label, a measurement, or a remark on one."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import Unclear, dates, flags, names
from obscov.io.instruments import UNKNOWN, fitting
from obscov.io.names import matching, plain
from obscov.io.table import Table, tidy
from obscov.log import Log, listed
from obscov.series import FEWEST_TIMES

_DEVIATION = r"sig|sigma|sd|std|stdev|stddev|std_dev|stderr|se|unc|uncert|uncertainty|err|error"
_COVARIANCE = r"corr?|correlation|cov|covariance|var|variance"
_STATE = r"status|state|mode|deployment|fix|n?sats?|satellites|seq|sequence|counter|valid|u?id"
_PRECISION = r"[ghptv]dop|epe|accuracy|confidence"
_FEW_CODES = 6  # a nameless column of so many digits at most is a flag
_EVEN_SHARE = 0.7  # of equal steps, which marks a nameless column as times
_SAME_RATE = 0.004  # a leap year is longer by less
_SAMPLE = 5000  # rows

# For each column of flags, the good ones and the columns that it judges.
Judges = dict[Any, tuple[list[str], list[Any]]]


@dataclass(frozen=True)
class Roles:
    """The columns of a table, sorted by what they hold."""

    table: Table  # without the empty rows, if it has times
    times: pd.Index | None
    channel: Any  # the column that names each row's channel, in a long table
    measurements: list[Any]
    others: list[Any]  # text, and flags that judge nothing
    judges: Judges
    stated: dict[Any, Any]  # columns of standard deviations, and the measurement of each
    places: pd.DataFrame | None  # of a long table's channels

    def values(self, columns: list[Any], log: Log) -> Array:
        """Some columns as an array (row, column), with NaN where an instrument's fill or a flag says so."""
        table, screen = self.table, flags.Screen(self.table.layout)
        values = np.array([table.numbers(name) for name in columns]).T
        for name, column in zip(columns, values.T, strict=True):
            fills = [marks for pattern, marks in table.instrument.fills.items() if fitting(pattern, [name])]
            if fills:
                column[np.isin(column, fills[0])] = np.nan
        for name, (good, judged) in self.judges.items():
            are_judged = pd.Index(columns).isin(judged)
            if are_judged.any():
                values[np.ix_(screen.rejected(table.spelled[name], name, good), are_judged)] = np.nan
        screen.tell(log)
        return values


def _steps_exactly(values: Array) -> bool:
    """True if the values, in any order, are an arithmetic sequence, which no measurement is."""
    step = np.ptp(values) / max(1, len(values) - 1) if np.isfinite(values).all() else 0
    if len(values) < 3 or step == 0 or abs(values.mean() - values.min() - np.ptp(values) / 2) > step:
        return False
    return np.allclose(np.diff(np.sort(values)), step, rtol=1e-3, atol=0)


def _steps_mostly(values: Array, long: bool) -> bool:
    """True if most steps between distinct values are equal, and any repeats are like a long table's."""
    distinct, counts = np.unique(values, return_counts=True)
    long = long or counts.min() == counts.max() or bool((values[1:] >= values[:-1]).all())
    if len(distinct) < max(3, 0 if long else 0.9 * len(values)) or not np.isfinite(distinct).all():
        return False
    steps = np.diff(distinct)
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) <= 0.02) > _EVEN_SHARE)


def _keeps_pace(values: Array, clock: Array | None = None, tolerance: float = 1e-6) -> bool:
    """True if the values rise at one rate with a clock, or with the rows, but for a few lost rows or a new start."""
    steps = np.diff(values[:_SAMPLE])
    pauses = np.ones_like(steps) if clock is None else np.diff(clock)
    rates = steps[pauses != 0] / pauses[pauses != 0]
    if len(rates) < FEWEST_TIMES - 1 or not np.isfinite(rates).all() or np.median(rates) <= 0:
        return False
    return bool(np.mean(np.abs(rates / np.median(rates) - 1) < tolerance) > 0.9)


def _is_called_time(name: Any, values: Array) -> bool:
    """True for a name of time. A column called second, or day, that wanders in fractions is a channel after all."""
    if not matching("|".join(list(names.CALENDAR.values())[1:]), [name]):
        return bool(matching(names.TIME, [name]))
    rises = bool(np.mean(np.diff(values) > 0) > 0.9)
    return not (values % 1 > 0).any() or rises or _steps_mostly(values, long=False)


def _repeats_the_time(values: Array, times: pd.Index) -> bool:
    """True for a second clock, a decimal year, or a number for each time of day or each weekday."""
    first = times[:_SAMPLE]
    if _keeps_pace(values, dates.seconds(first.to_numpy())[0], _SAME_RATE):
        return True
    if not isinstance(times, pd.DatetimeIndex):
        return False
    if 1000 < values[0] < 3000 and np.abs(values - (times.year + (times.day_of_year - 1) / 365)).max() < 0.1:
        return bool((np.diff(values[times.argsort()]) >= 0).all())
    for keys in (first - first.normalize(), first.day_of_week):
        each = pd.Series(values[:_SAMPLE]).groupby(np.asarray(keys))
        recurring = 1 < each.ngroups <= each.count().sum() / 2
        if recurring and each.nunique().max() == 1 and each.first().is_unique:
            return True
    return False


def _nameless_time(table: Table, candidates: list[Any], numbers: dict[Any, Array], log: Log) -> list[Any]:
    """With no name to go by, the first of the `numbers` is the time if it steps evenly or only ever rises."""
    if "t" in numbers:  # T is a temperature
        return ["t"]
    if not numbers or (len(numbers) == 1 and len(candidates) == len(table.kinds)):
        return []
    name, values = next(iter(numbers.items()))
    long = table.layout.channel is not None or any(table.kinds[other] == "word" for other in candidates)
    if _steps_mostly(values, long) or _keeps_pace(values):
        return [name]
    if len(values) < FEWEST_TIMES or not (values[1:] > values[:-1]).all():
        return []
    remedy = "If it is a channel, list it in --channels."
    log.warnings.append(f"Column {listed([name])} only ever rises, and was taken as the time. {remedy}")
    return [name]


def find_times(table: Table, candidates: list[Any], log: Log) -> tuple[pd.Index | None, list[Any]]:
    """The time of each row, or None; and the columns that tell the time or count the rows, the used ones first."""
    frame, given = table.frame, table.layout.time
    kinds = {name: table.kinds[name] for name in candidates if not matching(names.CHANNEL, [name])}
    numeric = [name for name in kinds if kinds[name] == "number"]
    numbers = {name: frame[name].to_numpy(float, na_value=np.nan) for name in numeric}
    clocks = [name for name in kinds if kinds[name] == "date"]
    clocks += [name for name, values in numbers.items() if _is_called_time(name, values)]
    parts = dates.named_parts(table) if clocks or given or table.named else dates.nameless_parts(table)
    if parts.keys() & {"year", "date"} or {"hour", "minute"} <= parts.keys():
        for part, name in parts.items():
            if name in numbers and name not in clocks and (part == "second" or not (numbers[name] % 1).any()):
                clocks.append(name)
    rest = {name: values for name, values in numbers.items() if name not in clocks}
    counters = [name for name in rest if matching(names.ROW_NUMBER, [name]) or _steps_exactly(rest[name])]
    rest = {name: values for name, values in rest.items() if name not in counters}

    if given is not None:
        wanted = [given] if isinstance(given, str) and given in frame else names.items(given)
        columns = [names.find(name, list(frame), "time") for name in wanted]
    elif clocks:  # the clock of one sensor among several leaves rows empty
        columns = [name for name in clocks if frame[name].notna().mean() > 0.9] or clocks
    else:  # beside a row number there may still be a column of uneven times
        numbering = all(numbers[name].min() in (0, 1) and frame[name].dtype.kind in "iu" for name in counters)
        columns = _nameless_time(table, candidates, rest if numbering else {}, log) or counters[:1]
    counters += [name for name, values in rest.items() if _keeps_pace(values)]
    if not columns:
        return None, counters

    times, used = dates.combine(table, columns, parts)
    zones = matching(names.ZONE, candidates)[:1]
    if zones and times.dtype.kind == "M":
        times, used = times - dates.zone_offsets(table.spelled[zones[0]]), used + zones
    clocks += [name for name in numbers if name not in clocks and _repeats_the_time(numbers[name], times)]
    unused = [name for name in dict.fromkeys(clocks + counters) if name not in used]
    log.notes.append(f"Times from {listed(used)}.")
    if unused:
        log.notes.append(f"Left out as times or row numbers: {listed(unused)}.")
    return times, used + unused


def _judges(table: Table, free: list[Any]) -> Judges:
    """The flags that the instrument declares, those beside a column, and one for all. --qc overrules them all."""
    columns, spelled, instrument, judges = list(table.frame), table.spelled, table.instrument, Judges()
    for name in fitting(instrument.flags, free):
        judged = fitting(re.sub(f"^{instrument.flags}$", instrument.judged, name, flags=re.I), columns)
        judges[name] = list(instrument.good) or [flags.commonest(spelled[name])], judged
    for name, measurement in flags.beside(columns).items():
        if name in free and name not in judges and spelled[name].nunique() <= flags.MOST_FLAGS:
            judges[name] = flags.usually_good(spelled[name], name), [measurement]
    for measurement, name in [] if table.named else pairwise(columns):
        follows_numbers = name in free and (table.kinds[measurement], table.kinds[name]) == ("number", "word")
        if follows_numbers and flags.commonest(spelled[name]).casefold() in flags.GOOD_WORDS:
            judges[name] = [flags.commonest(spelled[name])], [measurement]
    candidates = [name for name in free if table.kinds[name] == "number" and name not in judges]
    if table.layout.qc is not None:
        judges, candidates = {name: ([], []) for name in judges}, columns
    overall = names.quality(candidates, table.layout)
    if overall is not None:
        has_zeros = "0" in flags.counts_of(spelled[overall])
        judges[overall] = ["0"] if has_zeros else flags.usually_good(spelled[overall], overall), columns
    return judges


def _without(words: str, name: Any) -> str | None:
    """The rest of a name that starts or ends with one of some words, or None if it does not."""
    match = re.fullmatch(rf"(?:{words})(?:\d*|_(.+))|(.+?)_(?:{words})(?:_?\d+)?", plain(name))
    return match and (match[1] or match[2] or "")


def _measurement_of(deviation: Any, columns: list[Any]) -> Any:
    """The column whose error a `deviation` states: by its name, by its first letters, or as the one before."""
    rest, position = _without(_DEVIATION, deviation), columns.index(deviation)
    if not rest:
        return columns[position - 1] if position else None
    others = {plain(name): name for name in columns if name != deviation}
    fits = fitting(rest, others) or fitting(f"{rest}.*|.*_{rest}|d{rest}", others)
    return others[fits[0]] if fits else None


def _is_state(name: Any, values: Array, named: bool) -> bool:
    """True for whole numbers that tell of the logger: by their name, as a switch, or as a few nameless digits."""
    if not named:
        return len(set(values)) <= _FEW_CODES and set(values) <= set(range(10))
    # A switch is off or on for long stretches, whereas a quantised sensor's last digit flickers.
    is_switch = set(values) == {0, 1} and bool(np.mean(np.diff(values) != 0) < 0.05)
    return is_switch or (_without(_STATE, name) is not None and not (values % 1).any())


def _remarks(table: Table, numeric: list[Any]) -> dict[Any, Any]:
    """The stated errors and the logger's state, each with the column whose standard deviation it is, or None."""
    frame, remarks = table.frame, {}
    if table.instrument is not UNKNOWN:
        pairs = [(fitting(own, frame), fitting(of, frame)) for own, of in table.instrument.stated.items()]
        return {own[0]: of[0] for own, of in pairs if own and of}
    for name in numeric:
        values = frame[name].iloc[:: 1 + len(frame) // 2000].to_numpy(float, na_value=np.nan)
        values = values[np.isfinite(values) & (values > -99)]
        if _without(_DEVIATION, name) is not None and (values >= 0).all():
            measurement = _measurement_of(name, numeric)
            if measurement is not None or not re.search("err|se", plain(name)):
                remarks[name] = measurement
        elif _without(_COVARIANCE, name) is not None and not re.fullmatch(r"var_?\d*", plain(name)):
            if np.abs(values).max(initial=0) <= 1 or "cov" in plain(name) or _without("variance", name):
                remarks[name] = None
        elif _without(_PRECISION, name) is not None or _is_state(name, values, table.named):
            remarks[name] = None
    return remarks if len(remarks) < len(numeric) else {}


def _channel_column(table: Table, free: list[Any], times: pd.Index | None) -> Any:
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


def _places(table: Table, numeric: list[Any], channel: Any) -> pd.DataFrame | None:
    """The columns that give each channel of a long table one place, with a row for each channel."""
    axes = list(names.axes(numeric).values())
    if channel is None or not 0 < len(axes) < len(numeric):
        return None
    each = table.frame[axes].groupby(np.asarray(table.labels(channel)))
    return each.first() if each.nunique().max(axis=None) == 1 else None


def assign_roles(table: Table, log: Log) -> Roles:
    """Sort the columns. Only those that neither an option nor the instrument speaks for are open to guesses."""
    layout, instrument, kinds = table.layout, table.instrument, table.kinds
    declared = [name for name in fitting(instrument.time, kinds) if kinds[name] != "gap"]
    stations = [name for name in fitting(instrument.station, kinds) if table.spelled[name].nunique() > 1]
    if declared and layout.time is None:
        layout = replace(layout, time=declared[: len(instrument.split_first) or 1])
    if stations and layout.channel is None:
        layout = replace(layout, channel=stations[0])
    table = replace(table, layout=layout)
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
    if places is not None:
        rest = [name for name in rest if name not in places]
        places.columns = list(names.axes(list(places)))
    flagging = matching(names.ANY_FLAG, rest)
    others = [name for name in rest if name in free and (name in flagging or name not in numeric)]
    measurements = [name for name in rest if name not in others] or numeric
    stated = {name: measurement for name, measurement in remarks.items() if measurement is not None}
    return Roles(table, times, channel, measurements, others, judges, stated, places)
