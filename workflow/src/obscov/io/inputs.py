"""Any supported file or object as a series, or as a table. Files are told apart by their content, not their names."""

import gzip
import os
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError, Log, listed
from obscov.io import MAX_UNPACKED_BYTES, MAX_WORKBOOK_BYTES, check_size, dates, readable, text
from obscov.io.datasets import from_dataset
from obscov.io.flags import mark_gaps
from obscov.io.names import find
from obscov.io.netcdf import open_netcdf
from obscov.io.nmea import read_nmea
from obscov.io.obs_seq import as_series, read_sequence
from obscov.io.roles import from_table
from obscov.io.series import chosen, from_wide
from obscov.io.table import Table, from_frame, make_table, tidy
from obscov.options import Layout
from obscov.series import FEWEST_TIMES, Series, left_out, was_read

_DART = rb"(obs_sequence|obs_(kind|type)_definitions|num_copies:)"  # old headers start later
# Five integers in either byte order (type, rows, columns, 0 or 1 for complex, length of the name), then the name.
_MATLAB_4 = rb"([\0-4]\0{3}.{8}[\0\x01]\0{3}.\0{3}|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}.)[A-Za-z]"
# How each format starts. The first that fits counts.
_FORMS = {
    "netcdf": rb"CDF[\x01\x02\x05]|\x89HDF",
    "workbook": rb"PK\x03\x04",
    "odb": rb"\xff\xffODA",
    "parquet": rb"PAR1\x15",
    "matlab": rb"MATLAB (5\.0|7\.3) MAT|" + _MATLAB_4,
    "dart binary": rb".{0,3}\0.{0,12}" + _DART,
    "dart text": rb"(\xef\xbb\xbf)?\s*" + _DART,
    "nmea": rb"(.*?\$(\0?[A-Z]){5}[\0\x22]*[,;\t]){3}",  # UTF-16 has the zeros
    "text": b"",
}
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "is an old or encrypted Excel file. Save it as xlsx or CSV.",
    rb"BZh91AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "is compressed with bzip2, xz or zstd. Unpack it, or use gzip.",
    rb".{257}ustar": "is a tar archive. Unpack it, and give the folder.",
}


def _first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError("is not a regular file.")
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None


def sniff(path: Path, stack: ExitStack) -> tuple[str, Path]:
    """The format, and the file to read. A gzipped file is unpacked into a copy that lasts as long as the `stack`."""
    if _first_bytes(path).startswith(b"\x1f\x8b"):
        copy = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        with readable(f"gzip file, or {tempfile.gettempdir()} is full"), gzip.open(path) as packed:
            for block in iter(lambda: packed.read(2**22), b""):
                copy.write(block)
                if copy.tell() > MAX_UNPACKED_BYTES:
                    raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes.")
            copy.flush()
        path = Path(copy.name)
    start = _first_bytes(path)
    for mark, cause in _UNREAD.items():
        if re.match(mark, start, re.S):
            raise InputError(cause)
    return next(form for form, mark in _FORMS.items() if re.match(mark, start, re.S)), path


def _read_workbook(path: Path, layout: Layout, log: Log, roles: int) -> Table:
    """The one sheet that holds a table, without its empty rows and columns."""
    with readable("xlsx workbook"), warnings.catch_warnings(action="ignore"), zipfile.ZipFile(path) as parts:
        if sum(part.file_size for part in parts.infolist()) > MAX_WORKBOOK_BYTES:
            raise InputError(f"unpacks to over the limit of {MAX_WORKBOOK_BYTES:,} bytes. Save it as CSV.")
        with pd.ExcelFile(path, engine="openpyxl") as book:
            wanted = [find(layout.sheet, book.sheet_names, "sheet")] if layout.sheet else book.sheet_names
            sheets = book.parse(wanted, header=None, dtype=object, keep_default_na=False, na_values=[""])
    sheets = {name: sheet.dropna(how="all").dropna(how="all", axis=1) for name, sheet in sheets.items()}
    tables = [name for name, sheet in sheets.items() if len(sheet) >= FEWEST_TIMES]
    if len(tables) > 1:
        raise InputError(f"the sheets {listed(tables)} all hold tables. Choose one with --sheet.")
    name = max(sheets, key=lambda name: len(sheets[name]))
    sheet = sheets[name].set_axis(pd.Index(sheets[name].index + 1, name="row"))
    sheet = sheet if sheet.empty else sheet[~sheet.iloc[:, 0].astype(str).str.startswith("# ")]
    if sheet.empty:
        raise InputError(f"the sheet {listed([name])} is empty, or holds only comments.")
    rows = sheet.head(text.SAMPLE_ROWS).map(tidy).to_numpy().tolist()
    at, start = text.locate(rows, layout)
    was_read(log, f"the sheet {listed([name])}, {'without' if at is None else 'with'} a header")
    texts = sheet.iloc[start : text.SAMPLE_ROWS].map(lambda cell: tidy(cell) if isinstance(cell, str) else "")
    layout = replace(layout, decimal=layout.decimal or text.decimal_mark(texts.T.to_dict("list"), "\t"))
    names, units = text.names_and_units([] if at is None else rows[at:start])
    return make_table(sheet.iloc[start:].infer_objects(), names, units, layout, log, roles)


