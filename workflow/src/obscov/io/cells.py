"""What a cell of a table holds: a gap, a date, a number or a word. A column's index says where each cell is."""

import re
import unicodedata
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.io.names import items
from obscov.log import listed
from obscov.options import Layout

GAP_WORDS = {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "nil", "missing", "nd"}
GAP_WORDS |= {"-", "--", "---", "\u2013", "\u2014", ".", "?", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
_NUMBER = re.compile(r"[-+]?((\d[\d.,' ]*)?\d\.?|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?inf(inity)?", re.I)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = r"\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
_DATE = re.compile(
    rf"(\w{{3}},? )?(\d{{1,4}}([-/.])\d\d?\3\d{{1,4}}|\d{{4}}[-/]\d\d?$|\d{{4}}-?Q\d|\d{{8}}T\d+"
    rf"|(\d+[- ]?)?{_MONTH}[- ]?\d+|(\d+ days? )?{CLOCK}$)",
    re.I,
)
_BYTE = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_ADDRESS = re.compile(rf"{_BYTE}(\.{_BYTE}){{3}}")  # in a network, and so neither a date nor a number
UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def tidy(cell: Any) -> str:
    """A cell as text, without padding, invisible characters or a spreadsheet's marks for text."""
    if cell is None or cell != cell:
        return ""
    text = str(cell)
    if not text.isascii():
        text = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    return re.sub(r"""^="(.*)"$|^'(?=[-+=@.\d])""", r"\1", text) if text.startswith(("=", "'")) else text


def as_ascii(cell: Any) -> str:
    """A tidy cell with plain digits, minus signs and apostrophes in place of their typographic forms."""
    text = tidy(cell)
    if text.isascii():
        return text
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")


def kind(cell: Any) -> str:
    """One of gap, date, number and word."""
    text = as_ascii(cell)
    if text.casefold() in GAP_WORDS:
        return "gap"
    if _ADDRESS.fullmatch(text):
        return "word"
    return "date" if _DATE.match(text) else "number" if _NUMBER.fullmatch(text) else "word"


def column_kind(column: pd.Series) -> str:
    """The kind of most cells of a column, apart from its gaps."""
    if column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype):
        return "date"
    if column.dtype.kind in "iuf":
        return "number" if column.notna().any() else "gap"
    cells = column.dropna()
    kinds = [kind(cell) for cell in cells.iloc[:: 1 + len(cells) // 200]]
    # Numbers with many misspelt ones among them are still a channel, whose faults must be named.
    votes = {"number": kinds.count("number"), "date": kinds.count("date"), "word": kinds.count("word") / 3}
    return max(votes, key=votes.__getitem__) if any(votes.values()) else "gap"


def place(column: pd.Series, position: Any) -> str:
    return f"{column.index.name or 'row'} {column.index[position]}, column {listed([column.name])}"


def numbers(column: pd.Series, layout: Layout) -> tuple[Array, pd.Series]:
    """The column as floats, and the cells that are neither numbers nor gaps, which become NaN.

    Beyond what pandas reads, a number may have thousands in groups, a true minus sign or Fortran's exponent D.
    """
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan), column.iloc[:0]
    decimal, thousands = (",", ".") if layout.decimal == "," else (".", ",")
    cells = column.to_numpy(dtype=object, na_value=np.nan)
    values = np.array(pd.to_numeric(cells, errors="coerce"), dtype=float)
    unread = np.isnan(values) if decimal == "." else np.array([isinstance(cell, str) for cell in cells])
    unread &= pd.notna(cells)
    values[unread] = np.nan
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([' {thousands}]\d{{3}})+([{decimal}]\d*)?")
    gaps = GAP_WORDS | {mark.casefold() for mark in items(layout.missing)}
    for i in np.flatnonzero(unread):
        text = as_ascii(cells[i]).casefold()
        if grouped.fullmatch(text):
            text = re.sub(f"[' {thousands}]", "", text)
        with suppress(ValueError):
            values[i] = np.nan if text in gaps else float(text.replace(decimal, ".").replace("d", "e"))
            unread[i] = False
    return values, column[unread]
