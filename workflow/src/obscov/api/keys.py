"""Reading a series together with the key of --varying."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from obscov.errors import InputError
from obscov.io.inputs import read_series
from obscov.io.names import find, items
from obscov.log import Log, listed
from obscov.noise.keys import PERIODS, Key
from obscov.noise.varying import dimension
from obscov.options import Layout
from obscov.series import Series


def _column(data: Any, times: Any, layout: Layout, name: str, series: Series) -> pd.DataFrame:
    """A column that was not read as a channel: a flag, a part of the date, or a long table's second value."""
    for option in ({"channels": [name], "value": None}, {"value": name}):
        with suppress(InputError):
            read = read_series(data, times, replace(layout, exclude=None, **option), Log())  # type: ignore[arg-type]
            if len(read.channels) == 1 or set(series.channels) <= set(read.channels):
                return pd.DataFrame(read.values, read.times, read.channels)
    raise InputError(
        f"--varying: there is no column of numbers called {name!r}. It takes time, level, hour, month, or a "
        f"column such as {listed(series.channels)}."
    )


def read_with_key(
    data: Any, times: Any, layout: Layout, varying: str | None, log: Log
) -> tuple[Series, Key | None]:
    """The series, without the column that is the key."""
    series, name = read_series(data, times, layout, log), (varying or "").strip()
    if not name or name.casefold() in ("time", "level"):
        return series, Key(name.casefold()) if name else None
    if name.casefold() in PERIODS and series.times.dtype.kind == "M":
        return series, Key(name.casefold())
    if name == str(series.times.name) or name in items(layout.time):
        return series, Key("time")
    try:
        c = series.channels.get_loc(label := find(name, list(series.channels), "varying"))
    except InputError:
        try:
            column = _column(data, times, layout, name, series)
        except InputError:
            if name.casefold() in PERIODS:
                return series, Key(name.casefold())
            raise
    else:
        if len(series.channels) == 1:
            raise InputError(
                f"--varying {name}: that is the only channel. For its own signal, give --varying level."
            )
        name, column = str(label), pd.DataFrame(series.values[:, [c]], series.times)
        series = series.take(columns=series.channels != label)
        log.notes.append(f"{listed([label])} is the key of --varying, and no channel.")
    return series, Key(dimension(name), column)
