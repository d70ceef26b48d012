"""Departures as arrays of time by channel: in netCDF, in xarray, or as two separate series."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.data.records import Series
from obscov.departures.data import Channel, Departures, Flag
from obscov.departures.readers import common, table
from obscov.departures.readers.gaps import difference
from obscov.errors import InputError
from obscov.io import dates, labelled, names
from obscov.io.dates import seconds
from obscov.io.layout import check_size, find
from obscov.log import Log, listed

NAME = "arrays"


def from_series(parts: list[Series]) -> Departures:
    first, second = parts[0], parts[-1]
    if len(first.channels) > 1 and set(first.channels) == set(second.channels):
        second = second.take(columns=second.channels.get_indexer(first.channels))
    alike = first.channels.equals(second.channels) or len(first.channels) == len(second.channels) == 1
    if not (alike and first.times.equals(second.times)):
        shapes = " and ".join(str(part.values.shape) for part in (first, second))
        raise InputError(
            f"the two departures must have the same times and channels; their shapes are {shapes}."
        )
    channels = [Channel(common.label_of(label)) for label in first.channels]
    units = [[part.units.get(label, "") for label in part.channels] for part in (first, second)]
    return Departures(
        NAME,
        channels,
        np.arange(len(channels))[None],
        first.values,
        second.values if len(parts) > 1 else None,
        *seconds(first.times.to_numpy()),
        units=dict(zip(channels, map(common.common_unit, *units), strict=True)),
        named=first.named,
        series=True,
    )


def _as_table(dataset: xr.Dataset, dim: Any, request: common.Request, log: Log) -> Departures:
    along = [name for name, variable in dataset.variables.items() if variable.dims == (dim,)]
    check_size(dataset.sizes[dim], 1)
    frame = pd.DataFrame({name: labelled.as_column(dataset[name]) for name in along})
    units = {str(name): labelled.unit_of(dataset[name]) for name in along}
    return table.read(frame, request, log, units)


def from_dataset(dataset: xr.Dataset, request: common.Request, log: Log) -> Departures:
    layout, roles = request.layout, ["omb", "oma"][: 1 + request.analysis]
    data = labelled.numeric_variables(dataset)
    given = [find(name, list(data), role) for role in roles if (name := getattr(layout, role)) is not None]
    grids = [name for name, variable in data.items() if variable.ndim > 1]
    if not grids or (given and data[given[0]].ndim == 1):
        longest = max((data[name].dims[0] for name in given or data), key=lambda dim: dataset.sizes[dim])
        return _as_table(dataset, longest, request, log)
    candidates = [name for name in grids if name in given or not names.matching(names.ANY_FLAG, [name])]
    sources = [names.sources(role, candidates, layout) for role in roles]
    used = [name for some in sources for name in some]
    dims = list(dataset[used[0]].dims)
    if odd := [name for name in used if set(dataset[name].dims) != set(dims)]:
        raise InputError(f"{listed(odd)} and {listed(used[:1])} have different dimensions.")

    # Sites are channels, unless there are other channels, or their distances are what is asked for.
    time, holder = labelled.time_axis(dataset, dims, layout)
    latitude = common.usual("latitude", dataset.variables)
    sites = [] if latitude is None else [dim for dim in dataset[latitude].dims if dim in dims and dim != time]
    down = [time, *sites] if not request.sites_are_channels or len(dims) > 1 + len(sites) else [time]
    across = [dim for dim in dims if dim not in down]
    rows, width = (int(np.prod([dataset.sizes[dim] for dim in some])) for some in (down, across))
    if not rows * width:
        raise InputError(f"{listed(used[:1])} is empty.")
    check_size(rows * width, 1)
    shown = [dim for dim in across if dataset.sizes[dim] > 1] or across[:1]
    labels, named = labelled.labels_across(dataset, shown, layout) if shown else (used[:1], True)

    def spread(variable: xr.Variable) -> Array:
        wide = across if set(variable.dims) & set(across) else []
        sizes = {dim: dataset.sizes[dim] for dim in down + wide}
        return variable.set_dims(sizes).transpose(*sizes).values.reshape(rows, -1)

    own: common.Columns = {
        str(n): partial(spread, v) for n, v in dataset.variables.items() if set(v.dims) <= set(dims)
    }
    units = {str(name): labelled.unit_of(variable) for name, variable in dataset.variables.items()}
    columns = common.with_usual_names(own, units)
    moving = latitude is not None and set() < set(dataset[latitude].dims) <= set(down)
    stamps = (
        pd.RangeIndex(dataset.sizes[time])
        if holder is None
        else dates.times(labelled.as_column(dataset[holder]), layout)
    )
    times, dated = seconds(stamps.to_numpy(), units.get(holder, ""))
    flag = names.quality(grids, layout) if layout.qc is None else None
    fields = [difference([own[str(name)]() for name in some], layout, log) for some in sources]
    unit = common.common_unit(units[sources[0][-1]], units[sources[-1][-1]])
    channels = [Channel(common.label_of(label)) for label in labels]
    if len(set(channels)) < len(channels):
        raise InputError(f"some channels along {listed(across)} have the same name. Give each its own.")
    log.notes.append(
        f"Read {listed(used)}: channels along {listed(across) or 'no dimension'}, times along {listed([time])}."
    )
    return Departures(
        NAME,
        channels,
        np.arange(width)[None],
        fields[0],
        fields[1] if request.analysis else None,
        np.repeat(times * (holder is not None or len(down) > 1 or not moving), rows // len(times)),
        dated,
        places=common.places_in(columns) if moving else None,
        assumed=table.assumed_in(own),
        flags=[] if flag is None else [Flag(str(flag), (0,), [own[str(flag)]()])],
        columns=columns,
        units=dict.fromkeys(channels, unit),
        named=named,
        series=not moving,
    )
