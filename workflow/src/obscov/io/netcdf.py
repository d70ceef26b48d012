"""Opening a netCDF file as one Dataset, and refusing one that is truncated."""

import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr

from obscov.errors import InputError
from obscov.io.formats import readable

_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "concat_characters", "decode_coords")
_UNDECODED: dict[str, Any] = dict.fromkeys(_DECODERS, False)  # open_groups ignores decode_cf=False
_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], 1))


def _classic_length(file: BinaryIO, version: int, size: int) -> int:
    """The bytes that a file of CDF-1, CDF-2 or CDF-5 must have, by its header. `file` is just past the signature."""
    count_bytes, offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(width: int = count_bytes) -> int:
        if file.tell() + width > size:
            raise EOFError
        return int.from_bytes(file.read(width), "big")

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
            needed = _classic_length(file, signature[3], size) if signature.startswith(b"CDF") else 0
        except (EOFError, LookupError, ValueError, OverflowError, OSError):
            raise InputError("the header of this netCDF file is truncated or damaged.") from None
    if size < needed:
        raise InputError(f"this netCDF file is truncated: it has {size:,} of its {needed:,} bytes.")


def _flattened(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """The variables of all groups as group/name. A dimension that a group has for itself becomes group/dimension."""
    from netCDF4 import default_fillvals

    variables, shared = {}, dict[Any, int]()
    for group, dataset in groups.items():
        # IODA's MetaData has the times of all the other groups.
        timed = group != "/MetaData" and any(
            " since " in str(one.attrs.get("units")) for one in dataset.variables.values()
        )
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
                variable.attrs.setdefault(
                    "_FillValue", variable.dtype.type(default_fillvals[variable.dtype.str[1:]])
                )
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
