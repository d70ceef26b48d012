"""Numbers and times from the cells of a table. A column's index says where each cell is in the input."""

import re
import unicodedata
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.files.readers.layout import Layout, items, listed

GAP_WORDS = {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "nil", "missing", "nd"}
GAP_WORDS |= {"-", "--", "---", "\u2013", "\u2014", ".", "?", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
_NUMBER = re.compile(r"[-+]?((\d[\d.,' ]*)?\d\.?|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?inf(inity)?", re.I)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
_DATE = re.compile(
    rf"(\w{{3}},? )?(\d{{1,4}}([-/.])\d\d?\3\d{{1,4}}|\d{{4}}[-/]\d\d?$|\d{{4}}-?Q\d|\d{{8}}T\d+"
    rf"|(\d+[- ]?)?{_MONTH}[- ]?\d+|(\d+ days? )?{_CLOCK}$)",
    re.I,
)
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
# Dates written as one whole number, by their count of digits.
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def tidy(cell: Any) -> str:
    """A cell as text, without padding, invisible characters or a spreadsheet's marks for text."""
    if cell is None or cell != cell:
        return ""
    text = str(cell)
    if not text.isascii():
        text = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    return re.sub(r"""^="(.*)"$|^'(?=[-+=@.\d])""", r"\1", text) if text.startswith(("=", "'")) else text


def _ascii(cell: Any) -> str:
    return unicodedata.normalize("NFKC", tidy(cell)).replace("\u2212", "-").replace("\u2019", "'")


def unit_in(name: Any) -> str:
    """What a column's name ends with in brackets."""
    return found[1].strip() if (found := _UNIT.search(str(name))) else ""


def without_unit(name: Any) -> str:
    return _UNIT.sub("", str(name)).strip()


def kind(cell: Any) -> str:
    """One of gap, date, number and word."""
    text = _ascii(cell)
    if text.casefold() in GAP_WORDS:
        return "gap"
    return "date" if _DATE.match(text) else "number" if _NUMBER.fullmatch(text) else "word"


def column_kind(column: pd.Series) -> str:
    """What most cells of a column are, apart from its gaps."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return "date"
    if column.dtype.kind in "iuf":
        return "number" if column.notna().any() else "gap"
    cells = column.dropna()
    kinds = [found for found in map(kind, cells.iloc[:: 1 + len(cells) // 200]) if found != "gap"]
    # Numbers with many misspelt ones among them are still a channel, whose faults must be named.
    return (
        max(("number", "date", "word"), key=lambda k: kinds.count(k) / (1 + 2 * (k == "word")))
        if kinds
        else "gap"
    )


def place(column: pd.Series, position: Any) -> str:
    return f"{column.index.name or 'row'} {column.index[position]}, column {listed([column.name])}"


def numbers(column: pd.Series, layout: Layout) -> Array:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    decimal = layout.decimal or "."
    cells = column.to_numpy(dtype=object, na_value=np.nan)
    values = np.array(pd.to_numeric(cells, errors="coerce"), dtype=float)
    doubtful = np.isnan(values) if decimal == "." else np.array([isinstance(cell, str) for cell in cells])
    grouped = re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([' {',' if decimal == '.' else '.'}]\d{{3}})+([{decimal}]\d*)?"
    )
    gaps = GAP_WORDS | {mark.casefold() for mark in items(layout.missing)}
    for i in np.flatnonzero(doubtful & pd.notna(cells)):
        text = _ascii(cells[i]).casefold()
        if grouped.fullmatch(text):
            text = re.sub(rf"[^-\d{decimal}]", "", text)
        try:
            values[i] = np.nan if text in gaps else float(text.replace(decimal, ".").replace("d", "e"))
        except ValueError:
            raise InputError(
                f"{place(column, i)}: {listed([cells[i]])} is not a number. Correct it, or give it to "
                "--missing if it marks a gap."
            ) from None
    return values


def _parse_dates(texts: pd.Index, layout: Layout) -> list[pd.Index]:
    """The readings of `texts` that leave the fewest unread; two if day and month can be swapped."""
    if layout.date_format:
        try:
            return [pd.to_datetime(texts, format=layout.date_format, errors="coerce", utc=True)]
        except (ValueError, re.error) as error:
            raise InputError(f"--date-format: {error}.") from None
    if re.fullmatch(rf"(\d+ days? )?{_CLOCK}", texts[0], re.I):
        if texts[0][-1] in "mM":
            clocks = pd.to_datetime(texts, format="mixed", errors="coerce")
            return [clocks - clocks.normalize()]
        seconds = texts.str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True).str.replace(",", ".")
        return [pd.to_timedelta(seconds, errors="coerce")]
    iso = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    if not iso.hasnans:
        return [iso]
    # Day and month are in doubt only if the year comes last, and points are never written month first.
    swappable = re.match(r"\d\d?([-/.])\d\d?\1", texts[0])
    orders = [False] if not swappable else [True] if swappable[1] == "." else [True, False]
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


def _dates(column: pd.Series, layout: Layout) -> pd.Index:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    first, *others = _parse_dates(pd.Index([_ascii(cell) for cell in distinct], dtype=object), layout)
    if others and not first.hasnans and not first.equals(others[-1]):
        i = (first != others[-1])[codes].argmax()
        raise InputError(
            f"{place(column, i)}: {listed([column.iloc[i]])} is ambiguous, day first or month first. Give "
            "--date-format, such as %d/%m/%Y or %m/%d/%Y."
        )
    return first[codes]


def times(column: pd.Series, layout: Layout) -> pd.Index:
    """Numbers, dates in UTC, or times of day."""
    if isinstance(column.dtype, pd.PeriodDtype):
        found = pd.Index(column.dt.to_timestamp())
    elif column.dtype.kind in "mM":
        found = pd.Index(column)
    elif column_kind(column) == "number" and not (layout.date_format and "%Y" in layout.date_format):
        values = numbers(column, layout)
        whole = (np.abs(values) < 2**62).all() and (values == np.round(values)).all()
        found = pd.Index(values.astype(np.int64) if whole else np.where(np.isinf(values), np.nan, values))
        if whole and (spelling := _PACKED.get(len(str(found[0])))) and "18" <= str(found[0])[:2] <= "21":
            codes, distinct = pd.factorize(found)
            with suppress(ValueError):
                dates = pd.to_datetime(distinct.astype(str), format=spelling)
                found = dates[codes] if dates.strftime(spelling).equals(distinct.astype(str)) else found
    else:
        found = _dates(column, layout)
    if found.hasnans:
        i = found.isna().argmax()
        fault = (
            "the time is missing"
            if kind(column.iloc[i]) == "gap"
            else f"{listed([column.iloc[i]])} is not a time"
        )
        raise InputError(
            f"{place(column, i)}: {fault}. Correct or remove it, or see --time and --date-format."
        )
    return found.tz_convert(None) if getattr(found, "tz", None) else found
