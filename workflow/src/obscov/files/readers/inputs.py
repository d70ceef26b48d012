"""Any supported file or object as a series. Files are told apart by their content, not by their names."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.data.records import Departures, Records, Series
from obscov.errors import InputError
from obscov.files.readers import cells
from obscov.files.readers.dart import read_dart
from obscov.files.readers.labelled import from_dataset, open_netcdf
from obscov.files.readers.layout import MAX_TEXT_BYTES, Layout, Log, check_size
from obscov.files.readers.series import chosen, from_wide, mark_gaps
from obscov.files.readers.tables import from_table
from obscov.files.readers.text import decode, read_text
from obscov.files.readers.workbook import read_workbook

_UNREAD = {
    b"\x1f\x8b": "is compressed with gzip. Unpack it first.",
    b"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file. Save it as xlsx or CSV.",
}


@contextmanager
def naming(source: Any) -> Iterator[None]:
    """Put a file's name before the message of any fault found in it."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{source}: {error}" if isinstance(source, str | os.PathLike) else str(error)
        ) from None


def _from_file(path: Path, roles: list[str], layout: Layout, log: Log) -> Records:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a regular file.")
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    for mark, cause in _UNREAD.items():
        if start.startswith(mark):
            raise InputError(cause)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        with open_netcdf(path, classic=start[3] in (1, 2)) as dataset:
            return from_dataset(dataset, roles, layout, log)
    if start.startswith(b"PK\x03\x04"):
        table, header, layout = read_workbook(path, layout, log)
        return from_table(table, header, roles, layout, log)
    if b"obs_sequence" in start and b"\0" in start:
        raise InputError(
            "is a binary DART file. Convert it with obs_sequence_tool and write_binary_obs_sequence = .false."
        )
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"{size:,} bytes of text, but the limit is {MAX_TEXT_BYTES:,}. Use netCDF, or a part of it."
        )
    data = decode(path, layout, log)
    if data[:200].lstrip().startswith(b"obs_sequence"):
        return read_dart(data, roles, layout, log)
    table, header, layout = read_text(data, len(roles), layout, log)
    del data
    return from_table(table, header, roles, layout, log)


def _from_array(data: Any, times: Any, layout: Layout) -> Records:
    try:
        if np.iscomplexobj(data):
            raise TypeError("complex values")
        values: Array = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"expected a path, a DataFrame, an xarray object or real numbers ({error})."
        ) from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"expected an array of time by channel, but its shape is {values.shape}.")
    values = (values.T if layout.transpose else values).reshape(values.shape[-layout.transpose], -1)
    picked = chosen(range(values.shape[1]), layout)
    check_size(len(values), len(picked))
    places = pd.RangeIndex(len(values), name="row")
    if times is not None and np.shape(times) != (len(values),):
        raise InputError(f"times has shape {np.shape(times)}, but there are {len(values)} rows.")
    index = places if times is None else cells.times(pd.Series(times, name="times"), layout)
    values = values if picked == list(range(values.shape[1])) else values[:, picked]
    return from_wide(index, picked, [values], places, named=False)


def _from_frame(frame: pd.DataFrame, roles: list[str], layout: Layout, log: Log) -> Records:
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    index = frame.index
    if any(index.names) or not isinstance(index, pd.RangeIndex):
        # A nameless index of fractions is a time; one of whole numbers is only where the rows once were.
        usual = "time" if index.dtype.kind == "f" and "time" not in header else "index"
        levels = [usual if name is None else name for name in index.names]
        kept = [i for i, name in enumerate(levels) if name not in header]
        header = [levels[i] for i in kept] + header
        frame = pd.concat(
            [index.to_frame(index=False).iloc[:, kept], frame.reset_index(drop=True)],
            axis=1,
        )
    return from_table(frame.set_axis(pd.RangeIndex(len(frame), name="row")), header, roles, layout, log)


def _series(data: Any, roles: list[str], times: Any, layout: Layout, log: Log) -> Records:
    labelled = isinstance(data, str | os.PathLike | xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame)
    if labelled and times is not None:
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data), roles, layout, log)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None or data.name in data.coords else data.name)
    if isinstance(data, xr.Dataset):
        return from_dataset(data, roles, layout, log)
    if isinstance(data, pd.Series | pd.DataFrame):
        return _from_frame(pd.DataFrame(data), roles, layout, log)
    if len(roles) > 1:
        raise InputError("give two arrays: observation minus background, and observation minus analysis.")
    return _from_array(data, times, layout)


def read(sources: list[Any], roles: list[str], times: Any, layout: Layout, log: Log) -> Records:
    """The series with a field for each role, from one source that holds them all or from one source each."""
    if len(sources) == 1:
        return mark_gaps(_series(sources[0], roles, times, layout, log), layout, log)
    first, second = (
        _series(data, ["value"], times, layout, kept)
        for data, kept in zip(sources, (log, Log()), strict=True)
    )
    if len(first.channels) > 1 and set(first.channels) == set(second.channels):
        second = second.take(columns=second.channels.get_indexer(first.channels))
    alike = first.channels.equals(second.channels) or len(first.channels) == len(second.channels) == 1
    if not (alike and first.times.equals(second.times)):
        shapes = " and ".join(str(part.fields[0].shape) for part in (first, second))
        raise InputError(
            f"the two departures must have the same times and channels; their shapes are {shapes}."
        )
    return mark_gaps(replace(first, fields=first.fields + second.fields), layout, log)


def read_series(data: Any, times: Any, layout: Layout, log: Log) -> Series:
    return Series(**vars(read([data], ["value"], times, layout, log)))


def read_departures(sources: list[Any], times: Any, layout: Layout, log: Log) -> Departures:
    return Departures(**vars(read(sources, ["omb", "oma"], times, layout, log)))
