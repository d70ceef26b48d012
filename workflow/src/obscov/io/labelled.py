"""The axes, labels and variables of an xarray Dataset."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.errors import InputError
from obscov.io import names
from obscov.io.layout import Layout, find
from obscov.log import listed


def unit_of(variable: xr.Variable | xr.DataArray) -> str:
    return str(variable.attrs.get("units", ""))


def is_time(name: Any, variable: xr.Variable) -> bool:
    said = variable.attrs.get("axis") == "T" or " since " in unit_of(variable)
    return said or variable.dtype.kind in "mM" or bool(names.matching(names.TIME + "|t", [name]))


def declared_time(dataset: xr.Dataset) -> Any:
    """The one variable that the file calls its time axis, or None."""
    along = {name: one for name, one in dataset.variables.items() if one.ndim == 1 and one.size > 1}
    found = [
        name
        for name, one in along.items()
        if one.attrs.get("axis") == "T" or one.attrs.get("standard_name") == "time"
    ]
    own = [name for name in found or along if name in dataset.dims and is_time(name, along[name])]
    return next((some[0] for some in (own, found) if len(some) == 1), None)


def texts_of(values: Any) -> list[Any]:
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
        found = list({v.dims[0] for name, v in along.items() if is_time(name, v)})
        found = names.matching(names.TIME + "|t", dims) or found
        others = [dim for dim in dims if not names.matching(names.CHANNEL, [dim])]
        found = found or (["dim_0"] if "dim_0" in dims else others)
    if len(found) != 1:
        raise InputError(
            f"cannot tell which of the dimensions {listed(dims)} is the time. Name it with --time."
        )
    holders = [name for name, v in along.items() if v.dims[0] == found[0] and is_time(name, v)]
    return found[0], found[0] if found[0] in along else next(iter(holders), None)


def labels_along(dataset: xr.Dataset, dim: Any, layout: Layout) -> list[Any] | None:
    along = [name for name, variable in dataset.variables.items() if variable.dims == (dim,)]
    if layout.channel is not None and layout.channel != dim:
        along = [find(layout.channel, along, "channel")]
    else:
        texts = [name for name in along if dataset[name].dtype.kind in "OSUT"]
        roles = [name for name in along if "cf_role" in dataset[name].attrs]
        along = roles or [dim] * (dim in along) or names.matching(names.CHANNEL, along) or texts
    if not along:
        return None
    labels = texts_of(dataset[along[0]].values)
    return (
        [int(label) for label in labels]
        if all(isinstance(x, float) and x.is_integer() for x in labels)
        else labels
    )


def labels_across(dataset: xr.Dataset, dims: list[Any], layout: Layout) -> tuple[list[Any], bool]:
    """A label for each place along some dimensions, and whether the file gives them all."""
    found = [labels_along(dataset, dim, layout) for dim in dims]
    axes = [labels or list(range(dataset.sizes[dim])) for dim, labels in zip(dims, found, strict=True)]
    labels = axes[0] if len(axes) == 1 else [" ".join(map(str, parts)) for parts in product(*axes)]
    return labels, None not in found


def as_column(array: xr.DataArray) -> pd.Series:
    values = array.values
    if values.dtype == object and hasattr(values[0], "calendar"):  # cftime
        values = np.array([(value - values[0]).total_seconds() for value in values])
    column = pd.Series(texts_of(values) if values.dtype.kind == "S" else values, name=array.name)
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
