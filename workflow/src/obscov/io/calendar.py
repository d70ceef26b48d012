"""Times that are split over several columns: a date and its time of day, or the parts of either."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import cells, dates, names
from obscov.io.table import Table
from obscov.log import listed

Parts = dict[str, Any]  # the column of each part of a date
_ORDER = ("year", "month", "day", "hour", "minute", "second")
_NAMELESS_ORDERS = (_ORDER, ("year", "day of year", *_ORDER[3:]), ("date", *_ORDER[3:]))
_RANGES = {"year": (1600, 2200), "month": (1, 12), "day": (1, 31), "day of year": (1, 366)}
_RANGES |= {"date": (1800_01_01, 2199_12_31), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
# Letters that name a part only in their place, after the part before: MM is a month, and mm a minute or a length.
_LETTERS = {"year": "yy|y", "month": "mm|mo|m|mn", "day": "dd|dy|da|d"}
_LETTERS |= {"hour": "hr|h", "minute": "mm|mn|min|mi|m", "second": "ss|s"}
_PACKED_CLOCK = r"hh_?mm(ss)?|hr_?mi?n|hour_?min(ute)?|time(_\w+)?"
_GPS_START = pd.Timestamp("1980-01-06")
_LARGEST_PART = 1e6  # a larger number, such as the seconds since 1970, is a clock of its own
FINER = 1.05  # a clock is the finer one if it has so many times as many distinct values


def _is_packed(values: Array) -> bool:
    """True for times of day that are written 930 or 93000."""
    return bool(60 < values.max() <= 240_000 and values.min() >= 0 and (values % 100 < 60).all())


def _may_be(part: str, table: Table, name: Any) -> bool:
    if table.kinds[name] != "number":
        return False
    values = table.frame[name].dropna().to_numpy(float)
    low, high = (0, 99) if part == "year" and values.max(initial=0) <= 99 else _RANGES[part]
    return bool(len(values)) and (
        low <= values.min() <= values.max() <= high or (part == "hour" and _is_packed(values))
    )


def named_parts(table: Table) -> Parts:
    columns = list(table.frame)
    parts = {
        part: name
        for part, pattern in names.CALENDAR.items()
        for name in names.matching(pattern, columns)[:1]
    }
    for year, month, day in zip(columns, columns[1:], columns[2:], strict=False):
        if all(
            names.matching(_LETTERS[part], [name])
            for part, name in zip(_ORDER, (year, month, day), strict=False)
        ):
            parts.setdefault("year", year)
    following = dict(pairwise(columns))
    for before, part in [*pairwise(_ORDER), ("day of year", "hour"), ("hour", "minute")]:
        name = following.get(parts.get(before))
        if names.matching(_LETTERS[part], [name]) and _may_be(part, table, name):
            parts.setdefault(part, name)
    return parts


def _leading_parts(table: Table, columns: list[Any], order: tuple[str, ...]) -> Parts:
    """The first `columns` as parts in that `order`, as many as tell the rows apart, if they are sorted then."""
    parts: Parts = {}
    for part, name in zip(order, columns, strict=False):
        if not _may_be(part, table, name) or (part != "second" and (table.frame[name] % 1 != 0).any()):
            break
        parts[part] = name
        keys = pd.MultiIndex.from_frame(table.frame[list(parts.values())])
        if keys.is_unique:
            fewest = 2 if table.frame[columns[0]].max() > 99 else 3
            is_sorted = keys.is_monotonic_increasing or keys.is_monotonic_decreasing
            return parts if is_sorted and len(parts) >= fewest else {}
    return {}


def _has_both_days(frame: pd.DataFrame) -> bool:
    """True if it starts with a year, the day of that year, and the same day as a month and its day."""
    if frame.shape[1] < 4 or any(dtype.kind not in "iu" for dtype in frame.dtypes.iloc[:4]):
        return False
    days = pd.to_datetime(frame.iloc[:, [0, 2, 3]].set_axis(list(_ORDER[:3]), axis=1), errors="coerce")
    return bool((days.dt.day_of_year == frame.iloc[:, 1]).all())


def nameless_parts(table: Table) -> Parts:
    """The parts of a date that come first, or after columns that never change, such as a station's number."""
    for skipped, first in enumerate(table.frame.columns[:3]):
        columns, spare = list(table.frame)[skipped:], {}
        if _has_both_days(table.frame.iloc[:, skipped:]):
            spare["day of year"] = columns.pop(1)
        in_full = not skipped or (table.kinds[first] == "number" and table.frame[first].min() > 99)
        for order in _NAMELESS_ORDERS if in_full else ():
            parts = _leading_parts(table, columns, order)
            if parts:
                return parts | spare
        if table.frame[first].nunique() > 1:
            break
    return {}


