"""Departures as arrays of time by channel: in netCDF, in xarray, or as two separate series."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from obscov.departures.data import Channel, Departures, Flag
from obscov.departures.readers import common, table
from obscov.errors import InputError
from obscov.io import cf, names
from obscov.io.dates import seconds
from obscov.io.gaps import difference
from obscov.io.grid import Grid, as_column, as_table
from obscov.io.limits import check_size
from obscov.log import Log, listed
from obscov.series import Series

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


def from_dataset(dataset: xr.Dataset, request: common.Request, log: Log) -> Departures:
    layout, roles = request.layout, ["omb", "oma"][: 1 + request.analysis]
    numeric = cf.numeric_variables(dataset)
    given = [
        names.find(getattr(layout, role), numeric, role)
        for role in roles
        if getattr(layout, role) is not None
    ]
    grids = [name for name in numeric if dataset[name].ndim > 1]
    if not grids or (given and given[0] not in grids):
        longest = max(
            (dataset[name].dims[0] for name in given or numeric), key=lambda dim: dataset.sizes[dim]
        )
        check_size(dataset.sizes[longest], 1)
        vectors = {name: as_column(dataset[name]) for name in cf.along(dataset, longest)}
        return table.read(as_table(dataset, vectors, layout, log, 2), request, log)
    candidates = [name for name in grids if name in given or not names.matching(names.ANY_FLAG, [name])]
    sources = [names.sources(role, candidates, layout) for role in roles]
    used = [name for terms in sources for name in terms]
    grid = Grid.of(dataset, used, layout)

    # Sites are channels, unless there are other channels, or their distances are what is asked for.
    latitude = common.usual("latitude", dataset.variables)
    placed = () if latitude is None else dataset[latitude].dims
    sites = [dim for dim in placed if dim in grid.across]
    if not request.sites_are_channels or len(sites) < len(grid.across):
        grid = replace(grid, down=grid.down + sites, across=[dim for dim in grid.across if dim not in sites])
    moving = bool(placed) and set(placed) <= set(grid.down)
    length, width = grid.shape
    check_size(length * width, 1)
    labels, named = grid.labels(layout) if grid.across else (used[:1], True)
    channels = [Channel(common.label_of(label)) for label in labels]
    if len(set(channels)) < len(channels):
        raise InputError(f"some channels along {listed(grid.across)} have the same name. Give each its own.")

    readers: common.Columns = {
        str(name): partial(grid.matrix, variable)
        for name, variable in dataset.variables.items()
        if set(variable.dims) <= {*grid.down, *grid.across}
    }
    units = {str(name): cf.unit_of(variable) for name, variable in dataset.variables.items()}
    columns = common.with_usual_names(readers, units)
    times, dated = seconds(grid.times(layout).to_numpy(), units.get(grid.clock, ""))
    if moving and grid.clock is None and len(grid.down) == 1:  # the rows are places, all at one time
        times = np.zeros(length)
    flag = names.quality(grids, layout) if layout.qc is None else None
    fields = [difference([readers[str(name)]() for name in terms], layout, log) for terms in sources]
    across = listed(grid.across) or "no dimension"
    log.notes.append(f"Read {listed(used)}: channels along {across}, times along {listed(grid.down[:1])}.")
    return Departures(
        NAME,
        channels,
        np.arange(width)[None],
        fields[0],
        fields[1] if request.analysis else None,
        np.repeat(times, length // len(times)),
        dated,
        places=common.places_in(columns) if moving else None,
        assumed=table.assumed_in(readers),
        flags=[] if flag is None else [Flag(str(flag), (0,), [readers[str(flag)]()])],
        columns=columns,
        units=dict.fromkeys(channels, common.common_unit(units[sources[0][-1]], units[sources[-1][-1]])),
        named=named,
        series=not moving,
    )
