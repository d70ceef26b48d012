"""Where the channels are, for --structure isotropic."""

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.readers.common import on_earth
from obscov.errors import InputError
from obscov.log import Log, listed
from obscov.series import Series
from obscov.systems.model_file import Model


def of_model(model: Model) -> Array | None:
    """A row of H lies where its weights are."""
    state, channels = model.coordinates(0)
    if model.moving:
        raise InputError(
            f"{model.label}: --structure isotropic needs sensors that stay in their places, as R is one matrix."
        )
    if channels is None and state is not None and model.H is not None:
        return np.abs(model.H) @ state / np.maximum(np.abs(model.H).sum(axis=1, keepdims=True), 1e-300)
    return channels


def channel_places(series: Series, model: Model | None, learned: Array | None, log: Log) -> pd.DataFrame:
    """The places (channel, axis): the model's, those that a network has `learned`, or the file's."""
    if model is not None and (own := of_model(model)) is not None:
        table, source = pd.DataFrame(own, series.channels), "the model's coordinates"
    elif learned is not None and len(learned) == len(series.channels):
        table, source = pd.DataFrame(learned, series.channels), "the coordinates of the network's model"
    elif (stated := series.places) is not None:
        table, source = stated.reindex(series.channels), f"the file's {listed(stated)}"
        if list(table) == ["latitude", "longitude"]:
            table, source = pd.DataFrame(on_earth(*table.to_numpy().T), table.index), f"{source}, in km"
    elif series.named and (numbers := pd.to_numeric(series.channels, errors="coerce")).notna().all():
        table, source = pd.DataFrame(numbers, series.channels), "the channels' names, as places along a line"
    else:
        raise InputError(
            "--structure isotropic needs the channels' places. Give a model with observation_coordinates, a netCDF "
            "file or a long table with latitude and longitude or x and y, or call the channels by their places."
        )
    if (unknown := table.isna().any(axis=1)).any():
        raise InputError(f"{listed(table.index[unknown])} has no place. Leave it out with --exclude.")
    log.notes.append(f"Distances are from {source}.")
    return table