def _time_of_day(
    parsed: dict[Any, pd.Index], numbers: dict[Any, Array], parts: Parts
) -> tuple[pd.Index | None, list[Any]]:
    """The time since midnight, from a clock or from its parts, and the columns that gave it."""
    clocks = [name for name in parsed if parsed[name].dtype.kind == "m"]
    if clocks:
        return parsed[clocks[0]], clocks[:1]

    def is_packed(name: Any) -> bool:
        return _is_packed(numbers[name]) or "mm" in names.plain(name)

    packed = next(filter(is_packed, names.matching(_PACKED_CLOCK, numbers)), None)
    seconds, used = 0.0, []
    for part, size in (("hour", 3600), ("minute", 60), ("second", 1)):
        name = ({"hour": packed} | parts).get(part)
        if name is None:
            continue
        values = numbers[name]
        if part == "hour" and is_packed(name):
            hhmmss = values if values.max() > 2400 or names.plain(name) == "hhmmss" else 100 * values
            seconds += 3600 * (hhmmss // 10_000) + 60 * (hhmmss // 100 % 100) + hhmmss % 100
        else:
            seconds += size * values
        used.append(name)
    return pd.to_timedelta(seconds, unit="s") if used else None, used


def _days(table: Table, parsed: dict[Any, pd.Index], parts: Parts) -> tuple[pd.Index, list[Any]]:
    """The dates from a year, and a month and its day or the day of the year; and the columns that gave them."""
    by_month = "day of year" not in parts or {"month", "day"} <= parts.keys()
    used = {
        part: parts[part] for part in (_ORDER[:3] if by_month else ("year", "day of year")) if part in parts
    }
    fields = pd.DataFrame({part: parsed[name] for part, name in used.items()})
    if "year" not in used:  # a leap year, and one more at each new year
        fields["year"] = 2000 + (fields.iloc[:, 0].diff() < -0.9 * (11 if by_month else 364)).cumsum()
    # Years of two digits are read as POSIX reads them.
    fields["year"] += np.select([fields["year"] < 69, fields["year"] < 100], [2000, 1900])
    days = pd.Index(pd.to_datetime(fields.reindex(columns=list(_ORDER[:3]), fill_value=1), errors="coerce"))
    columns = list(used.values())
    if days.hasnans:
        raise InputError(
            f"{cells.place(table.frame[columns[-1]], days.isna().argmax())}: there is no such date."
        )
    return days if by_month else days + pd.to_timedelta(parsed[columns[-1]] - 1, unit="D"), columns


def _agree(times: pd.Index, other: pd.Index) -> bool:
    """True if two clocks rise together, but for the hour that a local time repeats. One may be a time of day."""
    if other.dtype.kind == "m" and times.dtype.kind == "M":
        midnights = (times - other).round("min")
        return bool((midnights - midnights.normalize()).nunique() <= 2)  # winter time and summer time
    other = other[np.lexsort((other, times))]
    return bool(np.mean(other[1:] < other[:-1]) <= 0.01)


def _is_part(times: pd.Index, other: pd.Index) -> bool:
    """True for a part of the time, such as the day or its second: it rises, or falls back by most of its range."""
    if other.dtype.kind not in "iuf":
        return False
    steps = np.diff(other[times.argsort()])
    return bool((steps[steps < 0] < -0.8 * np.ptp(other.to_numpy())).all() and (steps < 0).mean() < 0.2)


def combine(table: Table, columns: list[Any], parts: Parts) -> tuple[pd.Index, list[Any]]:
    """The times, and those of the `columns` that gave them. The others must agree."""
    readable = [name for name in columns if table.kinds[name] != "word"]
    if len(columns) == 1 or not readable:
        return dates.times(table.spelled[columns[0]], table.layout), columns[:1]
    readings = {name: dates.readings(table.spelled[name], table.layout) for name in readable}
    parsed = {name: options[0] for name, options in readings.items()}
    numbers = {name: np.asarray(one, float) for name, one in parsed.items() if one.dtype.kind in "iuf"}
    numbers = {name: values for name, values in numbers.items() if np.abs(values).max() < _LARGEST_PART}
    parts = {part: name for part, name in parts.items() if name in numbers}
    accounted = list(parts.values())
    if table.layout.time is not None and len(numbers) == len(parsed) > max(2, len(parts) + 1):
        parts = dict(zip(_ORDER, parsed, strict=False))  # from the year down, whatever their names
    if "day" in parts and "month" not in parts:
        parts["day of year"] = parts.pop("day")
    time_of_day, within_day = _time_of_day(parsed, numbers, parts)
    dated = [name for name in parsed if parsed[name].dtype.kind == "M"]
    parsed |= {name: dates.evenest(table.spelled[name], readings[name], time_of_day) for name in dated}

    if dated:
        times, used = parsed[dated[0]], dated[:1]
    elif {"week", "second"} <= parts.keys():
        times, used = _GPS_START + pd.to_timedelta(7 * parsed[parts["week"]], unit="D"), [parts["week"]]
    elif ("year" in parts and len(parts) > 1) or {"month", "day"} <= parts.keys() or "day of year" in parts:
        times, used = _days(table, parsed, parts)
    elif {"hour", "minute"} <= parts.keys():
        times, used = time_of_day, within_day
    else:
        times, used = parsed[readable[0]], readable[:1]
    if time_of_day is not None and times.dtype.kind == "M" and times.is_normalized:
        times, used = times + time_of_day, used + within_day

    others = [name for name in parsed if name not in accounted]
    for name in others if table.layout.time is None else ():
        if parsed[name].nunique() > FINER * times.nunique() and _agree(parsed[name], times):
            times, used = parsed[name], [name]
    for name in others:
        if name not in used and not (_agree(times, parsed[name]) or _is_part(times, parsed[name])):
            raise names.Unclear(
                f"{listed([*used, name])} all look like times, and disagree. Choose with --time."
            )
    return times, used
