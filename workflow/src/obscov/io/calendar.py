"""Times that are split over several columns: a date and its time of day, or the parts of either."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import cells, dates, names
from obscov.io.layout import Layout, Unclear, plain
from obscov.log import listed

_SECONDS = {"day of year": 86400, "hour": 3600, "minute": 60, "second": 1}
_ORDER = ("year", "month", "day", "hour", "minute", "second")
_RANGES = {"month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
# Letters that name a part only in their place, after the part before: MM is a month, and mm a minute or a length.
_SHORT = dict(
    zip(_ORDER, ("yy|y", "mm|mo|m|mn", "dd|dy|da|d", "hr|h", "mm|mn|min|mi|m", "ss|s"), strict=True)
)
FINER = 1.05
_GPS_START = pd.Timestamp("1980-01-06")


def _may_be(column: pd.Series, part: str) -> bool:
    low, high = _RANGES[part]
    numbers = pd.to_numeric(column, errors="coerce").dropna().to_numpy(float)
    return bool(len(numbers)) and (low <= numbers.min() <= numbers.max() <= high or _is_packed(numbers))


def parts_of(table: pd.DataFrame) -> dict[str, Any]:
    """Which column is which part of a date."""
    columns = list(table)
    parts = {
        part: found[0] for part, name in names.CALENDAR.items() if (found := names.matching(name, columns))
    }
    for i, name in enumerate(columns[:-2]):
        if "year" not in parts and all(
            names.matching(_SHORT[p], [n]) for p, n in zip(_ORDER, columns[i : i + 3], strict=False)
        ):
            parts["year"] = name
    for before, part in [*pairwise(_ORDER), ("day of year", "hour"), ("hour", "minute")]:
        if before in parts and part not in parts:
            following = columns[columns.index(parts[before]) + 1 :][:1]
            if names.matching(_SHORT[part], following) and _may_be(table[following[0]], part):
                parts[part] = following[0]
    return parts


def nameless_parts(table: pd.DataFrame, layout: Layout) -> dict[str, Any]:
    """The columns that are a date and as many smaller parts as tell the rows apart.

    They come first, or after columns that never change, such as the number of a station or of a logger's table.
    """
    for skipped, name in enumerate(table.columns[:3]):
        rest = table.iloc[:, skipped:]
        if _repeats_the_day(rest):
            parts = _leading_parts(rest.drop(columns=rest.columns[1]), layout)
            return parts and parts | {"spare": rest.columns[1]}
        in_full = not skipped or (table[name].dtype.kind in "iu" and table[name].min() > 99)
        if (parts := _leading_parts(rest, layout) if in_full else {}) or table[name].nunique() > 1:
            return parts
    return {}


def _repeats_the_day(table: pd.DataFrame) -> bool:
    """Whether it starts with a year, the day of that year, and then the same day as a month and its day."""
    if table.shape[1] < 4 or any(dtype.kind not in "iu" for dtype in table.dtypes.iloc[:4]):
        return False
    days = pd.to_datetime(table.iloc[:, [0, 2, 3]].set_axis(list(_ORDER[:3]), axis=1), errors="coerce")
    return bool((days.dt.day_of_year == table.iloc[:, 1]).all())


def _leading_parts(table: pd.DataFrame, layout: Layout) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    wanted = list(_ORDER)
    for name in table.columns[:6]:
        if not wanted or table[name].dtype.kind not in "iuf":
            break
        values, part = cells.numbers(table[name], layout), wanted.pop(0)
        low, high = _RANGES.get(part, (1600, 2200) if values.max() > 99 else (0, 99))
        if part == "year" and 1e7 < values.min() <= values.max() < 1e8:
            if dates.times(table[name], layout).dtype.kind == "M":
                part, (low, high), wanted = "date", (0, 10**8), wanted[2:]
        elif part == "month" and values.max() > 12:
            part, (low, high), wanted = "day of year", (1, 366), wanted[1:]
        packed = part == "hour" and _is_packed(values)
        if not (low <= values.min() <= values.max() <= high or packed) or (
            part != "second" and (values % 1).any()
        ):
            break
        parts[part] = name
        if not (keys := pd.MultiIndex.from_frame(table[list(parts.values())])).has_duplicates:
            ordered = keys.is_monotonic_increasing or keys.is_monotonic_decreasing
            return parts if ordered and len(parts) > 1 + (table.iloc[:, 0].max() <= 99) else {}
    return {}


def _is_packed(values: Array) -> bool:
    return bool(60 < values.max() <= 240_000 and values.min() >= 0 and (values % 100 < 60).all())


def _packed_seconds(values: Array, name: Any) -> Array:
    """Of times of day that are written 930 or 93000."""
    full = values if values.max() > 2400 or plain(name) == "hhmmss" else 100 * values
    return 3600 * (full // 10_000) + 60 * (full // 100 % 100) + full % 100


def _day(
    table: pd.DataFrame, parsed: dict[Any, pd.Index], parts: dict[str, Any]
) -> tuple[pd.Index, list[Any]]:
    calendar = {part: parts[part] for part in _ORDER[:3] if part in parts}
    usual = {"year": np.full(len(table), 2000), "month": 1, "day": 1}
    fields = pd.DataFrame(usual | {part: parsed[name] for part, name in calendar.items()})
    if "year" not in parts:  # a leap year, and one more at each new year
        leading = np.asarray(parsed[parts.get("month", parts.get("day of year"))], float)
        fields["year"] += np.append(0, np.cumsum(np.diff(leading) < -0.9 * (11 if "month" in parts else 364)))
    # Years of two digits are read as POSIX reads them.
    fields["year"] += np.select([fields["year"] < 69, fields["year"] < 100], [2000, 1900])
    times, used = pd.Index(pd.to_datetime(fields, errors="coerce")), list(calendar.values())
    if times.hasnans:
        raise InputError(f"{cells.place(table[used[-1]], times.isna().argmax())}: there is no such date.")
    return times, used


def _within_day(
    parsed: dict[Any, pd.Index], parts: dict[str, Any], others: list[Any]
) -> tuple[Array, list[Any]]:
    """The seconds that the parts add to a date, and their columns."""
    if "hour" not in parts:
        clocks = names.matching(r"hh_?mm(ss)?|hr_?mi?n|hour_?min(ute)?|time(_\w+)?", others)
        if clocks and (_is_packed(np.asarray(parsed[clocks[0]])) or "mm" in plain(clocks[0])):
            parts = parts | {"hour": clocks[0]}
    total, used = np.zeros(len(next(iter(parsed.values())))), []
    for part in [part for part in _SECONDS if part in parts]:
        values = np.asarray(parsed[name := parts[part]], float)
        packed = part == "hour" and (_is_packed(values) or "mm" in plain(name))
        total = total + (
            _packed_seconds(values, name) if packed else (values - (part == "day of year")) * _SECONDS[part]
        )
        used.append(name)
    return total, used


def _agree(times: pd.Index, other: pd.Index) -> bool:
    """Whether two clocks rise together, but for the hour that a local time repeats. One may be a time of day."""
    if other.dtype.kind == "m" and times.dtype.kind == "M":
        midnights = (times - other).round("min")
        return bool((midnights - midnights.normalize()).nunique() <= 2)  # winter time and summer time
    other = other[np.lexsort((other, times))]
    return bool(np.mean(other[1:] < other[:-1]) <= 0.01)


def _wraps(times: pd.Index, other: pd.Index) -> bool:
    """Whether it is a part of the time, such as the day or its second: it rises, or falls back by most of its range."""
    steps = np.diff(ordered := other[times.argsort()].to_numpy())
    return (
        other.dtype.kind in "iuf"
        and bool((steps[steps < 0] < -0.8 * np.ptp(ordered)).all())
        and (steps < 0).mean() < 0.2
    )


def combine(
    table: pd.DataFrame, columns: list[Any], parts: dict[str, Any], layout: Layout
) -> tuple[pd.Index, list[Any]]:
    """The times, and those of the `columns` that gave them."""
    try:
        return _combined(table, columns, parts, layout)
    except dates.Ambiguous as doubt:
        # A few days are even either way, until their times of day are added.
        found = [combine(_with(table, doubt.name, one), columns, parts, layout) for one in doubt.readings]
        if (chosen := dates.evenest([times for times, _ in found])) is None:
            raise
        return found[chosen]


def _with(table: pd.DataFrame, name: Any, values: pd.Index) -> pd.DataFrame:
    changed = table.copy(deep=False)
    changed[name] = values
    return changed


def _combined(
    table: pd.DataFrame, columns: list[Any], parts: dict[str, Any], layout: Layout
) -> tuple[pd.Index, list[Any]]:
    readable = [name for name in columns if cells.column_kind(table[name]) != "word"]
    if len(columns) == 1 or not readable:
        return dates.times(table[columns[0]], layout), columns[:1]
    parsed = {name: dates.times(table[name], layout) for name in readable}
    days, clocks = ([name for name in parsed if parsed[name].dtype.kind == kind] for kind in "Mm")
    numbers = [name for name in parsed if name not in days + clocks]
    parts = {part: name for part, name in parts.items() if name in numbers}
    spoken = list(parts.values())
    if layout.time is not None and not days + clocks and len(parsed) > max(2, len(parts) + 1):
        parts = dict(zip(_ORDER, parsed, strict=False))  # from the year down, whatever their names
    if "day" in parts and "month" not in parts:
        parts["day of year"] = parts.pop("day")
    if days:
        times, used = parsed[days[0]], days[:1]
        parts.pop("day of year", None)
    elif "week" in parts and "second" in parts:
        times, used = _GPS_START + pd.to_timedelta(7 * parsed[parts["week"]], unit="D"), [parts["week"]]
    elif ("year" in parts and len(parts) > 1) or {"month", "day"} <= parts.keys() or "day of year" in parts:
        times, used = _day(table, parsed, parts)
    elif {"hour", "minute"} <= parts.keys():
        seconds, used = _within_day(parsed, parts, [])
        times, clocks, parts = pd.to_timedelta(seconds, unit="s"), [], {}
    else:
        times, used, clocks, parts = next(iter(parsed.values())), list(parsed)[:1], [], {}
    if times.dtype.kind == "M" and (times == times.normalize()).all():
        parts = {part: name for part, name in parts.items() if not clocks or part == "day of year"}
        seconds, more = _within_day(parsed, parts, [] if clocks else numbers)
        times, used = times + pd.to_timedelta(seconds, unit="s"), used + more + clocks[:1]
        times = times + parsed[clocks[0]] if clocks else times
    # A clock that tells more of the rows apart is the finer one.
    for name in [name for name in parsed if name not in spoken and layout.time is None]:
        if parsed[name].nunique() > FINER * times.nunique() and _agree(parsed[name], times):
            times, used = parsed[name], [name]
    for name in parsed:
        if name not in used + spoken and not (_agree(times, parsed[name]) or _wraps(times, parsed[name])):
            raise Unclear(f"{listed([*used, name])} all look like times, and disagree. Choose with --time.")
    return times, used
