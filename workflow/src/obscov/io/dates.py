"""Times from one column, or from several that each hold a part: numbers, dates in UTC, or times of day."""

import re
import warnings
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError, listed
from obscov.io import Unclear
from obscov.io.names import CALENDAR, matching, plain
from obscov.io.table import CLOCK, Table, as_ascii, column_kind, kind, numbers, place
from obscov.options import Layout

# Dates written as one whole number, by their count of digits.
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Hours east of Greenwich, in each zone's winter time and in its summer time.
_WINTER = {"HST": -10, "AKST": -9, "PST": -8, "MST": -7, "CST": -6, "EST": -5, "AST": -4, "NST": -3.5}
_WINTER |= {"ACST": 9.5, "AEST": 10, "NZST": 12}
_OFFSETS = _WINTER | {f"{zone[:-2]}DT": hours + 1 for zone, hours in _WINTER.items()}
_OFFSETS |= {"GMT": 0, "BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "milli": 1e-3, "ms": 1e-3, "micro": 1e-6, "n": 1e-9, "s": 1}
_MIDNIGHT = r"(?<=[ T])24(?=:00(?::00(?:\.0+)?)?(?![:\d.]))"
_DOTTED = (
    r"(?:(?<=\d\d),? +|(?<=\d)T|(?<=-\d\d-\d\d)-)(\d\d?\.\d\d(?:\.\d\d)?)(?!\d)"  # a time after its date
)
_EVENER = 3  # day and month are in the right order if swapping them spreads the times this much more

Parts = dict[str, Any]  # the column of each part of a date
_DATE, _TIME_OF_DAY = ["year", "month", "day"], ["hour", "minute", "second"]
_NAMELESS_DATES = (_DATE, ["year", "day of year"], ["date"])
_RANGES = {"year": (1600, 2200), "month": (1, 12), "day": (1, 31), "day of year": (1, 366)}
_RANGES |= {"date": (1800_01_01, 2199_12_31), "hour": (0, 24), "minute": (0, 59), "second": (0, 60)}
# Letters that name a part only in their place, after the part before: MM is a month, and mm a minute or a length.
_LETTERS = {"year": "yy|y", "month": "mm|mo|m|mn", "day": "dd|dy|da|d"}
_LETTERS |= {"hour": "hr|h", "minute": "mm|mn|min|mi|m", "second": "ss|s"}
_PACKED_CLOCK = r"hh_?mm(ss)?|hr_?mi?n|hour_?min(ute)?|time(_\w+)?"
_GPS_START = pd.Timestamp("1980-01-06")
_LARGEST_PART = 1e6  # a larger number, such as the seconds since 1970, is a clock of its own
_FINER = 1.05  # a clock is the finer one if it has so many times as many distinct values


def seconds(values: Array, unit: str = "") -> tuple[Array, bool]:
    """Times as seconds since 1970, and True; or as plain numbers, and False."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), False
    if values.dtype.kind in "OUT":
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        values = pd.to_datetime(distinct, utc=True, errors="coerce", format="ISO8601").values[codes]
    if values.dtype.kind == "M":
        return (values - np.datetime64(0, "s")) / np.timedelta64(1, "s"), True
    step, _, start = unit.strip().partition(" since ")
    size = next((size for word, size in _SECONDS.items() if step.lower().startswith(word)), None)
    origin = pd.to_datetime(start, utc=True, errors="coerce")
    if size and pd.notna(origin):
        return values * float(size) + origin.timestamp(), True
    return values.astype(float), False


def zone_offsets(zones: Any) -> pd.TimedeltaIndex:
    """The offsets of names such as EDT, and of -05:00, UTC+1 or -5. An unknown zone counts as UTC."""
    codes, distinct = pd.factorize(zones, use_na_sentinel=False)
    texts = pd.Series([as_ascii(zone).upper() for zone in distinct])
    spelled = texts.str.extract(r"^(?:UTC|GMT)? ?([-+]?\d\d?(?:\.\d+)?):?(\d\d)?$").astype(float)
    hours = spelled[0] + np.copysign(spelled[1].fillna(0) / 60, spelled[0])
    return pd.to_timedelta(hours.fillna(texts.map(_OFFSETS)).fillna(0).to_numpy(), unit="h")[codes]


def _in_order(texts: pd.Index, day_first: bool) -> pd.Index:
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(texts, dayfirst=day_first, errors="coerce", utc=True)
        if dates.hasnans:
            dates = pd.to_datetime(texts, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
    # pandas swaps day and month without a word when the order that was asked for is impossible.
    leading = pd.to_numeric(texts.str.extract(r"^(\d\d?)[-/.]\d", expand=False), errors="coerce")
    return dates.where(leading.isna() | (leading == (dates.day if day_first else dates.month)))


def _parse(texts: pd.Index, name: str, spelling: str) -> list[pd.Index]:
    """The readings that leave the fewest `texts` unread. The column's `name` may spell the order, as in DD/MM/YYYY."""
    if re.match(CLOCK, texts[0], re.I) and not re.match(r"%[HI]:|%M", spelling):
        if texts[0][-1] in "mM":
            texts = pd.to_datetime(texts, format="mixed", errors="coerce").strftime("%T.%f").fillna("")
        with_seconds = texts.str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True).str.replace(",", ".")
        return [pd.to_timedelta(with_seconds, errors="coerce")]
    if spelling or re.search(r"\byymmmdd\b", name, re.I):
        try:
            return [pd.to_datetime(texts, format=spelling or "%y%b%d", errors="coerce", utc=True)]
        except (ValueError, re.error) as error:
            raise Unclear(f"--date-format: {error}.") from None
    iso = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if not iso.hasnans:
        return [iso]
    # Day and month are in doubt only if the year comes last, and points are never written month first.
    year_last, orders = re.match(r"\d\d?([-/.])\d\d?\1", texts[0]), [False]
    if year_last:
        stated = re.search(r"\b(dd?\W?mm?|mm?\W?dd?)\W?yy", name, re.I)
        orders = [stated[1][0] in "dD"] if stated else [True, year_last[1] == "."]
    options = [iso, *(_in_order(texts, day_first) for day_first in dict.fromkeys(orders))]
    fewest = min(option.isna().sum() for option in options)
    return [option for option in options if option.isna().sum() == fewest]


