"""Which columns of a table tell the time or count the rows, and the times that they give."""

from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES
from obscov.io import calendar, cells, dates, names
from obscov.io.layout import Layout, find, items
from obscov.log import Log, listed

# The share of equal steps that marks a nameless column as times.
_EVEN_SHARE = 0.7
_SAME_RATE = 0.004  # a leap year is longer by less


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
    if _steps_mostly(values, long="word" in kinds.values() or layout.channel is not None) or _counts_rows(
        values
    ):
        return rest[:1]
    if len(values) < FEWEST_TIMES or not (values[1:] > values[:-1]).all():
        return []
    log.warnings.append(
        f"Column {listed(rest[:1])} only ever rises, and was taken as the time. If it is a channel, "
        "list it in --channels."
    )
    return rest[:1]


def _counts_rows(values: Array) -> bool:
    """Whether it goes up by one step from row to row, but for a few rows that were lost or a new start."""
    if len(values) < FEWEST_TIMES or not np.isfinite(steps := np.diff(values[:2000])).all():
        return False
    return bool((step := np.median(steps)) > 0 and np.mean(np.abs(steps - step) < 1e-6 * step) > 0.9)


def _tells_the_time(values: Array, times: pd.Index) -> bool:
    """Whether it is the time once more: it moves with the clock, or has a number for each time of day or weekday."""
    pauses, steps = np.diff(dates.seconds(times[:5000].to_numpy())[0]), np.diff(values[:5000])
    rates = steps[pauses != 0] / pauses[pauses != 0]
    if (
        len(rates) >= FEWEST_TIMES
        and (rate := np.median(rates)) > 0
        and np.mean(np.abs(rates / rate - 1) < _SAME_RATE) > 0.9
    ):
        return True
    if not isinstance(times, pd.DatetimeIndex):
        return False
    if 1000 < values[0] < 3000 and np.abs(values - (times.year + (times.day_of_year - 1) / 365)).max() < 0.1:
        return bool((np.diff(values[times.argsort()]) >= 0).all())
    first = times[:5000]
    for keys in (first - first.normalize(), first.day_of_week):
        each = pd.Series(values[: len(first)]).groupby(np.asarray(keys))
        if (
            1 < each.ngroups <= each.count().sum() / 2
            and each.nunique().max() == 1
            and each.first().is_unique
        ):
            return True
    return False


def timeline(
    table: pd.DataFrame, kinds: dict[Any, str], layout: Layout, log: Log
) -> tuple[pd.Index | None, list[Any]]:
    """The time of each row, or None, and those of the columns in `kinds` that are not channels."""

    def numbers(name: Any) -> Array:
        return cells.numbers(table[name], layout)

    labels = names.matching(names.CHANNEL, kinds)
    numeric = [name for name, kind in kinds.items() if kind == "number" and name not in labels]
    timelike = [name for name, kind in kinds.items() if kind == "date" and name not in labels]
    timelike += [name for name in numeric if _called_time(table[name], layout)]
    parts = calendar.parts_of(table)
    if not timelike and layout.time is None and names.are_absent(table.columns):
        parts = calendar.nameless_parts(table, layout)
    if parts.keys() & {"year", "date"} or {"hour", "minute"} <= parts.keys():
        spelled = [name for name in parts.values() if name in numeric and not (numbers(name) % 1).any()]
        timelike += [
            name for name in [*spelled, parts.get("second")] if name in numeric and name not in timelike
        ]
    rest = [name for name in numeric if name not in timelike]
    counters = [
        name for name in rest if names.matching(names.ROW_NUMBER, [name]) or _steps_exactly(numbers(name))
    ]
    if layout.time is not None:
        given = [layout.time] if layout.time in table.columns else items(layout.time)
        columns = [find(name, list(table.columns), "time") for name in given]
    else:
        # Beside a row number there may still be a column of uneven times.
        numbering = all(numbers(name).min() in (0, 1) and table[name].dtype.kind in "iu" for name in counters)
        rest = [name for name in rest if name not in counters and numbering]
        # The clock of one sensor among several leaves rows empty.
        whole = [name for name in timelike if table[name].notna().mean() > 0.9]
        columns = whole or timelike or _nameless_time(table, kinds, rest, layout, log) or counters[:1]
    counters += [name for name in numeric if name not in counters + timelike and _counts_rows(numbers(name))]
    if not columns:
        return None, counters
    times, used = calendar.combine(table, columns, parts, layout)
    for zone in names.matching(names.ZONE, kinds)[: times.dtype.kind == "M"]:
        times, used = times - dates.zone_offsets(pd.Index(table[zone])), [*used, zone]
    timelike += [name for name in numeric if name not in timelike and _tells_the_time(numbers(name), times)]
    log.notes.append(f"Times from {listed(used)}.")
    if unused := [name for name in dict.fromkeys(timelike + counters) if name not in used]:
        log.notes.append(f"Left out as times or row numbers: {listed(unused)}.")
    return times, [*used, *unused]
