"""A table's columns of measurements, with gaps where a word, a fill or a quality flag says so."""

import re
from collections import Counter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.io import cells, flags, names
from obscov.io.known import COMMONEST, Known, fitting
from obscov.io.layout import Layout, items
from obscov.io.table import RawTable
from obscov.log import Log, listed


class Judge(NamedTuple):
    """A column of flags."""

    good: list[str] | None  # None if it is not to be applied
    of: list[Any] | None = None  # by default, all columns


def judges_in(
    table: pd.DataFrame, free: dict[Any, str], known: Known | None, layout: Layout
) -> dict[Any, Judge]:
    """Those that the layout declares, those beside a column, and one for all. --qc takes the place of them all."""
    columns, found = list(table), {}
    for qualifier in known.qualifiers if known else ():
        for name in fitting(qualifier.column, list(free)):
            good = (
                flags.commonest(table[name].to_numpy())
                if qualifier.good == COMMONEST
                else list(qualifier.good)
            )
            found[name] = Judge(
                good, fitting(re.sub(f"^{qualifier.column}$", qualifier.of, name, flags=re.I), columns)
            )
    for name, judged in flags.beside(columns).items():
        if name in free and name not in found and table[name].nunique() <= flags.MOST_FLAGS:
            found[name] = Judge(flags.usually_good(table[name].to_numpy(), name), [judged])
    for judged, name in pairwise(columns if names.are_absent(columns) else ()):
        if (free.get(judged), free.get(name)) == ("number", "word") and flags.says_good(
            table[name].to_numpy()
        ):
            found[name] = Judge(flags.commonest(table[name].to_numpy()), [judged])
    if layout.qc is not None:
        found = dict.fromkeys(found, Judge(None))
    candidates = (
        columns
        if layout.qc
        else [name for name, kind in free.items() if kind == "number" and name not in found]
    )
    if (name := names.quality(candidates, layout)) is not None:
        values = table[name].to_numpy()
        found[name] = Judge(["0"] if "0" in flags.spelled(values)[1] else flags.usually_good(values, name))
    return found


def without_words(table: pd.DataFrame, numeric: list[Any], log: Log) -> pd.DataFrame:
    """With gaps in place of words such as Ice in the columns of numbers."""
    found = {name: words for name in numeric if len(words := cells.words_in(table[name]))}
    if found:
        table, count = table.copy(), Counter(word for words in found.values() for word in words)
        for name, words in found.items():
            table[name] = table[name].mask(table.index.isin(words.index))
        log.notes.append(
            f"Words among the numbers of {listed(found)} are gaps: {listed(count)} ({count.total():,} in all)."
        )
    return table


class Measurements:
    def __init__(self, table: pd.DataFrame, judges: dict[Any, Judge], read: RawTable, log: Log) -> None:
        self.table, self._judges, self._read, self._log = table, judges, read, log
        self._screen = flags.Screen(read.layout)
        self._rejected: dict[Any, Array] = {}

    def unit(self, name: Any) -> str:
        return self._read.units.get(name) or cells.unit_in(name)

    def values(self, name: Any) -> Array:
        values, gaps = cells.numbers(self.table[name], self._read.layout), []
        if known := self._read.known:
            fills = next((some for pattern, some in known.fills.items() if fitting(pattern, [name])), ())
            marks = pd.to_numeric(pd.Series(items(self._read.layout.missing), dtype=object), errors="coerce")
            gaps.append(np.isin(values, [*fills, *marks]))
        for judge, (good, of) in self._judges.items():
            if good is not None and (of is None or name in of):
                if judge not in self._rejected:
                    self._rejected[judge] = self._screen.rejected(self.table[judge].to_numpy(), judge, good)
                gaps.append(self._rejected[judge])
        return np.where(np.any(gaps, axis=0), np.nan, values) if gaps else values

    def tell(self) -> None:
        self._screen.tell(self._log)
