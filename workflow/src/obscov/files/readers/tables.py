"""A table, wide or long, as a series."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obscov.data.records import Records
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


def _labels(column: pd.Series) -> Any:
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


def _channel_column(table: pd.DataFrame, kinds: dict[Any, str], times: pd.Index | None, role: str) -> Any:
    """The column that makes this a long table, or None."""
    called = names.matching(names.CHANNEL, kinds)
    words = [name for name, kind in kinds.items() if kind == "word"]
    if times is not None and times.has_duplicates:
        found = called or words
    elif names.matching(names.ROLES[role], kinds):
        found = called
    else:
        found = [name for name in called if name in words and table[name].nunique() > 1]
    if len(found) > 1:
        raise InputError(f"any of {listed(found)} may name the channel of a row. Choose with --channel.")
    return found[0] if found else None


def _paired_columns(numeric: list[Any], roles: list[str]) -> dict[str, list[Any]]:
    """For departures in a wide table, the columns of each channel: omb_a and oma_a, or a_omb and a_oma."""
    found: dict[str, dict[str, Any]] = {}
    for name in numeric:
        for role in roles:
            either = (
                rf"(?:{names.ROLES[role]})[\W_]+(?P<after>.+)|(?P<before>.+?)[\W_]+(?:{names.ROLES[role]})"
            )
            if match := re.fullmatch(either, str(name), re.I):
                found.setdefault(match["after"] or match["before"], {})[role] = name
    if any(len(pair) == len(roles) for pair in found.values()):
        if single := [name for pair in found.values() if len(pair) < len(roles) for name in pair.values()]:
            raise InputError(f"{listed(single)}: each channel needs a column for both departures.")
        return {channel: [pair[role] for role in roles] for channel, pair in found.items()}
    return {}


def _wide_columns(
    kinds: dict[Any, str], free: dict[Any, str], roles: list[str], layout: Layout, log: Log
) -> dict[Any, list[Any]]:
    """For each chosen channel of a wide table, its column for each role. Empty if the table is not wide."""
    numeric = [name for name, kind in kinds.items() if kind in ("number", "gap")]
    if len(roles) > 1:
        wide: dict[Any, list[Any]] = {**_paired_columns(numeric, roles)}
    else:
        flags = names.matching(names.ANY_FLAG, numeric)
        other = [name for name in kinds if name in free and (name not in numeric or name in flags)]
        if other and layout.channels is None:
            log.warnings.append(f"Left out as text or flags: {listed(other)}.")
        wide = {name: [name] for name in kinds if name not in other}
    labels = list(wide)
    return {labels[i]: wide[labels[i]] for i in series.chosen(labels, layout)} if wide else {}


def from_table(
    table: pd.DataFrame, header: list[Any] | None, roles: list[str], layout: Layout, log: Log
) -> Records:
    """The series in `table`, whose index says where each row is. `roles` are value, or omb and oma."""
    if not table.notna().any(axis=None):
        raise InputError("too few rows: the table has no data.")
    if layout.transpose or _lies_on_its_side(table, header):
        log.notes.append("The rows are channels, and the columns times.")
        table, header = _turn(table, header)
    if layout.channels is None and table.shape[1] > len(roles) * MAX_CHANNELS + 10:
        check_size(len(table), table.shape[1] // len(roles))
    table = _named(table, header)
    columns = list(table.columns)
    options = {option: getattr(layout, option) for option in ("channel", "qc", *roles)}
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

    def values(sources: list[Any]) -> Any:
        found = series.difference([cells.numbers(table[name], layout) for name in sources], layout)
        return found if bad is None else np.where(bad, np.nan, found)

    channel = given["channel"] if "channel" in given else _channel_column(table, free, times, roles[0])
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

    if (
        channel is None
        and not given.keys() & roles
        and (wide := _wide_columns(kinds, free, roles, layout, log))
    ):
        check_size(len(table), len(wide))
        fields = [np.array([values([pair[i]]) for pair in wide.values()]).T for i in range(len(roles))]
        return series.from_wide(times, list(wide), fields, table.index, named=header is not None)

    sources = {role: names.sources(role, numeric, layout) for role in roles}
    said = ", ".join(
        f"{names.MEANINGS[role]} from {' less '.join(listed([n]) for n in found)}"
        for role, found in sources.items()
    )
    log.notes.append(
        f"One channel, {said}." if channel is None else f"Channels from {listed([channel])}, {said}."
    )
    only = pd.Categorical.from_codes(np.zeros(len(table), dtype=np.int8), [sources[roles[0]][0]])
    labels = only if channel is None else _labels(table[channel])
    return series.from_long(times, labels, [values(found) for found in sources.values()], table.index, layout)
