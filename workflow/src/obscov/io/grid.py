"""A Dataset's variables as a table, if they lie along one dimension, or as matrices of time by channel."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import cf, dates, names
from obscov.io.table import Table, make_table
from obscov.log import Log, listed
from obscov.options import Layout


def as_column(array: xr.DataArray) -> pd.Series:
    values: Any = array.values
    if values.dtype.kind == "S":
        values = np.char.strip(np.char.decode(values, errors="replace"))
    elif values.dtype == object and values.size and hasattr(values[0], "calendar"):  # cftime
        values = [(value - values[0]).total_seconds() for value in values]
    return pd.Series(values, name=array.name).rename_axis("index")


def as_table(
    dataset: xr.Dataset, columns: dict[Any, Any], layout: Layout, log: Log, columns_per_channel: int
) -> Table:
    """The `columns` that were read from some variables, with the variables' units."""
    units = {name: cf.unit_of(dataset[name]) for name in columns}
    return make_table(
        pd.DataFrame(columns).rename_axis("index"), list(columns), layout, log, columns_per_channel, units
    )


def labels_along(dataset: xr.Dataset, dim: Any, layout: Layout) -> list[Any] | None:
    """The names of the channels or stations along a dimension, if a variable has them."""
    along = cf.along(dataset, dim)
    if layout.channel is not None and layout.channel != dim:
        holders = [names.find(layout.channel, along, "channel")]
    else:
        identifiers = [name for name in along if "cf_role" in dataset[name].attrs]
        texts = [name for name in along if dataset[name].dtype.kind in "OSUT"]
        holders = identifiers or [dim] * (dim in along) or names.matching(names.CHANNEL, along) or texts
    if not holders:
        return None
    labels = [
        one.decode(errors="replace").strip() if isinstance(one, bytes) else one
        for one in dataset[holders[0]].values.tolist()
    ]
    whole = all(isinstance(label, float) and label.is_integer() for label in labels)
    return list(map(int, labels)) if whole else labels


def _time_dimension(dataset: xr.Dataset, dims: list[Any]) -> Any:
    timed = {dataset[name].dims[0] for name in cf.along(dataset, *dims) if cf.is_time(dataset, name)}
    others = [dim for dim in dims if not names.matching(names.CHANNEL, [dim])]
    others = ["dim_0"] if "dim_0" in dims else others  # xarray's name for the rows of a bare array
    possible = names.matching(names.AXIS_OF_TIME, dims) or list(timed) or others
    if len(possible) != 1:
        raise InputError(
            f"cannot tell which of the dimensions {listed(dims)} is the time. Name it with --time."
        )
    return possible[0]


@dataclass(frozen=True)
class Grid:
    """The dimensions of some variables, divided between the rows and the columns of a matrix."""

    dataset: xr.Dataset
    down: list[Any]  # the time, and then any sites
    across: list[Any]  # the channels
    clock: Any  # the variable that holds the times, or None

    @classmethod
    def of(cls, dataset: xr.Dataset, variables: list[Any], layout: Layout) -> Self:
        dims = list(dataset[variables[0]].dims)
        odd = [name for name in variables if set(dataset[name].dims) != set(dims)]
        if odd:
            raise InputError(f"{listed(odd)} and {listed(variables[:1])} have different dimensions.")
        if not dataset[variables[0]].size:
            raise InputError(f"{listed(variables[:1])} is empty.")
        vectors = cf.along(dataset, *dims)
        if layout.time is None:
            time = _time_dimension(dataset, dims)
        else:
            time = names.find(layout.time, list(dict.fromkeys([*dims, *vectors])), "time")
        if time in vectors:
            time, clocks = dataset[time].dims[0], [time]
        else:
            clocks = [name for name in cf.along(dataset, time) if cf.is_time(dataset, name)]
        return cls(dataset, [time], [dim for dim in dims if dim != time], next(iter(clocks), None))

    @property
    def shape(self) -> tuple[int, int]:
        sizes = self.dataset.sizes
        return math.prod(sizes[dim] for dim in self.down), math.prod(sizes[dim] for dim in self.across)

    @property
    def channel_dims(self) -> list[Any]:
        """The dimensions that tell the channels apart."""
        return [dim for dim in self.across if self.dataset.sizes[dim] > 1] or self.across[:1]

    def labels(self, layout: Layout) -> tuple[list[Any], bool]:
        """A label for each column, and whether the file gives them all."""
        stated = {dim: labels_along(self.dataset, dim, layout) for dim in self.channel_dims}
        axes = [labels or list(range(self.dataset.sizes[dim])) for dim, labels in stated.items()]
        labels = axes[0] if len(axes) == 1 else [" ".join(map(str, parts)) for parts in product(*axes)]
        return labels, None not in stated.values()

    def times(self, layout: Layout) -> pd.Index:
        if self.clock is None:
            return pd.RangeIndex(self.dataset.sizes[self.down[0]], name="position")
        return dates.times(as_column(self.dataset[self.clock]), layout)

    def matrix(self, variable: xr.Variable) -> Array:
        """A variable as (row, channel), or as (row, 1) if it is the same for all channels."""
        dims = self.down + (self.across if set(variable.dims) & set(self.across) else [])
        sizes = {dim: variable.sizes.get(dim, self.dataset.sizes[dim]) for dim in dims}
        return variable.set_dims(sizes).transpose(*dims).values.reshape(self.shape[0], -1)
