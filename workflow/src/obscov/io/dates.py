"""Times from one column: numbers, dates in any usual spelling, or times of day."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from obscov.arrays import Array
from obscov.io import cells
from obscov.io.names import Unclear
from obscov.log import listed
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
# One order of day and month is taken if the other leaves this many times as much of its span empty.
EVENER = 3


def zone_offsets(zones: pd.Index) -> pd.TimedeltaIndex:
    """The offsets of names such as EDT, and of -05:00, UTC+1 or -5. An unknown zone counts as UTC."""

    def hours(zone: str) -> float:
        offset = re.fullmatch(r"(?:UTC|GMT)? ?([-+]?)(\d\d?(?:\.\d+)?):?(\d\d)?", zone)
        if offset is None:
            return _OFFSETS.get(zone, 0)
        return (-1 if offset[1] == "-" else 1) * (float(offset[2]) + int(offset[3] or 0) / 60)

    codes, distinct = pd.factorize(zones, use_na_sentinel=False)
    return pd.to_timedelta([hours(cells.as_ascii(zone).upper()) for zone in distinct], unit="h")[codes]


def _in_order(texts: pd.Index, day_first: bool) -> pd.Index:
    with warnings.catch_warnings(action="ignore"):
        spelling = guess_datetime_format(texts[0], dayfirst=day_first) or "mixed"
        dates = pd.to_datetime(texts, format=spelling, dayfirst=day_first, errors="coerce", utc=True)
        if dates.hasnans:
            dates = pd.to_datetime(texts, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
    # pandas swaps day and month without a word when the order that was asked for is impossible.
    leading = pd.to_numeric(texts.str.extract(r"^(\d\d?)[-/.]\d", expand=False), errors="coerce")
    return dates.where(leading.isna() | (leading == (dates.day if day_first else dates.month)))


def _parse(texts: pd.Index, name: str, layout: Layout) -> list[pd.Index]:
    """The readings that leave the fewest `texts` unread. The column's `name` may spell the order, as in DD/MM/YYYY."""
    spelling = layout.date_format or ("%y%b%d" if re.search(r"\byymmmdd\b", name, re.I) else None)
    if spelling:
        try:
            return [pd.to_datetime(texts, format=spelling, errors="coerce", utc=True)]
        except (ValueError, re.error) as error:
            raise Unclear(f"--date-format: {error}.") from None
    if re.fullmatch(rf"(\d+ days? )?{cells.CLOCK}", texts[0], re.I):
        if texts[0][-1] in "mM":
            clocks = pd.to_datetime(texts, format="mixed", errors="coerce")
            return [clocks - clocks.normalize()]
        with_seconds = texts.str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True).str.replace(",", ".")
        return [pd.to_timedelta(with_seconds, errors="coerce")]
    iso = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if not iso.hasnans:
        return [iso]
    # Day and month are in doubt only if the year comes last, and points are never written month first.
    year_last = re.match(r"\d\d?([-/.])\d\d?\1", texts[0])
    stated = re.search(r"\b(dd?\W?mm?|mm?\W?dd?)\W?yy", name, re.I)
    if year_last and stated:
        orders = [stated[1][0] in "dD"]
    else:
        orders = [False] if not year_last else [True] if year_last[1] == "." else [True, False]
    options = [iso, *(_in_order(texts, day_first) for day_first in orders)]
    fewest = min(option.isna().sum() for option in options)
    return [option for option in options if option.isna().sum() == fewest]


def _from_texts(column: pd.Series, layout: Layout) -> list[pd.Index]:
    """Parse each distinct cell once, with what pandas does not read: the names of zones, and 24:00."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = pd.Index([cells.as_ascii(cell) for cell in distinct], dtype=object)
    shifts = []
    if texts[0].rpartition(" ")[2] in _OFFSETS and "%Z" not in (layout.date_format or ""):
        shifts.append(-zone_offsets(texts.str.rpartition(" ").get_level_values(2)))
        texts = texts.str.replace(r" [A-Z]{3,4}$", "", regex=True)
    if "24:00" in "".join(texts):
        shifts.append(pd.to_timedelta(texts.str.contains(_MIDNIGHT).astype(int), unit="D"))
        texts = texts.str.replace(_MIDNIGHT, "00", regex=True)
    return [sum(shifts, reading)[codes] for reading in _parse(texts, str(column.name), layout)]


def _from_numbers(values: Array) -> pd.Index:
    """Plain numbers, or dates if all are spelled like 20240131."""
    if not ((np.abs(values) < 2**62).all() and (values == np.round(values)).all()):
        return pd.Index(np.where(np.isinf(values), np.nan, values))
    whole = pd.Index(values.astype(np.int64))
    spelling = _PACKED.get(len(str(whole[0])))
    if spelling and "18" <= str(whole[0])[:2] <= "21":
        codes, distinct = pd.factorize(whole)
        with suppress(ValueError):
            dates = pd.to_datetime(distinct.astype(str), format=spelling)
            if dates.strftime(spelling).equals(distinct.astype(str)):
                return dates[codes]
    return whole


def readings(column: pd.Series, layout: Layout) -> list[pd.Index]:
    """The column as numbers, dates in UTC or times of day. There are two if days and months can be swapped."""
    if isinstance(column.dtype, pd.PeriodDtype):
        options = [pd.Index(column.dt.to_timestamp())]
    elif column.dtype.kind in "mM":
        options = [pd.Index(column)]
    elif cells.column_kind(column) == "number" and "%Y" not in (layout.date_format or ""):
        options = [_from_numbers(cells.numbers(column, layout)[0])]
    else:
        options = _from_texts(column, layout)
    if options[0].hasnans:
        i = options[0].isna().argmax()
        cell = column.iloc[i]
        fault = "the time is missing" if cells.kind(cell) == "gap" else f"{listed([cell])} is not a time"
        raise Unclear(
            f"{cells.place(column, i)}: {fault}. Correct or remove it, or see --time and --date-format."
        )
    return [option.tz_convert(None) if getattr(option, "tz", None) else option for option in options]


def _emptiness(dates: pd.Index) -> float:
    """The span over what its usual step would fill; 1 for even steps."""
    steps = np.diff(np.unique(dates.to_numpy("M8[us]")).astype(float))
    return float(steps.mean() / np.median(steps)) if len(steps) else 1


def evenest(column: pd.Series, options: list[pd.Index], time_of_day: pd.Index | None = None) -> pd.Index:
    """The one of a column's `readings` that has clearly the most even steps, with the time of day added."""
    first, second = options[0], options[-1]
    if first.equals(second):
        return first
    a, b = (_emptiness(days if time_of_day is None else days + time_of_day) for days in (first, second))
    if max(a, b) < EVENER * min(a, b):
        i = (first != second).argmax()
        raise Unclear(
            f"{cells.place(column, i)}: {listed([column.iloc[i]])} is ambiguous, day first or month first. Give "
            "--date-format, such as %d/%m/%Y or %m/%d/%Y."
        )
    return first if a < b else second


def times(column: pd.Series, layout: Layout) -> pd.Index:
    """Numbers, dates in UTC, or times of day."""
    return evenest(column, readings(column, layout))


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
