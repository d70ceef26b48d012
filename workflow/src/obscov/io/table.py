"""The table that every input with columns becomes, and what its cells hold: gaps, dates, numbers or words."""

import re
import unicodedata
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError, Log, listed
from obscov.io import MAX_CHANNELS, Unclear, check_size
from obscov.io.instruments import UNKNOWN, Instrument, by_signature
from obscov.io.names import ANY_FLAG, CHANNEL, find, items, matching
from obscov.options import Layout
from obscov.series import was_read

GAP_WORDS = {"", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "nil", "missing", "nd"}
GAP_WORDS |= {"-", "--", "---", "\u2013", "\u2014", ".", "?", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
_NUMBER = re.compile(r"[-+]?((\d[\d.,' ]*)?\d\.?|[.,]\d+)([eEdD][-+]?\d+)?|[-+]?inf(inity)?", re.I)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
CLOCK = r"(\d+ days? )?\d+:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?$"
_DATE = re.compile(
    rf"(\w{{3}},? )?(\d{{1,4}}([-/.])\d\d?\3\d{{1,4}}|\d{{4}}[-/]\d\d?$|\d{{4}}-?Q\d|\d{{8}}T\d+"
    rf"|(\d+[- ]?)?{_MONTH}[- ]?\d+|{CLOCK})",
    re.I,
)
_DOTTED_CLOCK = r"([01]?\d|2[0-4])\.([0-5]\d)\.([0-6]\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?)"
_BYTE = r"(25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_IP_ADDRESS = re.compile(rf"{_BYTE}(\.{_BYTE}){{3}}")
UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def tidy(cell: Any) -> str:
    """A cell as text, without padding, invisible characters or a spreadsheet's marks for text."""
    text = "" if cell is None or cell != cell else str(cell)
    if not text.isascii():
        text = re.sub("[\u200b\u200e\u200f\u2060\ufeff]", "", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    return re.sub(r"""^="(.*)"$|^'(?=[-+=@.\d])""", r"\1", text) if text.startswith(("=", "'")) else text


def as_ascii(cell: Any) -> str:
    """A tidy cell with plain digits, minus signs and apostrophes in place of their typographic forms."""
    return unicodedata.normalize("NFKC", tidy(cell)).replace("\u2212", "-").replace("\u2019", "'")


def kind(cell: Any) -> str:
    """One of gap, date, number and word."""
    text = as_ascii(cell)
    if text.casefold() in GAP_WORDS:
        return "gap"
    if _IP_ADDRESS.fullmatch(text):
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
    """Where a cell is in the input, for a message."""
    return f"{column.index.name or 'row'} {column.index[position]}, column {listed([column.name])}"


def numbers(column: pd.Series, layout: Layout) -> tuple[Array, pd.Series]:
    """The column as floats, and the cells that are neither numbers nor gaps, which become NaN."""
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan), column.iloc[:0]
    decimal, thousands = (",", ".") if layout.decimal == "," else (".", ",")
    cells = column.to_numpy(dtype=object, na_value=np.nan)
    values = np.array(pd.to_numeric(cells, errors="coerce"), dtype=float)
    unread = np.isnan(values) if decimal == "." else np.array([isinstance(cell, str) for cell in cells])
    unread &= pd.notna(cells)
    values[unread] = np.nan
    # pandas reads no thousands in groups, true minus signs or Fortran's exponent D.
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([' {thousands}]\d{{3}})+([{decimal}]\d*)?")
    gaps = GAP_WORDS | {mark.casefold() for mark in items(layout.missing)}
    for i in np.flatnonzero(unread):
        text = as_ascii(cells[i]).casefold()
        text = re.sub(f"[' {thousands}]", "", text) if grouped.fullmatch(text) else text
        with suppress(ValueError):
            values[i] = np.nan if text in gaps else float(text.replace(decimal, ".").replace("d", "e"))
            unread[i] = False
    return values, column[unread]


def numbered(*keys: Array) -> Array:
    """A number from 0 for each combination of some columns' values, in the order of their first appearance."""
    is_new = np.ones(len(keys[0]), bool)
    if all(key.dtype.kind in "iuf" for key in keys):
        is_new[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    heads = np.flatnonzero(is_new)  # the rows of a report usually follow each other
    codes = np.zeros(len(heads), np.int64)
    for key in keys:
        own, distinct = pd.factorize(key if len(heads) == len(key) else key[heads], use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return np.repeat(codes, np.diff(heads, append=len(is_new)))


@dataclass(frozen=True)
class Table:
    """Both frames have the same columns, and an index that says where each row is in the input."""

    frame: pd.DataFrame  # columns of the kind number or gap have a numeric dtype
    spelled: pd.DataFrame  # as the input has them, for labels, flags and messages
    kinds: dict[Any, str]  # gap, date, number or word
    units: dict[Any, str]
    faults: dict[Any, str]  # why a column gives no numbers, which matters only if it is used
    layout: Layout  # with the decimal mark
    named: bool  # if not, the columns go by their numbers
    instrument: Instrument

    def column(self, name: Any) -> pd.Series:
        if name in self.faults:
            raise Unclear(self.faults[name])
        return self.frame[name]

    def numbers(self, name: Any) -> Array:
        if self.kinds[name] not in ("number", "gap"):
            raise Unclear(f"column {listed([name])} holds {self.kinds[name]}s, and no numbers.")
        return self.column(name).to_numpy(float, na_value=np.nan)

    def chosen(self, *options: str) -> dict[str, Any]:
        """The column that each of some options names, if it is given."""
        given = [option for option in options if getattr(self.layout, option) is not None]
        return {option: find(getattr(self.layout, option), list(self.frame), option) for option in given}

    def without_empty_rows(self) -> Self:
        filled = self.frame.notna().any(axis=1)
        return self if filled.all() else replace(self, frame=self.frame[filled], spelled=self.spelled[filled])

    def labels(self, name: Any) -> pd.Categorical:
        """The channel of each row of a long table. Whole numbers stay numbers."""
        codes, spellings = pd.factorize(self.spelled[name])
        if (codes < 0).any():
            raise InputError(f"{place(self.spelled[name], codes.argmin())}: the channel is missing.")
        whole = spellings.dtype.kind in "iuf" and (spellings == np.round(spellings)).all()
        merged, labels = pd.factorize(pd.Index([int(one) if whole else tidy(one) for one in spellings]))
        alike = labels[labels.astype(str).str.casefold().duplicated(keep=False)]
        # u and U may well be two channels, unless one of them is rare.
        if len(alike) and np.bincount(merged[codes]).min() < len(codes) / len(labels) / 1.5:
            raise InputError(f"the channels {listed(alike)} differ only in letter case. Spell each one way.")
        return pd.Categorical.from_codes(merged.astype(np.int32)[codes], labels)


def _lies_on_its_side(rows: pd.DataFrame, header: list[Any]) -> bool:
    """True if the first column names the rows, and neither the top row has names nor a column has dates."""
    if rows.shape[1] <= 8 or column_kind(rows.iloc[:, 0]) != "word" or not rows.iloc[:, 0].is_unique:
        return False
    has_dates = any(column_kind(rows.iloc[:, i]) == "date" for i in range(1, 9))
    return not has_dates and "word" not in map(kind, header[1:9])


def _transposed(rows: pd.DataFrame, header: list[Any]) -> tuple[pd.DataFrame, list[Any]]:
    """The rows as columns, and their names. A header of numbers or dates becomes the column of times."""
    grid = rows.to_numpy(dtype=object).T
    times = header if header and kind(header[-1]) != "word" else []
    labelled = column_kind(rows.iloc[:, 0]) == "word" or (bool(times) and kind(times[0]) in ("word", "gap"))
    turned = pd.DataFrame(grid[labelled:], index=pd.RangeIndex(1 + labelled, 1 + len(grid), name="column"))
    top = [tidy(cell) for cell in grid[0]] if labelled else []
    if times:
        turned.insert(0, -1, times[labelled:])
        top = ["time", *(top or range(1, len(rows) + 1))]
    return turned.infer_objects(), top


def _with_names(rows: pd.DataFrame, header: list[Any]) -> pd.DataFrame:
    """Name each column, and drop empty margins and repeats of the header."""
    if not header:
        rows = rows.dropna(how="all", axis=1)
        return rows.set_axis([str(i + 1) for i in range(rows.shape[1])], axis=1)
    first, last = rows.iloc[:, 0], rows.iloc[:, -1]
    if last.dtype.kind not in "iuf" and (last == header[-1]).any():
        rows = rows[~((last == header[-1]) & (first.isna() | (first == header[0])))]
    kept = [i for i, name in enumerate(header) if name != "" or column_kind(rows.iloc[:, i]) != "gap"]
    labels = [f"column {i + 1}" if header[i] == "" else header[i] for i in kept]
    if header[0] == "" and first.dtype.kind in "iu":
        labels[0] = "row number"
    repeated = [name for name, count in Counter(map(str, labels)).items() if count > 1]
    if repeated:
        remedy = "Give each its own name, or number a file's columns with --no-header."
        raise InputError(f"more than one column is called {listed(repeated)}. {remedy}")
    return rows.iloc[:, kept].set_axis(labels, axis=1)


def _with_colons(spelled: pd.DataFrame, kinds: dict[Any, str]) -> pd.DataFrame:
    """Respell times of day such as 18.00.00. Where each could be a date, there must be a date before them."""
    for k, name in enumerate(name for name in kinds if kinds[name] == "date"):
        if re.fullmatch(_DOTTED_CLOCK, tidy(spelled[name].dropna().iloc[0])):
            parts = spelled[name].map(tidy).str.extract(f"^{_DOTTED_CLOCK}$")
            could_be_dates = parts[1].dropna().astype(int).between(1, 12).all()
            if parts[0].count() >= 0.99 * spelled[name].count() and (k or not could_be_dates):
                spelled[name] = (parts[0] + ":" + parts[1] + ":" + parts[2]).fillna(spelled[name])
    return spelled


def _convert_numbers(table: Table, of_departures: bool, log: Log) -> None:
    """Fill in a new table's `frame` and `faults`. In a series Ice and <0.05 are gaps, but 1O.5 is a fault.

    Among departures any such cell is a fault, as leaving out the censored ones would bias R.
    """
    words = {}
    for name, column in table.spelled.items():
        if table.kinds[name] in ("date", "word") or column.dtype.kind in "iuf":
            continue
        table.frame[name], unread = numbers(column, table.layout)
        misspelt = unread[unread.astype(str).str.contains(r"^\s*[^<>≤≥\s].*\d|^\s*\d")]
        misspelt = unread if of_departures and not matching(CHANNEL, [name]) else misspelt
        if len(misspelt):
            fault = f"{place(misspelt, 0)}: {listed(misspelt.iloc[:1])} is not a number."
            table.faults[name] = f"{fault} Correct it, or give it to --missing if it marks a gap."
        elif len(unread) and not matching(f"{CHANNEL}|{ANY_FLAG}", [name]):
            words[name] = unread
    if words:
        count = Counter(word for column in words.values() for word in column)
        was_read(log, f"the words {listed(count)} ({count.total():,} in all) in {listed(words)} as gaps")


def make_table(
    rows: pd.DataFrame, header: list[Any], units: dict[Any, str], layout: Layout, log: Log, roles: int
) -> Table:
    """From the cells below a `header`, which may be empty. A channel may have a column for each of its `roles`."""
    if not rows.notna().any(axis=None):
        raise InputError("too few rows: the table has no data.")
    if layout.transpose or _lies_on_its_side(rows, header):
        was_read(log, "the rows as channels, and the columns as times")
        rows, header = _transposed(rows, header)
    if layout.channels is None and rows.shape[1] > roles * MAX_CHANNELS + 10:
        check_size(len(rows), rows.shape[1] // roles)
    spelled = _with_names(rows, header)
    instrument = by_signature(spelled, units)
    if instrument is not UNKNOWN:
        was_read(log, instrument.name)
    kinds = {name: column_kind(spelled[name]) for name in spelled}
    spelled = _with_colons(spelled, kinds)
    units = {name: units.get(name) or "".join(UNIT.findall(str(name))).strip() for name in spelled}
    table = Table(spelled.copy(deep=False), spelled, kinds, units, {}, layout, bool(header), instrument)
    _convert_numbers(table, roles > 1, log)
    return table


def from_frame(frame: pd.DataFrame, layout: Layout, log: Log, roles: int = 1) -> Table:
    """From a DataFrame, whose index becomes columns."""
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    index = frame.index
    if any(index.names) or not isinstance(index, pd.RangeIndex):
        # A nameless index of fractions is a time; one of whole numbers is only where the rows once were.
        default = "time" if index.dtype.kind == "f" and "time" not in header else "index"
        levels = [default if name is None else name for name in index.names]
        kept = [i for i, name in enumerate(levels) if name not in header]
        header = [levels[i] for i in kept] + header
        frame = pd.concat([index.to_frame(index=False).iloc[:, kept], frame.reset_index(drop=True)], axis=1)
    rows = frame.set_axis(pd.RangeIndex(len(frame), name="row"))
    return make_table(rows, header, {}, layout, log, roles)
