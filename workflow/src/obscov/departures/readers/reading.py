"""The departures of one cycle's files, or of an object in memory."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import pandas as pd
import xarray as xr

from obscov.departures.data import Departures
from obscov.departures.readers import common, dart, grid, gsi, ioda, odb, table
from obscov.departures.readers.common import Request
from obscov.departures.readers.filenames import stage
from obscov.departures.readers.variables import Variables
from obscov.departures.stored import TITLE, read_sums
from obscov.departures.sums import Sums
from obscov.errors import InputError
from obscov.io import inputs
from obscov.io.classic import check_length
from obscov.io.dart.observations import read_sequence
from obscov.io.netcdf import open_netcdf
from obscov.io.sniff import Form, naming, sniff
from obscov.io.tables import named_columns
from obscov.log import Log


class NotOneCycle(InputError):
    """Files whose names looked like those of one cycle, but whose format has no such thing."""


class OwnResult(InputError):
    """An estimate that obscov wrote."""


def open_variables(path: Path, stack: ExitStack) -> Variables:
    check_length(path)
    try:
        return Variables.of_netcdf(stack.enter_context(netCDF4.Dataset(path)))
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"is no readable netCDF file; it may be truncated ({cause}).") from None


def _refuse_result(found: Variables) -> None:
    if "R_raw" in found or "obserror_covariances" in found:
        raise OwnResult("is an estimate of R, and holds no departures.")


def is_gsi(path: Path) -> bool:
    with ExitStack() as stack, suppress(InputError):
        form, path = sniff(path, stack)
        return form == "netcdf" and gsi.recognises(open_variables(path, stack))
    return False


def _from_tables(
    tables: list[pd.DataFrame], request: Request, log: Log, units: dict[str, str] | None = None
) -> Departures:
    found = [Variables.of_table(one, request.layout) for one in tables]
    if all(map(gsi.recognises, found)) and not (request.layout.oma and len(found) == 1):
        return gsi.read(found, request, log)
    if len(tables) > 1:
        raise NotOneCycle
    _refuse_result(found[0])
    if odb.recognises(found[0]):
        return odb.read(found[0], request, log)
    if ioda.recognises(found[0]):
        return ioda.read(found, request, log)
    return table.read(tables[0], request, log, units)


def _from_netcdf(
    paths: list[Path], request: Request, log: Log, stack: ExitStack, ranks: bool, names: list[Path]
) -> Departures | Sums:
    found = [open_variables(path, stack) for path in paths]
    if not ranks and all(map(gsi.recognises, found)):
        if len(paths) == 2 and (same := stage(names[0])) and same == stage(names[1]):
            raise common.no_analysis(f"both are {same} files, and a cycle is one ges and one anl file.")
        return gsi.read(found, request, log)
    if (ranks or len(found) == 1) and all(map(ioda.recognises, found)):
        return ioda.read(found, request, log)
    if len(found) > 1:
        raise NotOneCycle
    if str(found[0].attrs.get("title")) == TITLE:
        return read_sums(paths[0])
    _refuse_result(found[0])
    if odb.recognises(found[0]):
        return odb.read(found[0], request, log)
    return grid.from_dataset(stack.enter_context(open_netcdf(paths[0])), request, log)


def from_files(
    paths: list[Path], ranks: bool, request: Request, log: Log, stack: ExitStack
) -> Departures | Sums:
    """`paths` are one file, GSI's two, or those of IODA's `ranks`. The columns can be read while the `stack` lasts."""
    opened: list[tuple[Form, Path]] = [sniff(path, stack) for path in paths]
    forms, (form, path) = {form for form, _ in opened}, opened[0]
    if forms == {"netcdf"}:
        return _from_netcdf([path for _, path in opened], request, log, stack, ranks, paths)
    if len(paths) > 1 and (ranks or not forms <= {"text", "workbook"}):
        raise NotOneCycle
    if form == "odb":
        if odb.recognises(found := odb.variables(path)):
            return odb.read(found, request, log)
        columns = pd.DataFrame({name: found[name] for name in found.readers})
        return table.read(
            named_columns(inputs.frame_as_table(columns, request.layout), 2, log)[0], request, log
        )
    if form in ("dart binary", "dart text"):
        return dart.read(read_sequence(path, form == "dart binary"), request, log)
    tables = []
    for form, path in opened:
        read = inputs.read_table(form, path, 2, request.layout, log)
        tables.append(named_columns(read, 2, log)[0])
    return _from_tables(tables, replace(request, layout=read.layout), log, read.units)


def from_objects(data: list[Any], times: Any, request: Request, log: Log) -> Departures:
    """From one object that holds both departures, or from one series for each."""
    if len(data) > 1:
        parts = []
        for one, own_log in zip(data, (log, Log()), strict=True):
            with naming(one):
                parts.append(inputs.read_series(one, times, request.layout, own_log))
        return grid.from_series(parts)
    if times is not None and isinstance(data[0], xr.Dataset | pd.DataFrame):
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
    if isinstance(data[0], xr.Dataset):
        return grid.from_dataset(data[0], request, log)
    if isinstance(data[0], pd.DataFrame):
        return _from_tables(
            [named_columns(inputs.frame_as_table(data[0], request.layout), 2, log)[0]], request, log
        )
    if request.analysis:
        raise InputError("give two arrays: observation minus background, and observation minus analysis.")
    raise InputError(
        "give files, a DataFrame or a Dataset, with the latitude and longitude of each observation."
    )