def _from_texts(column: pd.Series, spelling: str) -> list[pd.Index]:
    """Parse each distinct cell once, with what pandas does not read: the names of zones, and 24:00."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts, shifts = pd.Index([as_ascii(cell) for cell in distinct], dtype=object), []
    if texts[0].rpartition(" ")[2] in _OFFSETS and "%Z" not in spelling:
        shifts.append(-zone_offsets(texts.str.rpartition(" ").get_level_values(2)))
        texts = texts.str.replace(r" [A-Z]{3,4}$", "", regex=True)
    if re.search(_DOTTED, texts[0]) and not re.search(r"%[HI]", spelling):
        texts = texts.str.replace(_DOTTED, lambda time: " " + time[1].replace(".", ":"), regex=True)
    if "24:00" in "".join(texts):
        shifts.append(pd.to_timedelta(texts.str.contains(_MIDNIGHT).astype(int), unit="D"))
        texts = texts.str.replace(_MIDNIGHT, "00", regex=True)
    return [sum(shifts, reading)[codes] for reading in _parse(texts, str(column.name), spelling)]


def _from_numbers(values: Array) -> pd.Index:
    """Plain numbers, or dates if all are spelled like 20240131."""
    if not ((np.abs(values) < 2**62).all() and (values == np.round(values)).all()):
        return pd.Index(np.where(np.isinf(values), np.nan, values))
    whole = pd.Index(values.astype(np.int64))
    spelling = _PACKED.get(len(str(whole[0])))
    if spelling and "18" <= str(whole[0])[:2] <= "21":
        codes, distinct = pd.factorize(whole)
        dates = pd.to_datetime(distinct.astype(str), format=spelling, errors="coerce")
        if dates.strftime(spelling).equals(distinct.astype(str)):
            return dates[codes]
    return whole


def _emptiness(dates: pd.Index) -> float:
    """The span over what its usual step would fill; 1 for even steps."""
    steps = np.diff(np.unique(dates.to_numpy("M8[us]")).astype(float))
    return float(steps.mean() / np.median(steps)) if len(steps) else 1


def times(column: pd.Series, layout: Layout, time_of_day: pd.Index | None = None) -> pd.Index:
    """The times in a column. If days and months can be swapped, the steps with the `time_of_day` added decide."""
    spelling = layout.date_format or ""
    column = column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column
    if column.dtype.kind in "mM":
        options = [pd.Index(column)]
    elif column_kind(column) == "number" and "%Y" not in spelling:
        options = [_from_numbers(numbers(column, layout)[0])]
    else:
        options = _from_texts(column, spelling)
    options = [option.tz_convert(None) if getattr(option, "tz", None) else option for option in options]
    first, second = options[0], options[-1]
    if first.hasnans:
        i = first.isna().argmax()
        cell = column.iloc[i]
        fault = "the time is missing" if kind(cell) == "gap" else f"{listed([cell])} is not a time"
        raise Unclear(f"{place(column, i)}: {fault}. Correct or remove it, or see --time and --date-format.")
    if first.equals(second):
        return first
    a, b = (_emptiness(days if time_of_day is None else days + time_of_day) for days in (first, second))
    if max(a, b) < _EVENER * min(a, b):
        i = (first != second).argmax()
        fault = f"{place(column, i)}: {listed(column.iloc[[i]])} is ambiguous, day first or month first."
        raise Unclear(f"{fault} Give --date-format, such as %d/%m/%Y or %m/%d/%Y.")
    return first if a < b else second


def _is_packed(values: Any) -> bool:
    """True for times of day that are written 930 or 93000."""
    return bool(60 < values.max() <= 240_000 and values.min() >= 0 and (values % 100 < 60).all())


def _may_be(part: str, table: Table, name: Any) -> bool:
    if table.kinds[name] != "number":
        return False
    values = table.frame[name].dropna().astype(float)
    low, high = (0, 99) if part == "year" and values.max() <= 99 else _RANGES[part]
    return low <= values.min() <= values.max() <= high or (part == "hour" and _is_packed(values))


def named_parts(table: Table) -> Parts:
    """The parts of a date that have their names, or their letters in the right places."""
    columns = list(table.frame)
    parts = {part: name for part, pattern in CALENDAR.items() for name in matching(pattern, columns)[:1]}
    for trio in zip(columns, columns[1:], columns[2:], strict=False):
        if all(matching(_LETTERS[part], [name]) for part, name in zip(_DATE, trio, strict=True)):
            parts.setdefault("year", trio[0])
    following = dict(pairwise(columns))
    for before, part in [*pairwise(_DATE), ("day", "hour"), ("day of year", "hour"), *pairwise(_TIME_OF_DAY)]:
        name = following.get(parts.get(before))
        if matching(_LETTERS[part], [name]) and _may_be(part, table, name):
            parts.setdefault(part, name)
    return parts


def _leading_parts(table: Table, columns: list[Any], order: list[str]) -> Parts:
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


def nameless_parts(table: Table) -> Parts:
    """The parts of a date that come first, or after columns that never change, such as a station's number."""
    for skipped, first in enumerate(table.frame.columns[:3]):
        columns, spare = list(table.frame)[skipped:], {}
        if _has_both_days(table.frame[columns[:4]]):
            spare["day of year"] = columns.pop(1)
        in_full = not skipped or (table.kinds[first] == "number" and table.frame[first].min() > 99)
        for date in _NAMELESS_DATES if in_full else ():
            parts = _leading_parts(table, columns, date + _TIME_OF_DAY)
            if parts:
                return parts | spare
        if table.frame[first].nunique() > 1:
            break
    return {}


