"""The columns that --where, --by, --varying and --qc can name: the file's own, and those of every format."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import Departures
from obscov.departures.readers.common import HIGHEST_HPA, Columns, base_name
from obscov.errors import InputError
from obscov.io.names import plain
from obscov.log import listed

# The words that make a plain name a departure's, whichever channel, group or correction it also names.
_DEPARTURE = re.compile(r"(^|_)(om[abf]|ombg|oman|o_[abf]|obs_minus|\w+_depar[a-z]*|innovations?)(_|$)")
COMPARED_ROWS = 1000


def dates(seconds: Array) -> Array:
    whole = np.round(np.where(np.abs(seconds) < 1e15, seconds, np.nan))
    return whole.astype("M8[s]")


def _calendar(cycle: Departures, part: str) -> Array:
    return np.asarray(getattr(pd.DatetimeIndex(dates(cycle.times)), part), float)[:, None]


def _all_columns(cycle: Departures) -> Columns:
    """The file's own columns go before the derived ones, but for `time` and `channel`."""
    labels = [one.label for one in cycle.channels]
    dtype = int if all(isinstance(label, int) for label in labels) else object
    shown = dates if cycle.dated else np.asarray
    derived: Columns = {"cycle": lambda: shown(cycle.cycle_of_rows)[:, None], "omb": lambda: cycle.omb}
    if cycle.oma is not None:
        derived["oma"] = partial(np.asarray, cycle.oma)
    if cycle.dated:
        derived |= {part: partial(_calendar, cycle, part) for part in ("year", "month", "day", "hour")}
    fixed: Columns = {
        "channel": lambda: np.array(labels, dtype)[cycle.channel],
        "time": lambda: shown(cycle.times)[:, None],
    }
    return fixed | derived | cycle.columns | fixed


def name_among(name: str, names: Iterable[str]) -> str | None:
    """Find a name by its spelling, in any letter case, or without its group or table."""
    spellings = (str, str.casefold) if "/" in name else (str, str.casefold, base_name)
    return next((one for spell in spellings for one in names if spell(one) == spell(name)), None)


def column(cycle: Departures, name: str, compared_with: Iterable[str] = ()) -> Array:
    """A column's values, which broadcast. `pressure` is in hPa, unless it is compared with numbers in Pa."""
    columns = _all_columns(cycle)
    key = name_among(name, columns)
    if key is None:
        known = listed(sorted(columns, key=str.casefold), 60)
        raise InputError(f"there is no column {name!r}, only {known}.")
    with suppress(ValueError):
        if key.casefold() == "pressure" and any(HIGHEST_HPA < float(text) < np.inf for text in compared_with):
            return np.round(columns.get("pressure", columns[key])().astype(float) * 100, 1)
    values = columns[key]()
    return values[:, :1] if values.shape[1] > 1 and (values == values[:, :1]).all() else values


def varying_key(cycle: Departures, name: str) -> Array:
    """The numbers that --varying goes along. The `time` is the cycle, or in a series the time itself."""
    if name == "time":
        return (cycle.times if cycle.series else cycle.cycle_of_rows)[:, None]
    values = column(cycle, name)
    if values.dtype.kind not in "iufb":
        kind = "dates" if values.dtype.kind == "M" else "text"
        raise InputError(
            f"--varying {name}: that column holds {kind}, and no numbers. For one R for each of its values, "
            f"give --by {name}."
        )
    return values.astype(float)


def is_departure(cycle: Departures, used: Array, name: str) -> bool:
    """True if a column is named like a departure, or repeats the size of some channel's departures."""
    values, key = column(cycle, name), name_among(name, _all_columns(cycle))
    if values.dtype.kind not in "iuf":
        return False
    if _DEPARTURE.search(plain(key)):
        return True
    rows = np.flatnonzero(used.any(axis=1))[:COMPARED_ROWS]
    sizes = np.abs(np.broadcast_to(values, used.shape)[rows])
    for departures in (cycle.omb, cycle.oma) if cycle.oma is not None else (cycle.omb,):
        own = np.ma.array(np.abs(departures[rows]), mask=~used[rows])
        equal = (np.isclose(sizes, own.data, rtol=1e-3, atol=0) | own.mask).all(axis=0)
        if len(rows) and (equal & (own.max(axis=0) > own.min(axis=0)).filled(False)).any():
            return True
    return False
