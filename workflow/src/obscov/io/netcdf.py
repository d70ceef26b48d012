"""Opening a netCDF file as one Dataset."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from obscov.errors import InputError
from obscov.io.classic import check_length

_UNDECODED: dict[str, Any] = dict.fromkeys(
    ["mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords"], False
)


@contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    """The variables of all groups as group/name, not yet read, with netCDF's default fill values as gaps.

    A dimension that a group defines for itself is called group/dimension.
    """
    from netCDF4 import default_fillvals

    check_length(path)
    with ExitStack() as stack, warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        try:
            groups = xr.open_groups(path, engine="netcdf4", **_UNDECODED)
        except (OSError, RuntimeError, ValueError, TypeError, IndexError, AttributeError) as error:
            raise InputError(f"not a readable netCDF file; it may be truncated ({error}).") from None
        variables, sizes = {}, dict[Any, int]()
        for group, dataset in groups.items():
            stack.callback(dataset.close)
            timed = any(" since " in str(one.attrs.get("units")) for one in dataset.variables.values())
            own = [
                dim
                for dim, size in dataset.sizes.items()
                if dim in dataset.variables or sizes.get(dim, size) != size
            ]
            own += [dim for dim in dataset.dims if timed and dim not in sizes and group != "/MetaData"]
            renamed = {dim: f"{group}/{dim}".lstrip("/") for dim in own}
            sizes |= {dim: size for dim, size in dataset.sizes.items() if renamed.get(dim, dim) == dim}
            for name, variable in dataset.variables.items():
                packed = variable.dtype.kind == "f" or "scale_factor" in variable.attrs
                counted = variable.dtype.kind == "i" and variable.ndim > 1 and variable.dtype.itemsize > 1
                if (packed or counted) and name not in dataset.dims:
                    default = variable.dtype.type(default_fillvals[variable.dtype.str[1:]])
                    variable.attrs.setdefault("_FillValue", default)
                variable = variable.to_base_variable()
                variable.dims = tuple(renamed.get(dim, dim) for dim in variable.dims)
                variables[f"{group}/{name}".lstrip("/")] = variable
        try:
            # Only differences of times matter, so they stay numbers, in any calendar.
            yield xr.decode_cf(
                xr.Dataset(variables, attrs=groups["/"].attrs), decode_times=False, decode_timedelta=False
            )
        except (OSError, RuntimeError) as error:
            raise InputError(f"the netCDF file is damaged or truncated ({error}).") from None