def _has_both_days(frame: pd.DataFrame) -> bool:
    """True for a year, the day of that year, and the same day as a month and its day."""
    if frame.shape[1] < 4 or any(dtype.kind not in "iu" for dtype in frame.dtypes):
        return False
    days = pd.to_datetime(frame.iloc[:, [0, 2, 3]].set_axis(_DATE, axis=1), errors="coerce")
    return bool((days.dt.day_of_year == frame.iloc[:, 1]).all())


def _time_of_day(parsed: dict[Any, pd.Index], small: dict[Any, Array], parts: Parts) -> tuple[Any, list[Any]]:
    """The time since midnight or None, from a clock or from `small` numbers; and the columns that gave it."""
    clocks = [name for name in parsed if parsed[name].dtype.kind == "m"]
    if clocks:
        return parsed[clocks[0]], clocks[:1]
    packed = [name for name in small if _is_packed(small[name]) or "mm" in plain(name)]
    parts = {"hour": next(iter(matching(_PACKED_CLOCK, packed)), None)} | parts
    elapsed, used = 0.0, {parts[part]: part for part in _TIME_OF_DAY if parts.get(part) is not None}
    for name, part in used.items():
        if part == "hour" and name in packed:
            hhmmss = small[name] * (1 if small[name].max() > 2400 or plain(name) == "hhmmss" else 100)
            elapsed += 3600 * (hhmmss // 10_000) + 60 * (hhmmss // 100 % 100) + hhmmss % 100
        else:
            elapsed += {"hour": 3600, "minute": 60, "second": 1}[part] * small[name]
    return pd.to_timedelta(elapsed, unit="s") if used else None, list(used)


def _days(table: Table, parsed: dict[Any, pd.Index], parts: Parts) -> tuple[pd.Index, list[Any]]:
    """The dates from a year, and a month and its day or the day of the year; and the columns that gave them."""
    by_month = "day of year" not in parts or {"month", "day"} <= parts.keys()
    used = {part: parts[part] for part in (_DATE if by_month else ["year", "day of year"]) if part in parts}
    fields, columns = pd.DataFrame({part: parsed[name] for part, name in used.items()}), list(used.values())
    if "year" not in used:  # a leap year, and one more at each new year
        fields["year"] = 2000 + (fields.iloc[:, 0].diff() < -0.9 * (11 if by_month else 364)).cumsum()
    fields["year"] += np.select([fields["year"] < 69, fields["year"] < 100], [2000, 1900])  # as POSIX does
    days = pd.Index(pd.to_datetime(fields.reindex(columns=_DATE, fill_value=1), errors="coerce"))
    if days.hasnans:
        raise InputError(f"{place(table.frame[columns[-1]], days.isna().argmax())}: there is no such date.")
    return days if by_month else days + pd.to_timedelta(parsed[columns[-1]] - 1, unit="D"), columns


def _agree(clock: pd.Index, other: pd.Index) -> bool:
    """True if two clocks rise together, but for the hour that a local time repeats. One may be a time of day."""
    if other.dtype.kind == "m" and clock.dtype.kind == "M":
        midnights = (clock - other).round("min")
        return bool((midnights - midnights.normalize()).nunique() <= 2)  # winter time and summer time
    other = other[np.lexsort((other, clock))]
    return bool(np.mean(other[1:] < other[:-1]) <= 0.01)


def _is_part(clock: pd.Index, other: pd.Index) -> bool:
    """True for a part of the time, such as the day or its second: it rises, or falls back by most of its range."""
    if other.dtype.kind not in "iuf":
        return False
    steps = np.diff(other[clock.argsort()])
    return bool((steps[steps < 0] < -0.8 * np.ptp(other.to_numpy())).all() and (steps < 0).mean() < 0.2)


def combine(table: Table, columns: list[Any], parts: Parts) -> tuple[pd.Index, list[Any]]:
    """The times, and those of the `columns` that gave them. The others must agree."""
    spelled, layout = table.spelled, table.layout
    readable = [name for name in columns if table.kinds[name] != "word"]
    if len(columns) == 1 or not readable:
        return times(spelled[columns[0]], layout), columns[:1]
    clocks = [name for name in readable if re.match(CLOCK, as_ascii(spelled[name].iloc[0]), re.I)]
    days = [name for name in readable if table.kinds[name] == "date" and name not in clocks]
    parsed = {name: times(spelled[name], layout) for name in readable if name not in days}
    small = {name: np.asarray(one, float) for name, one in parsed.items() if one.dtype.kind in "iuf"}
    small = {name: values for name, values in small.items() if np.abs(values).max() < _LARGEST_PART}
    parts = {part: name for part, name in parts.items() if name in small}
    others = [name for name in readable if name not in parts.values()]
    if layout.time is not None and len(small) == len(readable) > max(2, len(parts) + 1):
        parts = dict(zip(_DATE + _TIME_OF_DAY, readable, strict=False))  # whatever their names
    if "day" in parts and "month" not in parts:
        parts["day of year"] = parts.pop("day")
    time_of_day, within_day = _time_of_day(parsed, small, parts)
    if clocks and layout.date_format:  # it may spell the date and the time, which stand apart
        layout = replace(layout, date_format=re.sub(r"[ T]?%[HI].*", "", layout.date_format))
    parsed |= {name: times(spelled[name], layout, time_of_day) for name in days}
    dated = [name for name in readable if parsed[name].dtype.kind == "M"]

    if dated:
        clock, used = parsed[dated[0]], dated[:1]
    elif {"week", "second"} <= parts.keys():
        clock, used = _GPS_START + pd.to_timedelta(7 * parsed[parts["week"]], unit="D"), [parts["week"]]
    elif ("year" in parts and len(parts) > 1) or {"month", "day"} <= parts.keys() or "day of year" in parts:
        clock, used = _days(table, parsed, parts)
    elif {"hour", "minute"} <= parts.keys():
        clock, used = time_of_day, within_day
    else:
        clock, used = parsed[readable[0]], readable[:1]
    if time_of_day is not None and clock.dtype.kind == "M" and clock.is_normalized:
        clock, used = clock + time_of_day, used + within_day

    for name in others if layout.time is None else ():
        if parsed[name].nunique() > _FINER * clock.nunique() and _agree(parsed[name], clock):
            clock, used = parsed[name], [name]
    for name in others:
        if name not in used and not (_agree(clock, parsed[name]) or _is_part(clock, parsed[name])):
            raise Unclear(f"{listed([*used, name])} all look like times, and disagree. Choose with --time.")
    return clock, used
