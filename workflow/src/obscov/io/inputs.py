"""Any supported file or object as a series. Files are told apart by their content, not by their names."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import dates
from obscov.io.dart.observations import as_series, read_sequence
from obscov.io.datasets import from_dataset
from obscov.io.flags import mark_gaps
from obscov.io.formats import read_table, sniff
from obscov.io.netcdf import open_netcdf
from obscov.io.series import chosen, from_table, from_wide
from obscov.io.table import check_size, from_frame
from obscov.log import Log
from obscov.options import Layout
from obscov.series import Series


def _from_file(path: Path, layout: Layout, log: Log) -> Series:
    with ExitStack() as stack:
        form, path = sniff(path, stack)
        if form == "netcdf":
            return from_dataset(stack.enter_context(open_netcdf(path)), layout, log)
        if form == "odb":
            raise InputError("is ODB-2, which holds departures. Use `obscov desroziers` or `hollingsworth`.")
        if form in ("dart binary", "dart text"):
            return as_series(read_sequence(path, form == "dart binary"), layout, log)
        return from_table(read_table(form, path, 1, layout, log), log)


def _from_array(data: Any, times: Any, layout: Layout, log: Log) -> Series:
    try:
        if np.iscomplexobj(data):
            raise TypeError("complex values")
        values: Array = np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"expected a path, a pandas or xarray object, or real numbers ({error}).") from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"expected an array of time by channel, but its shape is {values.shape}.")
    values = values.T if layout.transpose else values
    values = values.reshape(len(values), -1)
    picked = chosen(range(values.shape[1]), layout)
    check_size(len(values), len(picked))
    rows = pd.RangeIndex(len(values), name="row")
    if times is not None and np.shape(times) != (len(values),):
        raise InputError(f"times has shape {np.shape(times)}, but there are {len(values)} rows.")
    index = rows if times is None else dates.times(pd.Series(times, name="times"), layout)
    values = values if picked == list(range(values.shape[1])) else values[:, picked]
    return from_wide(index, picked, values, rows, log, named=False)


def read_series(data: Any, times: Any, layout: Layout, log: Log) -> Series:
    """Read a path, a pandas or xarray object, or an array of time by channel with its `times`."""
    is_labelled = isinstance(data, str | os.PathLike | xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame)
    if is_labelled and times is not None:
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None or data.name in data.coords else data.name)
    if isinstance(data, str | os.PathLike):
        series = _from_file(Path(data), layout, log)
    elif isinstance(data, xr.Dataset):
        series = from_dataset(data, layout, log)
    elif is_labelled:
        series = from_table(from_frame(pd.DataFrame(data), layout, log), log)
    else:
        series = _from_array(data, times, layout, log)
    return mark_gaps(series, layout, log)
