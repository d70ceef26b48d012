"""Tables that other libraries read: xlsx workbooks, Parquet, MATLAB's files and a GPS receiver's NMEA sentences."""

import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import header
from obscov.io.cells import tidy
from obscov.io.limits import MAX_TEXT_BYTES, MAX_WORKBOOK_BYTES, check_size
from obscov.io.names import find
from obscov.io.table import Table, make_table
from obscov.log import Log, listed
from obscov.options import Layout
from obscov.series import FEWEST_TIMES


@contextmanager
def readable(what: str) -> Iterator[None]:
    """Refuse a damaged file, for which each library has errors of its own."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"is no readable {what}; it may be truncated ({error}).") from None


def _sheet(path: Path, layout: Layout) -> tuple[str, pd.DataFrame]:
    """The name and the cells of the one sheet that holds a table, without empty rows and columns."""
    with (
        readable("xlsx workbook"),
        zipfile.ZipFile(path) as archive,
        warnings.catch_warnings(action="ignore"),
    ):
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"unpacks to {size:,} bytes, but the limit is {MAX_WORKBOOK_BYTES:,}. Save it as CSV."
            )
        with pd.ExcelFile(path, engine="openpyxl") as book:
            wanted = [find(layout.sheet, book.sheet_names, "sheet")] if layout.sheet else book.sheet_names
            sheets = book.parse(wanted, header=None, dtype=object, keep_default_na=False, na_values=[""])
    sheets = {name: sheet.dropna(how="all").dropna(how="all", axis=1) for name, sheet in sheets.items()}
    tables = [name for name, sheet in sheets.items() if len(sheet) >= FEWEST_TIMES]
    if len(tables) > 1:
        raise InputError(f"the sheets {listed(tables)} all hold tables. Choose one with --sheet.")
    name = max(sheets, key=lambda name: len(sheets[name]))
    if sheets[name].empty:
        raise InputError(f"the sheet {listed([name])} is empty.")
    return name, sheets[name].set_axis(pd.Index(sheets[name].index + 1, name="row"))


def read_workbook(path: Path, layout: Layout, log: Log, columns_per_channel: int) -> Table:
    name, sheet = _sheet(path, layout)
    sheet = sheet[~sheet.iloc[:, 0].astype(str).str.startswith("# ")]
    if sheet.empty:
        raise InputError(f"the sheet {listed([name])} holds only comments.")
    rows = [[tidy(cell) for cell in row] for row in sheet.head(header.SAMPLE_ROWS).to_numpy()]
    at, start = header.locate(rows, layout)
    log.notes.append(f"Read the sheet {listed([name])}, {'without' if at is None else 'with'} a header.")
    top = sheet.iloc[start : header.SAMPLE_ROWS]
    texts = [[tidy(cell) if isinstance(cell, str) else "" for cell in row] for row in top.to_numpy()]
    layout = replace(layout, decimal=layout.decimal or header.decimal_mark(texts, list(top.index), "\t"))
    names, units = (None, {}) if at is None else (rows[at], header.units_below(rows[at:start]))
    return make_table(sheet.iloc[start:].infer_objects(), names, layout, log, columns_per_channel, units)


def read_parquet(path: Path, log: Log) -> pd.DataFrame:
    try:
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "Parquet needs pyarrow, which comes with an extra: pip install 'obscov[parquet]'."
        ) from None
    log.notes.append("Read Parquet.")
    with readable("Parquet file"):
        metadata = parquet.read_metadata(path)
        check_size(metadata.num_rows * metadata.num_columns, 1)
        return pd.read_parquet(path)


def _matlab_arrays(holder: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    """The vectors and matrices of numbers, also inside structures, with their longer side first."""
    for name, value in holder.items():
        if isinstance(value, dict):
            yield from _matlab_arrays(value, f"{prefix}{name}." if len(holder) > 1 else "")
        elif (
            isinstance(value, np.ndarray)
            and value.dtype.kind in "iuf"
            and value.ndim in (1, 2)
            and value.size
        ):
            yield prefix + name, value.T if value.shape[-1] > len(value) else value


def read_matlab(path: Path, log: Log) -> pd.DataFrame:
    """The arrays of the greatest length, side by side."""
    from scipy import io

    with readable("MATLAB file"):
        if io.matlab.matfile_version(path)[0] == 2:
            raise InputError("is of MATLAB's version 7.3. Save it with save(name, '-v7').")
        check_size(sum(int(np.prod(shape, dtype=float)) for _, shape, _ in io.whosmat(path)), 1)
        stored = io.loadmat(path, simplify_cells=True)
    arrays = dict(
        _matlab_arrays({name: value for name, value in stored.items() if not name.startswith("__")})
    )
    if not arrays:
        raise InputError("holds no vector or matrix of numbers. Save a MATLAB table with writetable, as CSV.")
    length, columns = max(map(len, arrays.values())), dict[str, Array]()
    shorter = [name for name, values in arrays.items() if len(values) < length]
    for name, values in arrays.items():
        if len(values) == length and values.ndim == 1:
            columns[name] = values
        elif len(values) == length:
            columns |= {f"{name} {k}": column for k, column in enumerate(values.T, 1)}
    log.notes.append(f"Read MATLAB. Left out, as shorter: {listed(shorter)}." if shorter else "Read MATLAB.")
    return pd.DataFrame(columns)


def read_nmea(path: Path, log: Log) -> pd.DataFrame:
    """The fixes of the GGA sentences, or else of the RMC ones. A line may start with a logger's own stamp."""
    import pynmea2

    if path.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"has more than the limit of {MAX_TEXT_BYTES:,} bytes of text. Use a part of it.")
    fixes, met = {"GGA": list[dict[str, Any]](), "RMC": []}, Counter[str]()
    for line in path.read_bytes().replace(b"\0", b"").decode("ascii", "ignore").splitlines():
        sentence = "$" + line.rpartition("$")[2].strip(' \t"')
        kind = sentence[3:6]
        met[kind] += 1
        with suppress(ValueError, TypeError, AttributeError):
            fix = pynmea2.parse(sentence) if kind in fixes else None
            if fix and fix.is_valid and fix.lat and fix.lon:
                time = pd.Timedelta(fix.timestamp.strftime("%H:%M:%S.%f"))
                extras = {"altitude": fix.altitude, "qc": fix.gps_qual} if kind == "GGA" else {}
                fixes[kind].append(
                    {"time": time, "latitude": fix.latitude, "longitude": fix.longitude} | extras
                )
    kind = "GGA" if 2 * len(fixes["GGA"]) >= len(fixes["RMC"]) else "RMC"
    if not fixes[kind]:
        raise InputError("is NMEA, but has no valid GGA or RMC sentence with a position.")
    table = pd.DataFrame(fixes[kind])
    table["time"] += pd.to_timedelta((table["time"].diff() < pd.Timedelta(hours=-12)).cumsum(), unit="D")
    if kind == "GGA":  # a differential fix has other errors than a plain one
        quality = table.pop("qc")
        table = table[quality == quality.mode()[0]].astype({"altitude": float})
    lost = met[kind] - len(table)
    rest = f" Left out, without a fix, with a wrong checksum or with a fix of another kind: {lost:,}."
    log.notes.append(f"Read NMEA's {kind} sentences.{rest if lost else ''}")
    return table.reset_index(drop=True)
