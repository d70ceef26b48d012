"""The columns that --where, --by and --qc can name: the file's own, and those that every format has."""

from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import Departures
from obscov.departures.readers.common import HIGHEST_HPA, Columns, base_name
from obscov.errors import InputError
from obscov.log import listed

_CALENDAR = ("year", "month", "day", "hour")


def dates(seconds: Array) -> Array:
    known = np.abs(seconds) < 1e15
    return np.where(
        known, np.round(np.where(known, seconds, 0)).astype("i8").view("M8[s]"), np.datetime64("NaT", "s")
    )


def _calendar(found: Departures, part: str) -> Array:
    return np.asarray(getattr(pd.DatetimeIndex(dates(found.times)), part), float)[:, None]


def _derived(found: Departures) -> Columns:
    labels = [one.label for one in found.channels]
    numbers = all(isinstance(label, int) for label in labels)
    shown = dates if found.dated else np.asarray
    columns: Columns = {
        "channel": lambda: np.array(labels, int if numbers else object)[found.channel],
        "time": lambda: shown(found.times)[:, None],
        "cycle": lambda: shown(found.cycle_of_rows)[:, None],
        "omb": lambda: found.omb,
    }
    if (oma := found.oma) is not None:
        columns["oma"] = lambda: oma
    return columns | {part: partial(_calendar, found, part) for part in _CALENDAR if found.dated}


def name_among(name: str, names: list[str]) -> str | None:
    """By its spelling, in any letter case, or without its group or table."""
    for spell in (str, str.casefold):
        if matches := [one for one in names if spell(one) == spell(name)]:
            return matches[0]
    return (
        next((one for one in names if base_name(one) == base_name(name)), None) if "/" not in name else None
    )


def column(found: Departures, name: str, against: list[str] | None = None) -> Array:
    """Its values, which broadcast. `pressure` is in hPa, unless what it is held `against` can only be Pa."""
    derived = _derived(found)
    columns = derived | found.columns | {key: derived[key] for key in ("time", "channel")}
    if (key := name_among(name, list(columns))) is None:
        raise InputError(
            f"there is no column {name!r}, only {listed(sorted(columns, key=str.casefold), 60)}."
        )
    values = columns[key]()
    if values.shape[1] > 1 and (values == values[:, :1]).all():
        values = values[:, :1]
    with suppress(ValueError):
        if key.casefold() == "pressure" and any(HIGHEST_HPA < float(text) < np.inf for text in against or ()):
            hectopascals = columns.get("pressure", columns[key])()
            return np.round(hectopascals.astype(float) * 100, 1)
    return values
