"""The table that every input with columns becomes: a row for each record, and each column named and typed."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import cells, instruments, names
from obscov.io.instruments import UNKNOWN, Instrument
from obscov.io.limits import MAX_CHANNELS, check_size
from obscov.log import Log, listed
from obscov.options import Layout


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
            raise names.Unclear(self.faults[name])
        return self.frame[name]

    def numbers(self, name: Any) -> Array:
        if self.kinds[name] not in ("number", "gap"):
            raise names.Unclear(f"column {listed([name])} holds {self.kinds[name]}s, and no numbers.")
        return self.column(name).to_numpy(float, na_value=np.nan)

    def chosen(self, *options: str) -> dict[str, Any]:
        """The column that each of some options names, if it is given."""
        given = [option for option in options if getattr(self.layout, option) is not None]
        return {one: names.find(getattr(self.layout, one), list(self.frame), one) for one in given}

    def without_empty_rows(self) -> Self:
        filled = self.frame.notna().any(axis=1)
        return self if filled.all() else replace(self, frame=self.frame[filled], spelled=self.spelled[filled])

    def labels(self, name: Any) -> pd.Categorical:
        """The channel of each row of a long table. Whole numbers stay numbers."""
        codes, spellings = pd.factorize(self.spelled[name])
        if (codes < 0).any():
            raise InputError(f"{cells.place(self.spelled[name], codes.argmin())}: the channel is missing.")
        whole = spellings.dtype.kind in "iuf" and (spellings == np.round(spellings)).all()
        merged, labels = pd.factorize(pd.Index([int(one) if whole else cells.tidy(one) for one in spellings]))
        alike = labels[labels.astype(str).str.casefold().duplicated(keep=False)]
        # u and U may well be two channels, unless one of them is rare.
        if len(alike) and np.bincount(merged[codes]).min() < len(codes) / len(labels) / 1.5:
            raise InputError(
                f"column {listed([name])}: the channels {listed(alike)} differ only in letter case. "
                "Spell each channel one way."
            )
        return pd.Categorical.from_codes(merged.astype(np.int32)[codes], labels)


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


def _lies_on_its_side(rows: pd.DataFrame, header: list[Any] | None) -> bool:
    """True if the first column names the rows, and neither the top row has names nor a column has dates."""
    if rows.shape[1] <= 8 or cells.column_kind(rows.iloc[:, 0]) != "word" or not rows.iloc[:, 0].is_unique:
        return False
    top = {cells.kind(cell) for cell in (header or [])[1:9]}
    return "word" not in top and all(cells.column_kind(rows.iloc[:, i]) != "date" for i in range(1, 9))


def _transposed(rows: pd.DataFrame, header: list[Any] | None) -> tuple[pd.DataFrame, list[Any] | None]:
    grid = rows.to_numpy(dtype=object).T
    times = header if header and cells.kind(header[-1]) != "word" else []
    labelled = cells.column_kind(rows.iloc[:, 0]) == "word"
    labelled |= bool(times) and cells.kind(times[0]) in ("word", "gap")
    turned = pd.DataFrame(grid[labelled:], index=pd.RangeIndex(1 + labelled, 1 + len(grid), name="column"))
    top = [cells.tidy(cell) for cell in grid[0]] if labelled else None
    if times:
        turned.insert(0, -1, times[labelled:])
        top = ["time", *(top or range(1, len(rows) + 1))]
    return turned.infer_objects(), top


def _with_names(rows: pd.DataFrame, header: list[Any] | None) -> pd.DataFrame:
    """Name each column, and drop empty margins and repeats of the header."""
    if header is None:
        rows = rows.dropna(how="all", axis=1)
        return rows.set_axis([str(i + 1) for i in range(rows.shape[1])], axis=1)
    first, last = rows.iloc[:, 0], rows.iloc[:, -1]
    if last.dtype.kind not in "iuf" and (last == header[-1]).any():
        rows = rows[~((last == header[-1]) & (first.isna() | (first == header[0])))]
    kept = [i for i, name in enumerate(header) if name != "" or cells.column_kind(rows.iloc[:, i]) != "gap"]
    labels = [f"column {i + 1}" if header[i] == "" else header[i] for i in kept]
    if header[0] == "" and first.dtype.kind in "iu":
        labels[0] = "row number"
    repeated = [name for name, count in Counter(map(str, labels)).items() if count > 1]
    if repeated:
        raise InputError(
            f"more than one column is called {listed(repeated)}. Give each its own name. "
            "If the names stand in a file's first row, --no-header numbers the columns instead."
        )
    return (rows if len(kept) == len(header) else rows.iloc[:, kept]).set_axis(labels, axis=1)


def _typed(
    spelled: pd.DataFrame, numeric: list[Any], layout: Layout, log: Log
) -> tuple[pd.DataFrame, dict[Any, str]]:
    """Convert the `numeric` columns. Words such as Ice and bounds such as <0.05 are gaps, but 1O.5 is a fault."""
    frame, faults, words = spelled.copy(deep=False), {}, {}
    for name in [name for name in numeric if spelled[name].dtype.kind not in "iuf"]:
        frame[name], unread = cells.numbers(spelled[name], layout)
        misspelt = [bool(re.match(r"(?!\s*[<>≤≥]).*\d", str(cell))) for cell in unread]
        if any(misspelt):
            i = misspelt.index(True)
            faults[name] = (
                f"{cells.place(unread, i)}: {listed([unread.iloc[i]])} is not a number. Correct it, or give it "
                "to --missing if it marks a gap."
            )
        elif len(unread) and not names.matching(f"{names.CHANNEL}|{names.ANY_FLAG}", [name]):
            words[name] = unread
    if words:
        count = Counter(word for column in words.values() for word in column)
        log.notes.append(
            f"Words among the numbers of {listed(words)} are gaps: {listed(count)} ({count.total():,} in all)."
        )
    return frame, faults


def make_table(
    rows: pd.DataFrame,
    header: list[Any] | None,
    layout: Layout,
    log: Log,
    columns_per_channel: int = 1,
    units: dict[Any, str] | None = None,
    instrument: Instrument = UNKNOWN,
) -> Table:
    """From the cells below a `header`. Without stated `units`, a name may end with its unit in brackets."""
    if not rows.notna().any(axis=None):
        raise InputError("too few rows: the table has no data.")
    if layout.transpose or _lies_on_its_side(rows, header):
        log.notes.append("The rows are channels, and the columns times.")
        rows, header = _transposed(rows, header)
    if layout.channels is None and rows.shape[1] > columns_per_channel * MAX_CHANNELS + 10:
        check_size(len(rows), rows.shape[1] // columns_per_channel)
    spelled, units = _with_names(rows, header), units or {}
    if instrument is UNKNOWN:
        instrument = instruments.by_signature(list(spelled), units)
    if instrument is not UNKNOWN:
        log.notes.append(f"Read {instrument.name}.")
    kinds = {name: cells.column_kind(spelled[name]) for name in spelled}
    frame, faults = _typed(spelled, [name for name in kinds if kinds[name] in ("number", "gap")], layout, log)
    units = {name: units.get(name) or "".join(cells.UNIT.findall(str(name))).strip() for name in kinds}
    return Table(frame, spelled, kinds, units, faults, layout, header is not None, instrument)


def from_frame(frame: pd.DataFrame, layout: Layout, log: Log, columns_per_channel: int = 1) -> Table:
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
    return make_table(rows, header, layout, log, columns_per_channel)
