"""A table as a series. Each column has a role: a clock, a label, a measurement, or a remark on one."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError, Log, listed
from obscov.io import Unclear, check_size, dates, flags, names, series
from obscov.io.instruments import UNKNOWN, fitting
from obscov.io.labels import channel_column, has_coarse_times, refuse_hidden_label, sensor_column, takes_turns
from obscov.io.names import matching, plain
from obscov.io.table import Table, tidy
from obscov.options import Layout
from obscov.series import FEWEST_TIMES, Series, left_out, was_read

_DEVIATION = r"sig|sigma|sd|std|stdev|stddev|std_dev|stderr|se|unc|uncert|uncertainty|err|error"
_COVARIANCE = r"corr?|correlation|cov|covariance|var|variance"
_STATE = r"status|state|mode|deployment|fix|n?sats?|satellites|seq|sequence|counter|valid|u?id"
_PRECISION = r"[ghptv]dop|epe|accuracy|confidence"
_WITH_UNIT = r"[^\w\s]?\s*[-+]?\d[\d.,]*\s*[^\d\s.,]\D*\d?|[$€£]\s*[\d.,]+"
_FEW_CODES = 6  # a nameless column of so many digits at most is a flag
_EVEN_SHARE = 0.7  # of equal steps, which marks a nameless column as times
_SAME_RATE = 0.004  # a leap year is longer by less
_SAMPLE = 5000  # rows

# For each column of flags, the good ones and the columns that it judges.
Judges = dict[Any, tuple[list[str], list[Any]]]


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
    """True for a second clock, a decimal year, or a number for each time of day, weekday or month."""
    first = times[:_SAMPLE]
    if _keeps_pace(values, dates.seconds(first.to_numpy())[0], _SAME_RATE):
        return True
    if not isinstance(times, pd.DatetimeIndex):
        return False
    if 1000 < values[0] < 3000 and np.abs(values - (times.year + (times.day_of_year - 1) / 365)).max() < 0.1:
        return bool((np.diff(values[times.argsort()]) >= 0).all())
    for keys in (first - first.normalize(), first.day_of_week, first.month):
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
    was_read(log, f"times from {listed(used)}")
    if unused:
        left_out(log, f"{listed(unused)} as times or row numbers")
    return times, used + unused


def _called_flags(table: Table, columns: list[Any]) -> list[Any]:
    called = matching(names.ANY_FLAG, columns)
    return [name for name in called if not flags.is_measured(name, table.frame[name])]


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
    candidates = [name for name in _called_flags(table, free) if table.kinds[name] == "number"]
    candidates = [name for name in candidates if name not in judges]
    if table.layout.qc is not None:
        judges, candidates = {name: ([], []) for name in judges}, columns
    overall = names.quality(candidates, table.layout)
    if overall is not None:
        judges[overall] = flags.usually_good(spelled[overall], overall, judges_all=True), columns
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


def _times_by_order(labels: pd.Categorical, channel: Any, layout: Layout, log: Log) -> pd.Index:
    """Count the rows of each channel, in a long table that has no times."""
    if layout.channel is None:
        remedy = "Name them with --time, or give --channel to take each channel's rows as evenly spaced."
        raise Unclear(f"the table has channels in {listed([channel])}, but no times. {remedy}")
    was_read(log, "each channel's rows as evenly spaced, as no column has times")
    if labels.value_counts().nunique() > 1:
        log.warnings.append("The channels differ in their number of rows, so correlations may be too weak.")
    return pd.Index(pd.Series(labels).groupby(labels.codes).cumcount() + 1)


def _leave_out_text(columns: pd.DataFrame, log: Log) -> None:
    """Note the columns of text or flags, and warn of those that look like measurements with a unit in each cell."""
    left_out(log, f"{listed(columns)} as text or flags")
    cells = {
        name: pd.Series(column.dropna().unique()[:_SAMPLE], dtype=str) for name, column in columns.items()
    }
    measured = [name for name in cells if cells[name].str.fullmatch(_WITH_UNIT).sum() >= FEWEST_TIMES]
    if measured:
        log.warnings.append(
            f"The numbers in {listed(measured)} have text beside them. Remove it to use them."
        )


class _Reader:
    """Sorts the columns. Only the `free` ones, for which no option or instrument speaks, are open to guesses."""

    def __init__(self, table: Table, log: Log) -> None:
        layout, instrument, kinds = table.layout, table.instrument, table.kinds
        declared = [name for name in fitting(instrument.time, kinds) if kinds[name] != "gap"]
        stations = [name for name in fitting(instrument.station, kinds) if table.spelled[name].nunique() > 1]
        if declared and layout.time is None:
            layout = replace(layout, time=declared[: len(instrument.split_first) or 1])
        if stations and layout.channel is None:
            layout = replace(layout, channel=stations[0])
        self.table, self.log = replace(table, layout=layout), log
        self.given = self.table.chosen("channel", "value")
        asked = [*self.given.values(), *names.items(layout.channels), *names.items(layout.exclude)]
        asked = [str(name).casefold() for name in asked]
        if layout.expected:  # a lone measurement may have any name
            numeric = [name for name in kinds if kinds[name] == "number"]
            measured = set(numeric) - set(matching(f"{names.AXIS_OF_TIME}|{names.ROW_NUMBER}", numeric))
            asked += [
                str(name).casefold() for name in [*layout.expected, *(measured if len(measured) == 1 else ())]
            ]
        self.free = [name for name in kinds if str(name).casefold() not in asked]
        self.judges = _judges(self.table, self.free)

    def values(self, columns: list[Any], log: Log) -> Array:
        """Some columns as an array (row, column), with NaN where an instrument's fill or a flag says so."""
        table, screen = self.table, flags.Screen(self.table.layout)
        values = np.array([table.numbers(name) for name in columns]).T
        for name, column in zip(columns, values.T, strict=True):
            fills = (marks for pattern, marks in table.instrument.fills.items() if fitting(pattern, [name]))
            column[np.isin(column, next(fills, ()))] = np.nan
        for name, (good, judged) in self.judges.items():
            are_judged = pd.Index(columns).isin(judged)
            if are_judged.any():
                values[np.ix_(screen.rejected(table.spelled[name], name, good), are_judged)] = np.nan
        screen.tell(log)
        return values

    def wide(self, times: pd.Index | None, columns: list[Any], others: list[Any]) -> Series:
        """Each of the `columns` is a channel. The `others` are text, and flags that judge nothing."""
        table, log = self.table, self.log
        if times is None:
            was_read(log, "the rows as evenly spaced, as no column has times")
            times = pd.RangeIndex(1, len(table.frame) + 1)
        if "value" in self.given:
            columns = [self.given["value"]]
            was_read(log, f"one channel from {listed(columns)}")
        else:
            if others and table.layout.channels is None:
                _leave_out_text(table.spelled[others], log)
            if times.has_duplicates:
                refuse_hidden_label(table.frame[columns], times)
            columns = [columns[i] for i in series.chosen(columns, table.layout)]
        check_size(len(times), len(columns))
        whole = series.from_wide(times, columns, self.values(columns, log), table.frame.index, log)
        return replace(whole, named=table.named, units={name: table.units[name] for name in columns})

    def long(self, times: pd.Index | None, channel: Any, columns: list[Any]) -> Series:
        """Each label is a channel. Where a station has several measurements, each is a channel of its own."""
        table, layout, log, labels = self.table, self.table.layout, self.log, self.table.labels(channel)
        times = _times_by_order(labels, channel, layout, log) if times is None else times
        axes, places = names.axes([name for name in columns if table.kinds[name] == "number"]), None
        each = table.frame[list(axes.values())].set_axis(list(axes), axis=1).groupby(np.asarray(labels))
        if 0 < len(axes) < len(columns) and each.nunique().max(axis=None) == 1:  # each channel has one place
            places, columns = each.first(), [name for name in columns if name not in axes.values()]
        are_stations = layout.channel is not None or matching(names.STATION, [channel])
        if "value" in self.given:
            columns = [self.given["value"]]
        elif not are_stations or (table.instrument is UNKNOWN and matching(names.OBSERVED, columns)):
            columns = names.sources("value", columns, layout)
        was_read(log, f"channels from {listed([channel])}, the observations from {listed(columns)}")
        parts, choice = [], layout if len(columns) == 1 else Layout()
        for name, values in zip(columns, self.values(columns, log).T, strict=True):
            part = series.from_long(times, labels, values, table.frame.index, choice, log)
            called = [f"{label} {name}" for label in part.channels] if len(columns) > 1 else part.channels
            parts.append(series.relabelled(part, called, table.units[name]))
        return replace(parts[0], places=places) if len(parts) == 1 else series.joined(parts, layout)

    def sensors(self, named: Any, free: list[Any], unmeasured: list[Any], times: Any) -> tuple[Any, Any]:
        """The column of sensors that take turns, as if --channel gave it, or else the `named` one; and the times."""
        table = self.table
        measured = [name for name, kind in table.kinds.items() if kind == "number" and name not in unmeasured]
        channel = sensor_column(
            table, free if named is None else [named], list(self.given.values()) or measured
        )
        if channel is None:
            return named, times
        if len(self.free) + len(self.given) < len(table.kinds):
            remedy = "Give it to --channel and a column to --value, or else give it to --exclude."
            raise Unclear(f"{listed([channel])} tells which sensor each row is from. {remedy}")
        self.table = replace(table, layout=replace(table.layout, channel=channel))
        if times is not None and times.is_monotonic_increasing and has_coarse_times(table, channel, times):
            times = series.spread(times, np.zeros((len(times), 1)), self.log)
        return channel, times

    def read(self) -> Series:
        """Take away the flags, the clocks, the remarks and the labels in turn. The numbers left are measurements."""
        kinds, instrument, log = self.table.kinds, self.table.instrument, self.log
        ignored = fitting(instrument.ignored, self.free) + fitting(instrument.station, self.free)
        free = [name for name in self.free if name not in self.judges and name not in ignored]
        filled = self.table.without_empty_rows()
        ids = [name for name in matching("id", free) if takes_turns(filled.frame[name])]  # no row numbers
        times, clocks = find_times(filled, [name for name in free if name not in ids], log)
        self.table = self.table if times is None else filled  # without times, a row of gaps keeps its place
        free = [name for name in free if name not in clocks]
        remarks = _remarks(self.table, [name for name in free if kinds[name] == "number"])
        channel = self.given.get("channel")
        if channel is None and instrument is UNKNOWN:
            channel = channel_column(self.table, [name for name in free if name not in remarks], times)
            if channel is None or (times is not None and has_coarse_times(self.table, channel, times)):
                channel, times = self.sensors(channel, free, [*clocks, *remarks, *self.judges], times)
        assigned = {*self.judges, *clocks, channel}
        ignored = [name for name in dict.fromkeys([*ignored, *remarks]) if name not in assigned]
        filled_in = [name for name in ignored if kinds[name] != "gap"]
        if filled_in:
            left_out(log, f"{listed(filled_in)} as no measurement")
        assigned |= set(ignored)
        rest = [name for name in kinds if name not in assigned]
        numeric = [name for name in rest if kinds[name] in ("number", "gap")]
        if not numeric:
            raise InputError(f"no column of numbers is left for observations among {listed(kinds)}.")
        flagging = _called_flags(self.table, rest)
        others = [name for name in rest if name in free and (name in flagging or name not in numeric)]
        columns = [name for name in rest if name not in others] or numeric
        whole = self.wide(times, columns, others) if channel is None else self.long(times, channel, columns)
        deviations = {of: self.values([name], Log()) for name, of in remarks.items() if of is not None}
        return replace(whole, stated={of: np.sqrt(np.nanmean(one**2)) for of, one in deviations.items()})


def from_table(table: Table, log: Log) -> Series:
    """From a wide or a long table. Where an option can settle what is unclear, the message shows the first rows."""
    try:
        return _Reader(table, log).read()
    except Unclear as error:
        rows = [table.spelled.columns, *table.spelled.head(3).to_numpy(object)]
        shown = "".join(f"\n  {listed(map(tidy, row), 10)}" for row in rows)
        raise InputError(f"{error} The table was read as:{shown}") from None
