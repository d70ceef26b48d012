"""Which columns of a table tell the time or count the rows, and the times that they give."""

from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.io import calendar, dates, names
from obscov.io.table import Table
from obscov.log import Log, listed
from obscov.series import FEWEST_TIMES

_EVEN_SHARE = 0.7  # of equal steps, which marks a nameless column as times
_SAME_RATE = 0.004  # a leap year is longer by less
_SAMPLE = 5000  # rows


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


def _keeps_pace(values: Array, clock: Array, tolerance: float) -> bool:
    """True if the values rise at one rate with a clock, but for a few rows that were lost or a new start."""
    pauses, steps = np.diff(clock[:_SAMPLE]), np.diff(values[:_SAMPLE])
    rates = steps[pauses != 0] / pauses[pauses != 0]
    if len(rates) < FEWEST_TIMES - 1 or not np.isfinite(rates).all() or np.median(rates) <= 0:
        return False
    return bool(np.mean(np.abs(rates / np.median(rates) - 1) < tolerance) > 0.9)


def _counts_rows(values: Array) -> bool:
    return _keeps_pace(values, np.arange(len(values[:_SAMPLE])), 1e-6)


def _is_called_time(name: Any, values: Array) -> bool:
    """A column called second, or day, that wanders in fractions is a channel after all."""
    if not names.matching("|".join(list(names.CALENDAR.values())[1:]), [name]):
        return bool(names.matching(names.TIME, [name]))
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
    if _steps_mostly(values, long) or _counts_rows(values):
        return [name]
    if len(values) < FEWEST_TIMES or not (values[1:] > values[:-1]).all():
        return []
    log.warnings.append(
        f"Column {listed([name])} only ever rises, and was taken as the time. If it is a channel, "
        "list it in --channels."
    )
    return [name]


def find_times(table: Table, candidates: list[Any], log: Log) -> tuple[pd.Index | None, list[Any]]:
    """The time of each row, or None; and the columns that tell the time or count the rows, the used ones first."""
    frame, given = table.frame, table.layout.time
    unlabelled = [name for name in candidates if not names.matching(names.CHANNEL, [name])]
    numbers = {
        name: frame[name].to_numpy(float, na_value=np.nan)
        for name in unlabelled
        if table.kinds[name] == "number"
    }
    clocks = [name for name in unlabelled if table.kinds[name] == "date"]
    clocks += [name for name, values in numbers.items() if _is_called_time(name, values)]
    parts = calendar.named_parts(table) if clocks or given or table.named else calendar.nameless_parts(table)
    if parts.keys() & {"year", "date"} or {"hour", "minute"} <= parts.keys():
        for part, name in parts.items():
            if name in numbers and name not in clocks and (part == "second" or not (numbers[name] % 1).any()):
                clocks.append(name)
    rest = {name: values for name, values in numbers.items() if name not in clocks}
    counters = [
        name for name in rest if names.matching(names.ROW_NUMBER, [name]) or _steps_exactly(rest[name])
    ]
    rest = {name: values for name, values in rest.items() if name not in counters}

    if given is not None:
        wanted = [given] if isinstance(given, str) and given in frame else names.items(given)
        columns = [names.find(name, list(frame), "time") for name in wanted]
    elif clocks:  # the clock of one sensor among several leaves rows empty
        columns = [name for name in clocks if frame[name].notna().mean() > 0.9] or clocks
    else:  # beside a row number there may still be a column of uneven times
        numbering = all(numbers[name].min() in (0, 1) and frame[name].dtype.kind in "iu" for name in counters)
        columns = _nameless_time(table, candidates, rest if numbering else {}, log) or counters[:1]
    counters += [name for name, values in rest.items() if _counts_rows(values)]
    if not columns:
        return None, counters

    times, used = calendar.combine(table, columns, parts)
    zones = names.matching(names.ZONE, candidates)
    if zones and times.dtype.kind == "M":
        times, used = times - dates.zone_offsets(pd.Index(table.spelled[zones[0]])), [*used, zones[0]]
    clocks += [name for name in numbers if name not in clocks and _repeats_the_time(numbers[name], times)]
    unused = [name for name in dict.fromkeys(clocks + counters) if name not in used]
    log.notes.append(f"Times from {listed(used)}.")
    if unused:
        log.notes.append(f"Left out as times or row numbers: {listed(unused)}.")
    return times, used + unused
