"""netCDF files and xarray objects as a series."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.io import cf, dates, flags, labelled, names, series
from obscov.io.features import from_features
from obscov.io.layout import Layout, check_size, find, items
from obscov.io.table import RawTable
from obscov.io.tables import from_table
from obscov.log import Log, listed


def _from_columns(
    dataset: xr.Dataset, data: list[Any], screen: flags.Screen, layout: Layout, log: Log
) -> Series:
    """Variables along one dimension are a table."""
    dim = max((dataset[name].dims[0] for name in data), key=lambda dim: dataset.sizes[dim])
    check_size(dataset.sizes[dim], 1)
    along = {name: variable for name, variable in dataset.variables.items() if variable.dims == (dim,)}
    timed = [
        name
        for name, variable in along.items()
        if labelled.is_time(str(name).rpartition("/")[2], variable) and str(name).lower() != "t"
    ]
    judges, columns = flags.beside(list(along)), {}
    for name, variable in along.items():
        if name in data and name not in timed and name not in judges:
            columns[name] = pd.Series(cf.screened(dataset, name, lambda array: array.values, screen, layout))
        elif (
            name in (dim, *(() if layout.time else timed), layout.qc, *items(layout.time))
            or variable.dtype.kind not in "iuf"
            or names.matching(names.CHANNEL, [name])
        ) and (name not in judges or name == layout.qc):
            columns[name] = labelled.as_column(dataset[name])
    layout = replace(layout, time=str(timed[0])) if layout.time is None and len(timed) == 1 else layout
    units = {name: labelled.unit_of(along[name]) for name in columns}
    return from_table(RawTable(pd.DataFrame(columns).rename_axis("index"), list(columns), layout, units), log)


def _from_grid(
    dataset: xr.Dataset, source: Any, flag: Any, screen: flags.Screen, layout: Layout, log: Log
) -> Series:
    used, dims = [source] if flag is None else [source, flag], list(dataset[source].dims)
    if flag is not None and set(dataset[flag].dims) != set(dims):
        raise InputError(f"{listed([flag])} and {listed([source])} have different dimensions.")
    time, holder = labelled.time_axis(dataset, dims, layout)
    across = [dim for dim in dims if dim != time]
    across = [dim for dim in across if dataset.sizes[dim] > 1] or across[:1]
    count, width = dataset.sizes[time], int(np.prod([dataset.sizes[dim] for dim in across]))
    if count == 0 or width == 0:
        raise InputError(f"{listed([source])} is empty.")
    if layout.channels is None or len(across) > 1:
        check_size(count, width)
    labels, named = labelled.labels_across(dataset, across, layout)
    picked = series.chosen(labels, layout)
    check_size(count, len(picked))

    def grid(array: xr.Variable) -> Array:
        if picked == list(range(width)):
            return array.transpose(time, *across, ...).values.reshape(count, -1)
        if len(across) == 1:
            return array.isel({across[0]: picked}).transpose(time, ...).values.reshape(count, -1)
        return array.transpose(time, *across, ...).values.reshape(count, -1)[:, picked]

    values = cf.screened(dataset, source, grid, screen, layout)
    if flag is not None:
        values = np.where(screen.rejected(grid(dataset[flag].variable), flag, ["0"]), np.nan, values)
    places = pd.RangeIndex(count, name="position")
    times = places if holder is None else dates.times(labelled.as_column(dataset[holder]), layout)
    spacing = "taken as evenly spaced" if holder is None else f"from {listed([holder])}"
    along = f"channels along {listed(across)}, " * bool(across)
    log.notes.append(f"Read {listed(used)}: {along}times along {listed([time])}, {spacing}.")
    whole = series.from_wide(times, [labels[i] for i in picked], values, places, log, named)
    along_one = [
        name
        for name, one in dataset.variables.items()
        if list(one.dims) == across and one.dtype.kind in "iuf"
    ]
    axes = {axis: dataset[name].values.ravel() for axis, name in names.axes(along_one).items()}
    units = dict.fromkeys(whole.channels, labelled.unit_of(dataset[source]))
    return replace(whole, units=units, places=pd.DataFrame(axes, labels) if axes else None)


def _from_grids(
    dataset: xr.Dataset, data: list[Any], screen: flags.Screen, layout: Layout, log: Log
) -> Series:
    """All the measurements of a file that follows CF or is of one place. Of any other, only the observations."""
    grids = [name for name in data if dataset[name].ndim > 1]
    flag = names.quality(grids if layout.qc is None else list(dataset.data_vars), layout)
    offered = [
        name
        for name in grids
        if name == layout.value or not (name == flag or names.matching(names.ANY_FLAG, [name]))
    ]
    follows = "CF" in str(dataset.attrs.get("Conventions")) or "featureType" in dataset.attrs
    follows |= all(dataset[name].squeeze().ndim == 1 for name in offered)  # of one place
    time = labelled.time_axis(dataset, list(dataset[(offered or grids)[0]].dims), layout)[0]
    beside = [
        name
        for name in data
        if dataset[name].dims == (time,)
        and not (labelled.is_time(name, dataset[name].variable) or cf.is_flag(name, dataset[name].variable))
    ]
    if layout.value or not follows or len(offered) < 2 or names.matching(names.OBSERVED, offered):
        log.notes += [f"Left out, with fewer dimensions: {listed(beside)}. See --value."] * bool(beside)
        return _from_grid(dataset, names.sources("value", offered, layout)[0], flag, screen, layout, log)
    parts = []
    for name in offered + beside:
        part = _from_grid(dataset, name, flag, screen, replace(layout, channels=None, exclude=None), log)
        labels = pd.Index(
            [f"{label} {name}" for label in part.channels] if len(part.channels) > 1 else [name]
        )
        parts.append(
            replace(part, channels=labels, units=dict(zip(labels, part.units.values(), strict=True)))
        )
    return series.joined(parts, layout)


def from_dataset(dataset: xr.Dataset, layout: Layout, log: Log) -> Series:
    numeric, others = list(labelled.numeric_variables(dataset)), cf.no_measurements(dataset)
    asked = {name.casefold() for name in items(layout.channels)}
    numeric = [name for name in numeric if dataset[name].size] or numeric
    data = [name for name in numeric if name not in others or str(name).casefold() in asked] or numeric
    if layout.value is not None:
        layout = replace(layout, value=find(layout.value, numeric, "value"))
        alike = [name for name in data if dataset[name].ndim == dataset[layout.value].ndim]
        data = list(dict.fromkeys([layout.value, *alike]))
    screen = flags.Screen(layout)
    own = [
        name for name in data[: 1 if layout.value else None] if not cf.is_flag(name, dataset[name].variable)
    ]
    if (observed := from_features(dataset, own, screen, layout, log)) is None:
        if layout.time is None and (clock := labelled.declared_time(dataset)) is not None:
            timed = [name for name in data if dataset[clock].dims[0] in dataset[name].dims and name != clock]
            if timed and (others := {name for name in data if name not in [*timed, clock]}):
                log.notes.append(
                    f"Left out, as not on the time axis {listed([clock])}: {listed(sorted(others))}."
                )
            data, layout = (timed, replace(layout, time=str(clock))) if timed else (data, layout)
        gridded = any(dataset[name].ndim > 1 for name in data)
        observed = (_from_grids if gridded else _from_columns)(dataset, data, screen, layout, log)
    screen.tell(log)
    return observed