def _read_parquet(path: Path, log: Log) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install 'obscov[parquet]'.") from None
    was_read(log, "Parquet")
    with readable("Parquet file"):
        metadata = parquet.read_metadata(path)
        check_size(metadata.num_rows * metadata.num_columns, 1)
        return pd.read_parquet(path)


def _matlab_columns(holder: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """The vectors of numbers, and those of each matrix along its longer side, also inside structures."""
    variables = {name: value for name, value in holder.items() if not name.startswith("__")}
    for name, value in variables.items():
        is_numeric = isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size
        value = value.astype(value.dtype.newbyteorder("=")) if is_numeric else value  # pandas takes no other
        if isinstance(value, dict):
            yield from _matlab_columns(value, f"{prefix}{name}." if len(variables) > 1 else "")
        elif is_numeric and value.ndim == 1:
            yield prefix + name, value
        elif is_numeric and value.ndim == 2:
            for k, column in enumerate(value if value.shape[1] > len(value) else value.T, 1):
                yield f"{prefix}{name} {k}", column


def _read_matlab(path: Path, log: Log) -> pd.DataFrame:
    """The arrays of the greatest length, side by side."""
    from scipy import io

    with readable("MATLAB file"), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        version = io.matlab.matfile_version(file)[0]
        if version == 2:
            raise InputError("is of MATLAB's version 7.3. Save it with save(name, '-v7').")
        shapes, objects = [], 0
        for _, variable in io.matlab.varmats_from_mat(file) if version else [("", file)]:
            try:
                shapes += [shape for _, shape, _ in io.whosmat(variable)]
            except TypeError:  # an object has no shape
                objects += 1
        check_size(sum(int(np.prod(shape, dtype=float)) for shape in shapes), 1)
        columns = dict(_matlab_columns(io.loadmat(file, simplify_cells=True)))
    if not columns:
        raise InputError("holds no vector or matrix of numbers. Save a MATLAB table with writetable, as CSV.")
    length = max(map(len, columns.values()))
    shorter = [name for name, column in columns.items() if len(column) < length]
    was_read(log, "MATLAB")
    if shorter:
        left_out(log, f"{listed(shorter)} as shorter")
    if objects:
        left_out(log, f"{objects} of MATLAB's own objects, such as dates, strings and tables")
    return pd.DataFrame({name: column for name, column in columns.items() if len(column) == length})


def read_table(form: str, path: Path, roles: int, layout: Layout, log: Log) -> Table:
    """A file of any format that holds one table. A channel may have a column for each of its `roles`."""
    as_frame = {"parquet": _read_parquet, "matlab": _read_matlab, "nmea": read_nmea}
    if form in as_frame:
        return from_frame(as_frame[form](path, log), layout, log, roles)
    return (_read_workbook if form == "workbook" else text.read_text)(path, layout, log, roles)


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
    return replace(from_wide(index, picked, values, rows, log), named=False)


def read_series(data: Any, times: Any, layout: Layout, log: Log) -> Series:
    """Read a path, a pandas or xarray object, or an array of time by channel with its `times`."""
    is_labelled = isinstance(data, str | os.PathLike | xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame)
    if is_labelled and times is not None:
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name="value" if data.name is None or data.name in data.coords else data.name)
    if isinstance(data, str | os.PathLike):
        return mark_gaps(_from_file(Path(data), layout, log), layout, log)
    if isinstance(data, xr.Dataset):
        series = from_dataset(data, layout, log)
    elif is_labelled:
        series = from_table(from_frame(pd.DataFrame(data), layout, log), log)
    else:
        series = _from_array(data, times, layout, log)
    copy = np.array(series.values, float, order="F")  # the user's array stays as it is
    return mark_gaps(replace(series, values=copy), layout, log)
