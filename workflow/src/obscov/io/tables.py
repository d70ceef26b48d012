"""A table, wide or long, as a series."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obscov.data.records import Series
from obscov.errors import InputError
from obscov.io import cells, names, series
from obscov.io.known import Known, fitting
from obscov.io.layout import MAX_CHANNELS, Layout, Unclear, check_size, find, items
from obscov.io.measurements import Measurements, judges_in, without_words
from obscov.io.remarks import remarks
from obscov.io.table import RawTable
from obscov.io.timeline import timeline
from obscov.log import Log, listed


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
        raise InputError(
            f"more than one column is called {listed(repeated)}. Give each its own name. "
            "If the names stand in a file's first row, --no-header numbers the columns instead."
        )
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


def _spellings(column: pd.Series) -> int:
    return len({cells.tidy(cell).casefold() for cell in column.dropna().unique()})


def _channel_column(table: pd.DataFrame, kinds: dict[Any, str], times: pd.Index | None) -> Any:
    """The column that makes this a long table, or None."""
    called = names.matching(names.CHANNEL, kinds)
    words = [name for name, kind in kinds.items() if kind == "word"]
    if times is not None and times.has_duplicates:
        # Words that name the channels tell the rows of one time apart. Those that name a state do not.
        repeats = times.duplicated()
        possible = called or [
            name
            for name in words
            if pd.MultiIndex.from_arrays([times, table[name]]).duplicated()[repeats].mean() < 0.9
        ]
    elif names.matching(names.OBSERVED, kinds):
        possible = called
    else:
        possible = [name for name in called if name in words and _spellings(table[name]) > 1]
    if len(possible) > 1:
        raise Unclear(f"any of {listed(possible)} may name the channel of a row. Choose with --channel.")
    return possible[0] if possible else None


def _label_among(table: pd.DataFrame, numeric: list[Any], times: pd.Index) -> Any:
    """A column of a few whole numbers that tells the rows of each time apart."""
    sizes = times.value_counts()
    for name in numeric if sizes.median() > 1 else ():
        few = table[name].dtype.kind in "iu" and table[name].nunique() <= sizes.max()
        if few and not pd.MultiIndex.from_arrays([times, table[name]]).has_duplicates:
            return name
    return None


def named_columns(read: RawTable, fields: int, log: Log) -> tuple[pd.DataFrame, bool]:
    """With a row for each time and a name on each column, and whether the names are the user's."""
    table, header, layout = read.cells, read.header, read.layout
    if not table.notna().any(axis=None):
        raise InputError("too few rows: the table has no data.")
    if layout.transpose or _lies_on_its_side(table, header):
        log.notes.append("The rows are channels, and the columns times.")
        table, header = _turn(table, header)
    if layout.channels is None and table.shape[1] > fields * MAX_CHANNELS + 10:
        check_size(len(table), table.shape[1] // fields)
    return _named(table, header), header is not None


def _with_declared(layout: Layout, known: Known | None, table: pd.DataFrame) -> Layout:
    """With the columns of the time and of the station that a known layout states, unless the user has."""
    if known is None:
        return layout
    times = [name for name in fitting(known.time, list(table)) if table[name].notna().any()]
    times = times[: max(1, len(known.split_first))]
    stations = [name for name in fitting(known.station, list(table)) if table[name].nunique() > 1]
    return replace(
        layout,
        time=layout.time or ",".join(times) or None,
        channel=layout.channel or next(iter(stations), None),
    )


def _declared_errors(known: Known, columns: list[Any]) -> dict[Any, Any]:
    pairs = ((fitting(own, columns), fitting(other, columns)) for own, other in known.stated.items())
    return {own[0]: other[0] for own, other in pairs if own and other}


def _by_channel(table: pd.DataFrame, numeric: list[Any], labels: Any) -> pd.DataFrame | None:
    """The columns that give each channel of a long table one place."""
    if labels is None or not (axes := names.axes(numeric)) or len(axes) == len(numeric):
        return None
    each = table[list(axes.values())].groupby(np.asarray(labels))
    return each.first() if each.nunique().max(axis=None) == 1 else None


def _by_station(
    measured: Measurements, times: pd.Index, station: Any, wanted: list[Any], layout: Layout, log: Log
) -> Series:
    """Each station's measurements are channels of their own."""
    labels, places, parts = row_labels(measured.table[station]), measured.table.index, []
    for name in wanted:
        part = series.from_long(times, labels, measured.values(name), places, Layout(), log)
        channels = pd.Index([f"{label} {name}" for label in part.channels])
        parts.append(replace(part, channels=channels, units=dict.fromkeys(channels, measured.unit(name))))
    return series.joined(parts, layout)


def _turns(channels: pd.Series, asked: bool, log: Log) -> pd.Index:
    """The times of a long table that has none: each channel's rows, counted."""
    if not asked:
        raise Unclear(
            f"the table has channels in {listed([channels.name])}, but no times. Name the times with --time, or "
            "give that column to --channel to take each channel's rows as evenly spaced, in order."
        )
    rows = channels.groupby(np.asarray(row_labels(channels)), dropna=False)
    log.notes.append("No column of times: each channel's rows are taken as evenly spaced, in order.")
    if rows.size().nunique() > 1:
        log.warnings.append(
            "The channels differ in their number of rows, so without times their correlations may be too weak."
        )
    return pd.Index(rows.cumcount() + 1)


def _series(read: RawTable, table: pd.DataFrame, named: bool, log: Log) -> Series:
    columns, known, layout = list(table.columns), read.known, _with_declared(read.layout, read.known, table)
    options = {option: getattr(layout, option) for option in ("channel", "value")}
    given = {option: find(name, columns, option) for option, name in options.items() if name is not None}
    layout = replace(layout, **given)

    # Only the columns that neither an option nor the layout speaks for are open to guesses.
    kinds = {name: cells.column_kind(table[name]) for name in columns}
    asked = {
        str(name).casefold() for name in [*given.values(), *items(layout.channels), *items(layout.exclude)]
    }
    free = {name: kind for name, kind in kinds.items() if str(name).casefold() not in asked}
    judges = judges_in(table, free, known, layout)
    ignored = fitting(known.ignored, list(free)) + fitting(known.station, list(free)) if known else []
    free = {name: kind for name, kind in free.items() if name not in judges and name not in ignored}
    worded = [n for n, kind in kinds.items() if kind == "number" and n not in judges and n != layout.channel]
    table = without_words(table, [name for name in worded if not names.matching(names.CHANNEL, [name])], log)
    filled = table if (rows := table.notna().any(axis=1)).all() else table[rows]
    times, not_channels = timeline(filled, free, layout, log)
    table = table if times is None else filled  # without times, a row of gaps keeps its place
    open_ = [name for name, kind in free.items() if kind == "number" and name not in not_channels]
    stated = _declared_errors(known, columns) if known else remarks(table, open_)
    if ignored := [
        name for name in dict.fromkeys([*ignored, *stated]) if name not in [*not_channels, *judges]
    ]:
        log.notes.append(f"Left out as no measurement: {listed(ignored)}.")
    spoken = {*judges, *ignored, *not_channels}
    kinds, free = ({n: k for n, k in both.items() if n not in spoken} for both in (kinds, free))

    channel = (
        given["channel"] if "channel" in given else None if known else _channel_column(table, free, times)
    )
    numeric = [name for name, kind in kinds.items() if kind in ("number", "gap") and name != channel]
    if not numeric:
        raise InputError(f"no column of numbers is left for observations among {listed(columns)}.")
    if times is None and channel is not None:
        times = _turns(table[channel], "channel" in given, log)
    elif times is None:
        log.notes.append("No column of times: the rows are taken as evenly spaced, in order.")
        times = pd.RangeIndex(1, len(table) + 1)

    measured = Measurements(table, judges, replace(read, layout=layout), log)
    labels = None if channel is None else row_labels(table[channel])
    places = _by_channel(table, [name for name, kind in kinds.items() if kind == "number"], labels)
    if places is not None:
        kinds = {name: kind for name, kind in kinds.items() if name not in places}
        numeric = [name for name in numeric if name in kinds]
    other = [
        name
        for name in free
        if (name in kinds and name not in numeric) or names.matching(names.ANY_FLAG, [name])
    ]
    offered = [name for name in kinds if name not in other and name != channel]
    by_station = known or (
        ("channel" in given or names.matching(names.STATION, [channel]))
        and not names.matching(names.OBSERVED, offered)
    )
    if channel is None and "value" not in given and offered:
        if other and layout.channels is None:
            harmless = known or all(table[name].nunique() <= 1 for name in other)
            (log.notes if harmless else log.warnings).append(f"Left out as text or flags: {listed(other)}.")
        if times.has_duplicates and (label := _label_among(table, offered, times)) is not None:
            raise Unclear(
                f"times repeat, and {listed([label])} seems to name each row's channel. Give it to --channel."
            )
        wide = [offered[i] for i in series.chosen(offered, layout)]
        check_size(len(table), len(wide))
        observed = series.from_wide(
            times, wide, np.array([measured.values(name) for name in wide]).T, table.index, log, named
        )
        observed = replace(observed, units={name: measured.unit(name) for name in wide})
    elif by_station and "value" not in given and len(offered) > 1:
        observed = _by_station(measured, times, channel, offered, layout, log)
    else:
        (source,) = names.sources("value", numeric, layout)
        said = f"the observations from {listed([source])}"
        log.notes.append(
            f"One channel, {said}." if channel is None else f"Channels from {listed([channel])}, {said}."
        )
        if channel is None:
            observed = series.from_wide(
                times, [source], measured.values(source)[:, None], table.index, log, named=True
            )
        else:
            observed = series.from_long(times, labels, measured.values(source), table.index, layout, log)
        observed = replace(observed, units=dict.fromkeys(observed.channels, measured.unit(source)))
        observed = replace(
            observed, places=None if places is None else places.set_axis(list(names.axes(places)), axis=1)
        )
    measured.tell()
    sizes = {
        judged: np.sqrt(np.nanmean(measured.values(name) ** 2)) for name, judged in stated.items() if judged
    }
    return replace(observed, stated=sizes)


def from_table(read: RawTable, log: Log) -> Series:
    """Where an option can settle what is unclear, the message shows the first rows as they were read."""
    table, named = named_columns(read, 1, log)
    try:
        return _series(read, table, named, log)
    except Unclear as error:
        rows = [table.columns, *table.head(3).to_numpy(object)]
        shown = "".join(f"\n  {listed(map(cells.tidy, row), 10)}" for row in rows)
        raise InputError(f"{error} The table was read as:{shown}") from None
