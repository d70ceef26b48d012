"""What two options need beside a series: the key of --varying, and the places of --structure isotropic."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.readers.common import on_earth
from obscov.errors import InputError, Log, listed
from obscov.io.inputs import read_series
from obscov.io.names import find, items
from obscov.noise.constancy import PERIODS, Key
from obscov.noise.varying import dimension
from obscov.options import Layout
from obscov.series import Series
from obscov.systems.model_file import Model


def read_with_key(
    data: Any, times: Any, layout: Layout, varying: str | None, log: Log
) -> tuple[Series, Key | None]:
    """The series, without the column that is the key."""
    series, name = read_series(data, times, layout, log), (varying or "").strip()
    word = name.casefold()
    if not name:
        return series, None
    if word in ("time", "level") or (word in PERIODS and series.times.dtype.kind == "M"):
        return series, Key(word)
    if name == str(series.times.name) or name in items(layout.time):
        return series, Key("time")
    label = None
    with suppress(InputError):
        label = find(name, list(series.channels), "varying")
    if label is not None:
        is_key = series.channels == label
        if is_key.all():
            raise InputError(
                f"--varying {name}: that is the only channel. For its signal, give --varying level."
            )
        log.notes.append(f"{listed([label])} is the key of --varying, and no channel.")
        column = pd.DataFrame(series.values[:, is_key], series.times)
        return series.take(columns=~is_key), Key(dimension(str(label)), column)
    # A column that was not read as a channel: a flag, a part of the date, or a long table's second value.
    for option in ({"channels": [name], "value": None}, {"value": name}):
        with suppress(InputError):
            read = read_series(data, times, replace(layout, exclude=None, **option), Log())  # type: ignore[arg-type]
            if len(read.channels) == 1 or set(series.channels) <= set(read.channels):
                return series, Key(dimension(name), pd.DataFrame(read.values, read.times, read.channels))
    if word in PERIODS:
        return series, Key(word)
    raise InputError(
        f"--varying: there is no column of numbers called {name!r}. It takes time, level, hour, month, or a "
        f"column such as {listed(series.channels)}."
    )


def of_model(model: Model) -> Array | None:
    """A row of H lies where its weights are."""
    state, channels = model.coordinates_at(0)
    if model.is_moving:
        raise InputError(
            f"{model.label}: --structure isotropic needs sensors that stay in their places, as R is one matrix."
        )
    if channels is None and state is not None and model.has_H:
        return np.abs(model.H) @ state / np.maximum(np.abs(model.H).sum(axis=1, keepdims=True), 1e-300)
    return channels


def channel_places(series: Series, model: Model | None, learned: Array | None, log: Log) -> pd.DataFrame:
    """The places (channel, axis): the model's, those that a network has `learned`, or the file's."""
    own, numbers = model and of_model(model), pd.to_numeric(series.channels, errors="coerce")
    if own is not None:
        table, source = pd.DataFrame(own, series.channels), "the model's coordinates"
    elif learned is not None and len(learned) == len(series.channels):
        table, source = pd.DataFrame(learned, series.channels), "the coordinates of the network's model"
    elif series.places is not None:
        table, source = series.places.reindex(series.channels), f"the file's {listed(series.places)}"
        if list(table) == ["latitude", "longitude"]:
            table, source = pd.DataFrame(on_earth(*table.to_numpy().T), table.index), f"{source}, in km"
    elif series.named and numbers.notna().all():
        table, source = pd.DataFrame(numbers, series.channels), "the channels' names, as places along a line"
    else:
        raise InputError(
            "--structure isotropic needs the channels' places. Give a model with observation_coordinates, a netCDF "
            "file or a long table with latitude and longitude or x and y, or call the channels by their places."
        )
    unknown = ~np.isfinite(table.to_numpy(float)).all(axis=1)
    if unknown.any():
        raise InputError(f"{listed(table.index[unknown])} has no place. Leave it out with --exclude.")
    log.notes.append(f"Distances are from {source}.")
    return table
