"""Which columns of a table tell the time or count the rows, and the times that they give."""

from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES
from obscov.errors import InputError
from obscov.files.readers import cells, names
from obscov.files.readers.layout import Layout, Log, find, items, listed

_SECONDS = {"day of year": 86400, "hour": 3600, "minute": 60, "second": 1}
# The share of equal steps that marks a nameless column as times.
_EVEN_SHARE = 0.7


def _steps_exactly(values: Array) -> bool:
    """Whether the values, in any order, are an arithmetic sequence: no measurement is."""
    step = np.ptp(values) / max(1, len(values) - 1) if np.isfinite(values).all() else 0
    if len(values) < 3 or step == 0 or abs(values.mean() - values.min() - np.ptp(values) / 2) > step:
        return False
    return np.allclose(np.diff(np.sort(values)), step, rtol=1e-3, atol=0)


def _steps_mostly(values: Array, long: bool) -> bool:
    """Whether most steps between distinct values are equal, and repeats are like a long table's."""
    distinct, counts = np.unique(values, return_counts=True)
    long = long or counts.min() == counts.max() or bool((values[1:] >= values[:-1]).all())
    if len(distinct) < max(3, 0 if long else 0.9 * len(values)) or not np.isfinite(distinct).all():
        return False
    steps = np.diff(distinct)
    return bool(np.mean(np.abs(steps / np.median(steps) - 1) <= 0.02) > _EVEN_SHARE)


def _called_time(column: pd.Series, layout: Layout) -> bool:
    """A column called second, or day, that wanders in fractions is a channel after all."""
    if not names.matching(names.TIME, [column.name]):
        return False
    if not names.matching("|".join(list(names.CALENDAR.values())[1:]), [column.name]):
        return True
    values = cells.numbers(column, layout)
    return (
        not (values % 1 > 0).any()
        or bool(np.mean(values[1:] > values[:-1]) > 0.9)
        or _steps_mostly(values, False)
    )


def _nameless_time(
    table: pd.DataFrame, kinds: dict[Any, str], rest: list[Any], layout: Layout, log: Log
) -> list[Any]:
    """With no name to go by, the first of the `rest` is the time if it steps evenly or only ever rises."""
    if "t" in rest:  # T is a temperature
        return ["t"]
    if not rest or (len(rest) == 1 and len(kinds) == table.shape[1]):
        return []
    values = cells.numbers(table[rest[0]], layout)
    if _steps_mostly(values, long="word" in kinds.values() or layout.channel is not None):
        return rest[:1]
    if len(values) < FEWEST_TIMES or not (values[1:] > values[:-1]).all():
        return []
    log.warnings.append(
        f"Column {listed(rest[:1])} only ever rises, and was taken as the time. If it is a channel, "
        "list it in --channels."
    )
    return rest[:1]


def _parts(columns: list[Any]) -> dict[str, Any]:
    return {
        part: found[0] for part, name in names.CALENDAR.items() if (found := names.matching(name, columns))
    }


def _combine(table: pd.DataFrame, columns: list[Any], layout: Layout) -> tuple[pd.Index, list[Any]]:
    """The times, and the columns used: a date and its time of day, the parts of a date, or one column."""
    parsed = {
        name: cells.times(table[name], layout) for name in columns if cells.column_kind(table[name]) != "word"
    }
    if len(columns) == 1 or not parsed:
        return parsed[columns[0]] if parsed else cells.times(table[columns[0]], layout), columns[:1]
    dates, clocks = ([name for name in parsed if parsed[name].dtype.kind == kind] for kind in "Mm")
    parts = _parts([name for name in parsed if name not in dates + clocks])
    if layout.time is not None and not dates + clocks and len(parsed) > max(2, len(parts)):
        parts = dict(zip(names.CALENDAR, parsed, strict=False))  # from the year down, whatever their names
    if dates:
        times, used = parsed[dates[0]], dates[:1]
        parts.pop("day of year", None)
    elif "year" in parts and len(parts) > 1:
        if "day" in parts and "month" not in parts:
            parts["day of year"] = parts.pop("day")
        calendar = {part: parts[part] for part in ("year", "month", "day") if part in parts}
        fields = pd.DataFrame(
            {"month": 1, "day": 1} | {part: parsed[name] for part, name in calendar.items()}
        )
        # Years of two digits are read as POSIX reads them.
        fields["year"] += np.select([fields["year"] < 69, fields["year"] < 100], [2000, 1900])
        times, used = pd.Index(pd.to_datetime(fields, errors="coerce")), list(calendar.values())
        if times.hasnans:
            raise InputError(f"{cells.place(table[used[-1]], times.isna().argmax())}: there is no such date.")
    else:
        times, used, clocks, parts = next(iter(parsed.values())), list(parsed)[:1], [], {}
    if times.dtype.kind == "M" and (times == times.normalize()).all():
        for name in clocks[:1]:
            times, used = times + parsed[name], [*used, name]
        for part in [] if clocks else [part for part in _SECONDS if part in parts]:
            count = parsed[parts[part]] - (part == "day of year")
            times, used = times + pd.to_timedelta(count * _SECONDS[part], unit="s"), [*used, parts[part]]
    order = times.argsort()
    for name in parsed:
        if name not in [*used, *_parts(columns).values()] and not parsed[name][order].is_monotonic_increasing:
            raise InputError(
                f"{listed([*used, name])} all look like times, and disagree. Choose with --time."
            )
    return times, used


def timeline(
    table: pd.DataFrame, kinds: dict[Any, str], layout: Layout, log: Log
) -> tuple[pd.Index | None, list[Any]]:
    """The time of each row, or None, and those of the columns in `kinds` that are not channels."""
    labels = names.matching(names.CHANNEL, kinds)
    numeric = [name for name, kind in kinds.items() if kind == "number" and name not in labels]
    timelike = [name for name, kind in kinds.items() if kind == "date" and name not in labels]
    timelike += [name for name in numeric if _called_time(table[name], layout)]
    rest = [name for name in numeric if name not in timelike]
    counters = [
        name
        for name in rest
        if names.matching(names.ROW_NUMBER, [name]) or _steps_exactly(cells.numbers(table[name], layout))
    ]
    if layout.time is not None:
        given = [layout.time] if layout.time in table.columns else items(layout.time)
        columns = [find(name, list(table.columns), "time") for name in given]
    else:
        # Beside a row number there may still be a column of uneven times.
        numbering = all(
            cells.numbers(table[name], layout).min() in (0, 1) and table[name].dtype.kind in "iu"
            for name in counters
        )
        rest = [name for name in rest if name not in counters and numbering]
        columns = timelike or _nameless_time(table, kinds, rest, layout, log) or counters[:1]
    if not columns:
        return None, []
    times, used = _combine(table, columns, layout)
    log.notes.append(f"Times from {listed(used)}.")
    if unused := [name for name in timelike + counters if name not in used]:
        log.notes.append(f"Left out as times or row numbers: {listed(unused)}.")
    return times, [*used, *unused]
