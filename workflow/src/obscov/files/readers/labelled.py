"""netCDF files and xarray objects as a series."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.data.records import Series
from obscov.errors import InputError
from obscov.files.readers import cells, names, series
from obscov.files.readers.classic import check_length
from obscov.files.readers.layout import Layout, Log, check_size, find, listed
from obscov.files.readers.tables import from_table

_UNDECODED: dict[str, Any] = dict.fromkeys(
    ["mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords"], False
)


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The variables of all groups, not yet read, with netCDF's default fill values as gaps."""
    from netCDF4 import default_fillvals

    check_length(path)
    with ExitStack() as stack, warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        try:
            groups = xr.open_groups(path, engine="netcdf4", **_UNDECODED)
        except (OSError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"not a readable netCDF file; it may be truncated ({error}).") from None
        variables = {}
        for group, dataset in groups.items():
            stack.callback(dataset.close)
            for name, variable in dataset.variables.items():
                packed = variable.dtype.kind == "f" or "scale_factor" in variable.attrs
                counted = variable.dtype.kind == "i" and variable.ndim > 1 and variable.dtype.itemsize > 1
                if (packed or counted) and name not in dataset.dims:
                    default = variable.dtype.type(default_fillvals[variable.dtype.str[1:]])
                    variable.attrs.setdefault("_FillValue", default)
                variables[f"{group}/{name}".lstrip("/")] = variable
        try:
            # Only differences of times matter, so they stay numbers, in any calendar.
            yield xr.decode_cf(xr.Dataset(variables), decode_times=False, decode_timedelta=False)
        except (OSError, RuntimeError) as error:
            raise InputError(f"the netCDF file is damaged or truncated ({error}).") from None


def _is_time(name: Any, variable: xr.Variable) -> bool:
    said = variable.attrs.get("axis") == "T" or " since " in str(variable.attrs.get("units"))
    return said or variable.dtype.kind in "mM" or bool(names.matching(names.TIME + "|t", [name]))


def _texts(values: Any) -> list[Any]:
    return [
        value.decode(errors="replace").strip() if isinstance(value, bytes) else value
        for value in values.tolist()
    ]


def time_axis(dataset: xr.Dataset, dims: list[Any], layout: Layout) -> tuple[Any, Any]:
    """The dimension of time, and the variable that holds the times or None."""
    along = {name: v for name, v in dataset.variables.items() if v.ndim == 1 and v.dims[0] in dims}
    if layout.time is not None:
        given = find(layout.time, list(dict.fromkeys([*dims, *along])), "time")
        if given in along:
            return along[given].dims[0], given
        found = [given]
    else:
        found = list({v.dims[0] for name, v in along.items() if _is_time(name, v)})
        found = names.matching(names.TIME + "|t", dims) or found
        others = [dim for dim in dims if not names.matching(names.CHANNEL, [dim])]
        found = found or (["dim_0"] if "dim_0" in dims else others)
    if len(found) != 1:
        raise InputError(
            f"cannot tell which of the dimensions {listed(dims)} is the time. Name it with --time."
        )
    holders = [name for name, v in along.items() if v.dims[0] == found[0] and _is_time(name, v)]
    return found[0], found[0] if found[0] in along else next(iter(holders), None)


def labels_along(dataset: xr.Dataset, dim: Any, layout: Layout) -> list[Any] | None:
    along = [name for name, variable in dataset.variables.items() if variable.dims == (dim,)]
    if layout.channel is not None and layout.channel != dim:
        along = [find(layout.channel, along, "channel")]
    else:
        texts = [name for name in along if dataset[name].dtype.kind in "OSUT"]
        along = [dim] if dim in along else names.matching(names.CHANNEL, along) or texts
    if not along:
        return None
    labels = _texts(dataset[along[0]].values)
    return (
        [int(label) for label in labels]
        if all(isinstance(x, float) and x.is_integer() for x in labels)
        else labels
    )


