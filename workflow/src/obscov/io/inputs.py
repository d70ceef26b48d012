"""Any supported file or object as a series. Files are told apart by their content, not by their names."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.io import dates
from obscov.io.dart.observations import as_series, read_sequence
from obscov.io.datasets import from_dataset
from obscov.io.formats import READERS
from obscov.io.gaps import mark_gaps
from obscov.io.layout import MAX_TEXT_BYTES, Layout, check_size
from obscov.io.netcdf import open_netcdf
from obscov.io.series import chosen, from_wide
from obscov.io.sniff import Form, sniff
from obscov.io.table import RawTable
from obscov.io.tables import from_table
from obscov.io.text import decode, read_text
from obscov.io.workbook import read_workbook
from obscov.log import Log


def read_table(form: Form, path: Path, fields: int, layout: Layout, log: Log) -> RawTable:
    """A file of any format that holds one table."""
    if form in READERS:
        return frame_as_table(READERS[form](path, layout, log), layout)
    if form == "workbook":
        return read_workbook(path, layout, log)
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"{size:,} bytes of text, but the limit is {MAX_TEXT_BYTES:,}. Use netCDF, or a part of it."
        )
    return read_text(decode(path, layout, log), fields, layout, log)


def _from_file(path: Path, layout: Layout, log: Log) -> Series:
    with ExitStack() as stack:
        form, path = sniff(path, stack)
        if form == "netcdf":
            return from_dataset(stack.enter_context(open_netcdf(path)), layout, log)
        if form == "odb":
            raise InputError(
                "is ODB-2, which holds departures. Use `obscov desroziers` or `obscov hollingsworth`."
            )
        if form in ("dart binary", "dart text"):
            return as_series(read_sequence(path, form == "dart binary"), layout, log)
        return from_table(read_table(form, path, 1, layout, log), log)


def _from_array(data: Any, times: Any, layout: Layout, log: Log) -> Series:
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
    index = places if times is None else dates.times(pd.Series(times, name="times"), layout)
    values = values if picked == list(range(values.shape[1])) else values[:, picked]
    return from_wide(index, picked, values, places, log, named=False)


def frame_as_table(frame: pd.DataFrame, layout: Layout) -> RawTable:
    """With the index as columns."""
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
    return RawTable(frame.set_axis(pd.RangeIndex(len(frame), name="row")), header, layout)


def _series(data: Any, times: Any, layout: Layout, log: Log) -> Series:
    labelled = isinstance(data, str | os.PathLike | xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame)
    if labelled and times is not None:
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data), layout, log)
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None or data.name in data.coords else data.name)
    if isinstance(data, xr.Dataset):
        return from_dataset(data, layout, log)
    if isinstance(data, pd.Series | pd.DataFrame):
        return from_table(frame_as_table(pd.DataFrame(data), layout), log)
    return _from_array(data, times, layout, log)


def read_series(data: Any, times: Any, layout: Layout, log: Log) -> Series:
    return mark_gaps(_series(data, times, layout, log), layout, log)
