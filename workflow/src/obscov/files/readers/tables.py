"""A table, wide or long, as a series."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obscov.data.records import Series
from obscov.errors import InputError
from obscov.files.readers import cells, names, series
from obscov.files.readers.layout import MAX_CHANNELS, Layout, Log, check_size, find, items, listed
from obscov.files.readers.timeline import timeline


def _lies_on_its_side(table: pd.DataFrame, header: list[Any] | None) -> bool:
    """Whether the first column names the rows, and the top row has times or no column has."""
    if table.shape[1] <= 8 or cells.column_kind(table.iloc[:, 0]) != "word" or not table.iloc[:, 0].is_unique:
        return False
    top = {cells.kind(cell) for cell in (header or [])[1:9]}
    return "word" not in top and all(cells.column_kind(table.iloc[:, i]) != "date" for i in range(1, 9))


def _turn(table: pd.DataFrame, header: list[Any] | None) -> tuple[pd.DataFrame, list[Any] | None]:
    grid = table.to_numpy(dtype=object).T
    labelled = cells.column_kind(table.iloc[:, 0]) == "word" or bool(
        header and cells.kind(header[0]) in ("word", "gap") and cells.kind(header[-1]) != "word"
    )
    turned = pd.DataFrame(grid[labelled:], index=pd.RangeIndex(1 + labelled, 1 + len(grid), name="column"))
    top = [cells.tidy(cell) for cell in grid[0]] if labelled else None
    if header and cells.kind(header[-1]) != "word":
        turned.insert(0, -1, header[labelled:])
        top = ["time", *(top or range(1, len(table) + 1))]
    return turned.infer_objects(), top


def _named(table: pd.DataFrame, header: list[Any] | None) -> pd.DataFrame:
    """With a name on each column, and without empty margins and repeats of the header."""
    if header is None:
        table = table.dropna(how="all", axis=1) if table.isna().all().any() else table
        return table.set_axis([str(i + 1) for i in range(table.shape[1])], axis=1)
    if table.iloc[:, -1].dtype.kind not in "iuf" and (again := table.iloc[:, -1] == header[-1]).any():
        table = table[~(again & (table.iloc[:, 0].isna() | (table.iloc[:, 0] == header[0])))]
    kept = [i for i, name in enumerate(header) if name != "" or cells.column_kind(table.iloc[:, i]) != "gap"]
    labels = [f"column {i + 1}" if header[i] == "" else header[i] for i in kept]
    if header[0] == "" and kept[:1] == [0] and table.iloc[:, 0].dtype.kind in "iu":
        labels[0] = "row number"
    if repeated := [name for name, count in Counter(map(str, labels)).items() if count > 1]:
        raise InputError(f"more than one column is called {listed(repeated)}. Give each its own name.")
    return (table if len(kept) == len(header) else table.iloc[:, kept]).set_axis(labels, axis=1)


def row_labels(column: pd.Series) -> Any:
    """The channel of each row; whole numbers stay numbers."""
    codes, found = pd.factorize(column)
    whole = found.dtype.kind in "iuf" and (found == np.round(found)).all()
    labels = pd.Index([int(label) if whole else cells.tidy(label) for label in found])
    if (codes < 0).any():
        raise InputError(f"{cells.place(column, (codes < 0).argmax())}: the channel is missing.")
    merged, distinct = pd.factorize(labels)
    spellings = Counter(str(label).casefold() for label in distinct)
    alike = [label for label in distinct if spellings[str(label).casefold()] > 1]
    # u and U may well be two channels, unless one of them is rare.
    if alike and np.bincount(merged[codes]).min() < len(column) / len(distinct) / 1.5:
        raise InputError(
            f"column {listed([column.name])}: the channels {listed(alike)} differ only in letter case. "
            "Spell each channel one way."
        )
    return pd.Categorical.from_codes(merged.astype(np.int32)[codes], distinct)


def _channel_column(table: pd.DataFrame, kinds: dict[Any, str], times: pd.Index | None) -> Any:
    """The column that makes this a long table, or None."""
    called = names.matching(names.CHANNEL, kinds)
    words = [name for name, kind in kinds.items() if kind == "word"]
    if times is not None and times.has_duplicates:
        found = called or words
    elif names.matching(names.OBSERVED, kinds):
        found = called
    else:
        found = [name for name in called if name in words and table[name].nunique() > 1]
    if len(found) > 1:
        raise InputError(f"any of {listed(found)} may name the channel of a row. Choose with --channel.")
    return found[0] if found else None


def _wide_columns(kinds: dict[Any, str], free: dict[Any, str], layout: Layout, log: Log) -> list[Any]:
    """The chosen channels of a wide table."""
    numeric = [name for name, kind in kinds.items() if kind in ("number", "gap")]
    flags = names.matching(names.ANY_FLAG, numeric)
    other = [name for name in kinds if name in free and (name not in numeric or name in flags)]
    if other and layout.channels is None:
        log.warnings.append(f"Left out as text or flags: {listed(other)}.")
    labels = [name for name in kinds if name not in other]
    return [labels[i] for i in series.chosen(labels, layout)] if labels else []


def named_columns(
    table: pd.DataFrame, header: list[Any] | None, fields: int, layout: Layout, log: Log
) -> tuple[pd.DataFrame, bool]:
    """With a row for each time and a name on each column, and whether the names are the user's."""
    if not table.notna().any(axis=None):
        raise InputError("too few rows: the table has no data.")
    if layout.transpose or _lies_on_its_side(table, header):
        log.notes.append("The rows are channels, and the columns times.")
        table, header = _turn(table, header)
    if layout.channels is None and table.shape[1] > fields * MAX_CHANNELS + 10:
        check_size(len(table), table.shape[1] // fields)
    return _named(table, header), header is not None


def from_table(table: pd.DataFrame, header: list[Any] | None, layout: Layout, log: Log) -> Series:
    """The series in `table`, whose index says where each row is."""
    table, named = named_columns(table, header, 1, layout, log)
    columns = list(table.columns)
    options = {option: getattr(layout, option) for option in ("channel", "qc", "value")}
    given = {option: find(name, columns, option) for option, name in options.items() if name is not None}
    layout = replace(layout, **given)

    # Only the columns that no option speaks for are open to guesses.
    kinds = {name: cells.column_kind(table[name]) for name in columns}
    spoken = {
        str(name).casefold() for name in [*given.values(), *items(layout.channels), *items(layout.exclude)]
    }
    free = {name: kind for name, kind in kinds.items() if str(name).casefold() not in spoken}
    filled = table if (rows := table.notna().any(axis=1)).all() else table[rows]
    times, not_channels = timeline(filled, free, layout, log)
    table = table if times is None else filled  # without times, a row of gaps keeps its place
    flags = names.quality([name for name in kinds if free.get(name) == "number" or name == layout.qc], layout)
    bad = None
    if flags is not None:
        found = cells.numbers(table[flags], layout) if kinds[flags] == "number" else table[flags].to_numpy()
        bad = series.rejected(found, flags, layout, log)
    kinds, free = (
        {n: k for n, k in both.items() if n not in (flags, *not_channels)} for both in (kinds, free)
    )

    def values(name: Any) -> Any:
        found = cells.numbers(table[name], layout)
        return found if bad is None else np.where(bad, np.nan, found)

    channel = given["channel"] if "channel" in given else _channel_column(table, free, times)
    numeric = [name for name, kind in kinds.items() if kind in ("number", "gap") and name != channel]
    if not numeric:
        raise InputError(f"no column of numbers is left for observations among {listed(columns)}.")
    if times is None:
        if channel is not None:
            raise InputError(
                f"the table has channels in {listed([channel])}, but no times. Name them with --time."
            )
        log.notes.append("No column of times: the rows are taken as evenly spaced, in order.")
        times = pd.RangeIndex(1, len(table) + 1)

    if channel is None and "value" not in given and (wide := _wide_columns(kinds, free, layout, log)):
        check_size(len(table), len(wide))
        return series.from_wide(times, wide, np.array([values(name) for name in wide]).T, table.index, named)

    (source,) = names.sources("value", numeric, layout)
    said = f"the observations from {listed([source])}"
    log.notes.append(
        f"One channel, {said}." if channel is None else f"Channels from {listed([channel])}, {said}."
    )
    only = pd.Categorical.from_codes(np.zeros(len(table), dtype=np.int8), [source])
    labels = only if channel is None else row_labels(table[channel])
    return series.from_long(times, labels, values(source), table.index, layout)