def as_column(array: xr.DataArray) -> pd.Series:
    values = array.values
    if values.dtype == object and hasattr(values[0], "calendar"):  # cftime
        values = np.array([(value - values[0]).total_seconds() for value in values])
    column = pd.Series(_texts(values) if values.dtype.kind == "S" else values, name=array.name)
    return column.rename_axis("index")


def numeric_variables(dataset: xr.Dataset) -> dict[Any, xr.DataArray]:
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    data = {
        name: variable
        for name, variable in dataset.data_vars.items()
        if variable.ndim and variable.dtype.kind in "iuf" and name not in bounds
        if not str(name).endswith(("_bnds", "_bounds"))
    }
    if not data:
        raise InputError("there is no variable of numbers.")
    return data


def from_dataset(dataset: xr.Dataset, layout: Layout, log: Log) -> Series:
    data = numeric_variables(dataset)
    grids = [name for name, variable in data.items() if variable.ndim > 1]
    given = [] if layout.value is None else [find(layout.value, list(data), "value")]
    if not grids or (given and data[given[0]].ndim == 1):
        dim = max((data[name].dims[0] for name in given or data), key=lambda dim: dataset.sizes[dim])
        along = [name for name, variable in dataset.variables.items() if variable.dims == (dim,)]
        check_size(dataset.sizes[dim], 1)
        table = pd.DataFrame({name: as_column(dataset[name]) for name in along})
        timed = [
            name for name in along if _is_time(name, dataset[name].variable) and str(name).lower() != "t"
        ]
        layout = replace(layout, time=str(timed[0])) if layout.time is None and len(timed) == 1 else layout
        return from_table(table, along, layout, log)

    flags = names.quality(grids, layout)
    candidates = [
        name
        for name in grids
        if name in given or not (name == flags or names.matching(names.ANY_FLAG, [name]))
    ]
    (source,) = names.sources("value", candidates, layout)
    used = [source] if flags is None else [source, flags]
    dims = list(dataset[used[0]].dims)
    if odd := [name for name in used if set(dataset[name].dims) != set(dims)]:
        raise InputError(f"{listed(odd)} and {listed(used[:1])} have different dimensions.")
    time, holder = time_axis(dataset, dims, layout)
    across = [dim for dim in dims if dim != time]
    across = [dim for dim in across if dataset.sizes[dim] > 1] or across[:1]
    count, width = dataset.sizes[time], int(np.prod([dataset.sizes[dim] for dim in across]))
    if count == 0 or width == 0:
        raise InputError(f"{listed(used[:1])} is empty.")
    if layout.channels is None or len(across) > 1:
        check_size(count, width)
    found = [labels_along(dataset, dim, layout) for dim in across]
    axes = [labels or list(range(dataset.sizes[dim])) for dim, labels in zip(across, found, strict=True)]
    labels = axes[0] if len(axes) == 1 else [" ".join(map(str, parts)) for parts in product(*axes)]
    picked = series.chosen(labels, layout)
    check_size(count, len(picked))

    def grid(name: Any) -> Any:
        array = dataset[name].variable
        if picked == list(range(width)):
            return array.transpose(time, *across, ...).values.reshape(count, -1)
        if len(across) == 1:
            return array.isel({across[0]: picked}).transpose(time, ...).values.reshape(count, -1)
        return array.transpose(time, *across, ...).values.reshape(count, -1)[:, picked]

    values = grid(source)
    if flags is not None:
        values = np.where(series.rejected(grid(flags), flags, layout, log), np.nan, values)
    places = pd.RangeIndex(count, name="position")
    times = places if holder is None else cells.times(as_column(dataset[holder]), layout)
    spacing = "taken as evenly spaced" if holder is None else f"from {listed([holder])}"
    log.notes.append(
        f"Read {listed(used)}: channels along {listed(across)}, times along {listed([time])}, {spacing}."
    )
    return series.from_wide(times, [labels[i] for i in picked], values, places, named=None not in found)
