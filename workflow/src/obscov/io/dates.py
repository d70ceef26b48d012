"""Times from one column: numbers, dates in any usual spelling, or times of day."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from obscov.arrays import Array
from obscov.io.cells import CLOCK, as_ascii, column_kind, kind, numbers, place
from obscov.io.layout import Layout, Unclear
from obscov.log import listed

# Dates written as one whole number, by their count of digits.
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
# Hours east of Greenwich, of each zone's winter time and its summer time.
_ZONES = {
    -10: "HST HDT",
    -9: "AKST AKDT",
    -8: "PST PDT",
    -7: "MST MDT",
    -6: "CST CDT",
    -5: "EST EDT",
    -4: "AST ADT",
    -3.5: "NST NDT",
    0: "GMT BST",
    1: "CET CEST",
    2: "EET EEST",
    9.5: "ACST ACDT",
    10: "AEST AEDT",
    12: "NZST NZDT",
}
_OFFSETS = {name: hours + k for hours, both in _ZONES.items() for k, name in enumerate(both.split())}
_OFFSETS |= {"WEST": 1, "MEZ": 1, "MESZ": 2}
_SECONDS = {"d": 86400, "h": 3600, "min": 60, "milli": 1e-3, "ms": 1e-3, "micro": 1e-6, "n": 1e-9, "s": 1}
_MIDNIGHT = r"(?<=[ T])24(?=:00(?::00(?:\.0+)?)?(?![:\d.]))"
# One reading of day and month is taken if the other leaves this many times as much of its span empty.
EVENER = 3


class Ambiguous(Unclear):
    """A column whose days and months can be swapped. Another column may still tell which is meant."""

    def __init__(self, message: str, name: Any = None, readings: tuple[pd.Index, ...] = ()) -> None:
        super().__init__(message)
        self.name, self.readings = name, readings


def zone_offsets(zones: pd.Index) -> pd.TimedeltaIndex:
    """Of names such as EDT, and of -05:00, UTC+1 or -5. An unknown zone counts as UTC."""

    def hours(zone: str) -> float:
        if found := re.fullmatch(r"(?:UTC|GMT)? ?([-+]?)(\d\d?(?:\.\d+)?):?(\d\d)?", zone):
            return (-1 if found[1] == "-" else 1) * (float(found[2]) + int(found[3] or 0) / 60)
        return _OFFSETS.get(zone, 0)

    codes, distinct = pd.factorize(zones, use_na_sentinel=False)
    return pd.to_timedelta([hours(as_ascii(zone).upper()) for zone in distinct], unit="h")[codes]


def _parse_dates(texts: pd.Index, name: str, layout: Layout) -> list[pd.Index]:
    """The readings of `texts` that leave the fewest unread; two if day and month can be swapped.

    The column's `name` may spell out their order, as in DD/MM/YYYY.
    """
    if layout.date_format:
        try:
            return [pd.to_datetime(texts, format=layout.date_format, errors="coerce", utc=True)]
        except (ValueError, re.error) as error:
            raise Unclear(f"--date-format: {error}.") from None
    if re.fullmatch(rf"(\d+ days? )?{CLOCK}", texts[0], re.I):
        if texts[0][-1] in "mM":
            clocks = pd.to_datetime(texts, format="mixed", errors="coerce")
            return [clocks - clocks.normalize()]
        seconds = texts.str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True).str.replace(",", ".")
        return [pd.to_timedelta(seconds, errors="coerce")]
    if re.search(r"\byymmmdd\b", name, re.I):
        return [pd.to_datetime(texts, format="%y%b%d", errors="coerce", utc=True)]
    iso = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if not iso.hasnans:
        return [iso]
    # Day and month are in doubt only if the year comes last, and points are never written month first.
    swappable = re.match(r"\d\d?([-/.])\d\d?\1", texts[0])
    orders = [False] if not swappable else [True] if swappable[1] == "." else [True, False]
    if swappable and (stated := re.search(r"\b(dd?\W?mm?|mm?\W?dd?)\W?yy", name, re.I)):
        orders = [stated[1][0] in "dD"]
    readings = [iso]
    for day_first in orders:
        with warnings.catch_warnings(action="ignore"):
            spelling = guess_datetime_format(texts[0], dayfirst=day_first)
            dates = pd.to_datetime(
                texts, format=spelling or "mixed", dayfirst=day_first, errors="coerce", utc=True
            )
            if dates.hasnans or not spelling:
                dates = pd.to_datetime(texts, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
        if swappable:  # pandas swaps day and month without a word when the order asked for is impossible
            leading = pd.to_numeric(texts.str.extract(r"^(\d\d?)\D", expand=False), errors="coerce")
            dates = dates.where(leading.isna() | (leading == (dates.day if day_first else dates.month)))
        readings.append(dates)
    fewest = min(reading.isna().sum() for reading in readings)
    return [reading for reading in readings if reading.isna().sum() == fewest]


def _emptiness(dates: pd.Index) -> float:
    """The span over what its usual step would fill; 1 for even steps."""
    steps = np.diff(np.unique(dates.to_numpy("M8[us]")).astype(float))
    return float(steps.mean() / np.median(steps)) if len(steps) else 1


def evenest(readings: list[pd.Index]) -> int | None:
    """Which of two readings of the same times has clearly more even steps, if one has."""
    first, second = map(_emptiness, readings)
    return 0 if second >= EVENER * first else 1 if first >= EVENER * second else None


def _dates(column: pd.Series, layout: Layout) -> pd.Index:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    texts = pd.Index([as_ascii(cell) for cell in distinct], dtype=object)
    shift: pd.TimedeltaIndex | None = None
    if texts[0].rpartition(" ")[2] in _OFFSETS and "%Z" not in (layout.date_format or ""):
        shift = -zone_offsets(texts.str.rpartition(" ").get_level_values(2))
        texts = texts.str.replace(r" [A-Z]{3,4}$", "", regex=True)
    if "24:00" in "".join(texts) and (late := np.asarray(texts.str.contains(_MIDNIGHT), bool)).any():
        texts, days = texts.str.replace(_MIDNIGHT, "00", regex=True), pd.to_timedelta(1 * late, unit="D")
        shift = days if shift is None else shift + days
    readings = _parse_dates(texts, str(column.name), layout)
    first, *others = (one if shift is None else one + shift for one in readings)
    if others and not first.hasnans and not first.equals(second := others[-1]):
        if (chosen := evenest([first, second])) is None:
            i = (first != second)[codes].argmax()
            raise Ambiguous(
                f"{place(column, i)}: {listed([column.iloc[i]])} is ambiguous, day first or month first. Give "
                "--date-format, such as %d/%m/%Y or %m/%d/%Y.",
                column.name,
                (first[codes], second[codes]),
            )
        first = (first, second)[chosen]
    return first[codes]


def times(column: pd.Series, layout: Layout) -> pd.Index:
    """Numbers, dates in UTC, or times of day."""
    if isinstance(column.dtype, pd.PeriodDtype):
        index = pd.Index(column.dt.to_timestamp())
    elif column.dtype.kind in "mM":
        index = pd.Index(column)
    elif column_kind(column) == "number" and not (layout.date_format and "%Y" in layout.date_format):
        values = numbers(column, layout)
        whole = (np.abs(values) < 2**62).all() and (values == np.round(values)).all()
        index = pd.Index(values.astype(np.int64) if whole else np.where(np.isinf(values), np.nan, values))
        if whole and (spelling := _PACKED.get(len(str(index[0])))) and "18" <= str(index[0])[:2] <= "21":
            codes, distinct = pd.factorize(index)
            with suppress(ValueError):
                dates = pd.to_datetime(distinct.astype(str), format=spelling)
                index = dates[codes] if dates.strftime(spelling).equals(distinct.astype(str)) else index
    else:
        index = _dates(column, layout)
    if index.hasnans:
        i = index.isna().argmax()
        fault = (
            "the time is missing"
            if kind(column.iloc[i]) == "gap"
            else f"{listed([column.iloc[i]])} is not a time"
        )
        raise Unclear(f"{place(column, i)}: {fault}. Correct or remove it, or see --time and --date-format.")
    return index.tz_convert(None) if getattr(index, "tz", None) else index


def seconds(values: Array, unit: str = "") -> tuple[Array, bool]:
    """Times as seconds since 1970, and True; or as plain numbers, and False."""
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s"), False
    if values.dtype.kind in "OUT":
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        values = (
            pd.to_datetime(distinct, utc=True, errors="coerce", format="ISO8601")
            .tz_convert(None)
            .values[codes]
        )
    if values.dtype.kind == "M":
        return (values - np.datetime64(0, "s")) / np.timedelta64(1, "s"), True
    step, since, start = unit.strip().partition(" since ")
    size = next((size for word, size in _SECONDS.items() if step.lower().startswith(word)), None)
    if since and size and pd.notna(origin := pd.to_datetime(start, utc=True, errors="coerce")):
        return values * float(size) + origin.timestamp(), True
    return values.astype(float), False
