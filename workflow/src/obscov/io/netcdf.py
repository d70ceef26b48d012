"""netCDF files as one Dataset, and a Dataset's variables as a table or as matrices of time by channel."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError, Log, listed
from obscov.io import check_size, dates, names, readable
from obscov.io.table import Table, make_table
from obscov.options import Layout

_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords")
_UNDECODED: dict[str, Any] = dict.fromkeys(_DECODERS, False)  # open_groups ignores decode_cf=False
_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], 1))


def unit_of(variable: xr.Variable | xr.DataArray) -> str:
    return str(variable.attrs.get("units", ""))


def is_dated(variable: xr.Variable) -> bool:
    return " since " in unit_of(variable) or variable.dtype.kind == "M"


def _classic_length(file: BinaryIO, version: int) -> int:
    """The bytes that a file of CDF-1, CDF-2 or CDF-5 must have, by its header. `file` is just past the signature."""
    count_bytes, offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(width: int = count_bytes) -> int:
        return int(np.frombuffer(file.read(width), f">u{width}")[0])  # raises at the end of the file

    def padded(length: int) -> int:
        return -(-length // 4) * 4

    def entries() -> Iterator[int]:
        """Stop at each entry of a list, just past its name."""
        number(4)
        for _ in range(number()):
            yield file.seek(padded(number()), 1)

    def skip_attributes() -> None:
        for _ in entries():
            file.seek(padded(_TYPE_BYTES[number(4)] * number()), 1)

    records, lengths = number(), [number() for _ in entries()]
    skip_attributes()
    ends, growing = [file.tell()], []
    for _ in entries():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        length = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()
        start = number(offset_bytes)
        if shape[:1] == [0]:
            growing.append((start, length))
        else:
            ends.append(start + length)
    if records not in (0, 256**count_bytes - 1):  # the last marks a stream
        record = sum(padded(length) if len(growing) > 1 else length for _, length in growing)
        ends += [start + (records - 1) * record + length for start, length in growing]
    return max(ends)


def check_length(path: Path) -> None:
    """Refuse a short file of the classic formats, past whose end the netCDF library would read zeros."""
    size = path.stat().st_size
    with path.open("rb") as file:
        signature = file.read(4)
        try:
            needed = _classic_length(file, signature[3]) if signature.startswith(b"CDF") else 0
        except (LookupError, ValueError, OverflowError, OSError):
            raise InputError("the header of this netCDF file is truncated or damaged.") from None
    if size < needed:
        raise InputError(f"this netCDF file is truncated: it has {size:,} of its {needed:,} bytes.")


def _flattened(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """The variables of all groups as group/name. A dimension that a group has for itself becomes group/dimension."""
    from netCDF4 import default_fillvals

    variables, shared = {}, dict[Any, int]()
    for group, dataset in groups.items():
        # IODA's MetaData has the times of all the other groups.
        timed = group != "/MetaData" and any(map(is_dated, dataset.variables.values()))
        renamed = {
            dim: f"{group}/{dim}".lstrip("/")
            for dim, size in dataset.sizes.items()
            if dim in dataset.variables or (shared[dim] != size if dim in shared else timed)
        }
        shared |= {dim: size for dim, size in dataset.sizes.items() if renamed.get(dim, dim) == dim}
        for name, variable in dataset.variables.items():
            packed = variable.dtype.kind == "f" or "scale_factor" in variable.attrs
            counted = variable.dtype.kind == "i" and variable.ndim > 1 and variable.dtype.itemsize > 1
            if (packed or counted) and name not in dataset.dims:  # cells that were never written are gaps
                fill = default_fillvals[variable.dtype.str[1:]]
                variable.attrs.setdefault("_FillValue", variable.dtype.type(fill))
            variable = variable.to_base_variable()
            variable.dims = tuple(renamed.get(dim, dim) for dim in variable.dims)
            variables[f"{group}/{name}".lstrip("/")] = variable
    return xr.Dataset(variables, attrs=groups["/"].attrs)


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """Open all groups as one Dataset. Only differences of times matter, so they stay numbers, in any calendar."""
    check_length(path)
    with ExitStack() as stack, warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        with readable("netCDF file"):
            groups = xr.open_groups(path, engine="netcdf4", **_UNDECODED)
            for group in groups.values():
                stack.callback(group.close)
            dataset = xr.decode_cf(_flattened(groups), decode_times=False, decode_timedelta=False)
        try:
            yield dataset
        except (OSError, RuntimeError) as error:
            raise InputError(f"the netCDF file is damaged or truncated ({error}).") from None


def along(dataset: xr.Dataset, *dims: Any) -> list[Any]:
    """The variables whose only dimension is one of `dims`."""
    return [name for name, one in dataset.variables.items() if one.ndim == 1 and one.dims[0] in dims]


def is_time(dataset: xr.Dataset, name: Any) -> bool:
    variable = dataset.variables[name]
    stated = is_dated(variable) or variable.dtype.kind == "m" or variable.attrs.get("axis") == "T"
    return stated or bool(names.matching(names.AXIS_OF_TIME, [str(name).rpartition("/")[2]]))


def numeric_variables(dataset: xr.Dataset) -> list[Any]:
    """The arrays of numbers, but for coordinates and their bounds."""
    bounds = [variable.attrs.get("bounds") for variable in dataset.variables.values()]
    bounds += [name for name in dataset.data_vars if str(name).endswith(("_bnds", "_bounds"))]
    arrays = [name for name, one in dataset.data_vars.items() if one.ndim and one.dtype.kind in "iuf"]
    numeric = [name for name in arrays if name not in bounds]
    if not numeric:
        raise InputError("there is no variable of numbers.")
    return numeric


def _as_column(array: xr.DataArray) -> pd.Series:
    values: Any = array.values
    if values.dtype.kind == "S":
        values = np.char.strip(np.char.decode(values, errors="replace"))
    elif values.dtype == object and values.size and hasattr(values[0], "calendar"):  # cftime
        values = [(value - values[0]).total_seconds() for value in values]
    return pd.Series(values, name=array.name).rename_axis("index")


def table_columns(dataset: xr.Dataset, vectors: list[Any]) -> dict[Any, pd.Series]:
    """All variables along the longest dimension of these `vectors`."""
    dim = max((dataset[name].dims[0] for name in vectors), key=lambda dim: dataset.sizes[dim])
    check_size(dataset.sizes[dim], 1)
    return {name: _as_column(dataset[name]) for name in along(dataset, dim)}


def as_table(dataset: xr.Dataset, columns: dict[Any, Any], layout: Layout, log: Log, roles: int) -> Table:
    """The `columns` that were read from some variables, with their units. Each channel may have several `roles`."""
    units = {name: unit_of(dataset[name]) for name in columns}
    return make_table(pd.DataFrame(columns).rename_axis("index"), list(columns), units, layout, log, roles)


def labels_along(dataset: xr.Dataset, dim: Any, layout: Layout) -> list[Any] | None:
    """The names of the channels or stations along a dimension, if a variable has them."""
    vectors = along(dataset, dim)
    holders = [name for name in vectors if "cf_role" in dataset[name].attrs]
    holders += [name for name in vectors if name == dim] + names.matching(names.CHANNEL, vectors)
    holders += [name for name in vectors if dataset[name].dtype.kind in "OSUT"]
    if layout.channel not in (None, dim):
        holders = [names.find(layout.channel, vectors, "channel")]
    if not holders:
        return None
    labels = _as_column(dataset[holders[0]]).tolist()
    whole = all(isinstance(label, float) and label.is_integer() for label in labels)
    return list(map(int, labels)) if whole else labels


class Grid:
    """The dimensions of some variables: the time and any sites go `down` a matrix, and the channels `across`."""

    def __init__(self, dataset: xr.Dataset, variables: list[Any], layout: Layout) -> None:
        self.dataset, self.layout, dims = dataset, layout, list(dataset[variables[0]].dims)
        odd = [name for name in variables if set(dataset[name].dims) != set(dims)]
        if odd:
            raise InputError(f"{listed(odd)} and {listed(variables[:1])} have different dimensions.")
        if not dataset[variables[0]].size:
            raise InputError(f"{listed(variables[:1])} is empty.")
        vectors = along(dataset, *dims)
        clocks = [name for name in vectors if is_time(dataset, name)]
        timed = list({dataset[name].dims[0] for name in clocks})
        others = [dim for dim in dims if not names.matching(names.CHANNEL, [dim])]
        bare = [dim for dim in dims if dim == "dim_0"]  # xarray's name for the rows of a bare array
        possible = names.matching(names.AXIS_OF_TIME, dims) or timed or bare or others
        if layout.time is not None:
            possible = [names.find(layout.time, list(dict.fromkeys(dims + vectors)), "time")]
        if len(possible) != 1:
            raise InputError(f"cannot tell which of {listed(dims)} is the time. Name it with --time.")
        clocks = [name for name in clocks if dataset[name].dims[0] in possible]
        self.clock = possible[0] if possible[0] in vectors else next(iter(clocks), None)
        self.down = list(dataset[possible[0]].dims)
        self.across = [dim for dim in dims if dim not in self.down]

    @property
    def shape(self) -> list[int]:
        return [math.prod(self.dataset.sizes[dim] for dim in dims) for dims in (self.down, self.across)]

    @property
    def channel_dims(self) -> list[Any]:
        """The dimensions that tell the channels apart."""
        return [dim for dim in self.across if self.dataset.sizes[dim] > 1] or self.across[:1]

    def labels(self) -> tuple[list[Any], bool]:
        """A label for each column, and whether the file gives them all."""
        stated = {dim: labels_along(self.dataset, dim, self.layout) for dim in self.channel_dims}
        axes = [labels or list(range(self.dataset.sizes[dim])) for dim, labels in stated.items()]
        labels = axes[0] if len(axes) == 1 else [" ".join(map(str, parts)) for parts in product(*axes)]
        return labels, None not in stated.values()

    def times(self) -> pd.Index:
        if self.clock is None:
            return pd.RangeIndex(self.dataset.sizes[self.down[0]], name="position")
        return dates.times(_as_column(self.dataset[self.clock]), self.layout)

    def matrix(self, variable: xr.Variable) -> Array:
        """A variable as (row, channel), or as (row, 1) if it is the same for all channels."""
        dims = self.down + (self.across if set(variable.dims) & set(self.across) else [])
        sizes = {dim: variable.sizes.get(dim, self.dataset.sizes[dim]) for dim in dims}
        return variable.set_dims(sizes).transpose(*dims).values.reshape(self.shape[0], -1)
