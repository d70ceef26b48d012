"""The departures of one cycle's files, or of objects in memory. The content chooses the reader."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import pandas as pd
import xarray as xr

from obscov.departures.data import Departures
from obscov.departures.readers import dart, grid, gsi, ioda, odb, table
from obscov.departures.readers.common import Request, no_analysis
from obscov.departures.readers.sources import Cycle, stage
from obscov.departures.readers.variables import Variables
from obscov.departures.stored import TITLE, read_sums
from obscov.departures.sums import Sums
from obscov.errors import InputError
from obscov.io import inputs
from obscov.io.dart.observations import read_sequence
from obscov.io.formats import readable
from obscov.io.netcdf import check_length, open_netcdf
from obscov.io.sniff import naming, sniff
from obscov.io.table import Table, from_frame
from obscov.log import Log


class NotOneCycle(InputError):
    """Files whose names looked like those of one cycle, but whose format has no such thing."""


class OwnResult(InputError):
    """An estimate that obscov wrote."""


class UnreadableFile(InputError):
    """A fault in one of a cycle's files. The arguments are its path and the cause."""


class _Input(NamedTuple):
    """An open file or a DataFrame."""

    form: str
    path: Path  # unpacked
    variables: Variables
    table: Table | None = None


def _netcdf_variables(path: Path, stack: ExitStack) -> Variables:
    check_length(path)
    with readable("netCDF file"):
        return Variables.of_netcdf(stack.enter_context(netCDF4.Dataset(path)))


def is_gsi_pair(first: Path, second: Path) -> bool:
    """True if the files that a user gave as background and analysis are GSI's."""
    is_gsi = False
    with ExitStack() as stack, suppress(InputError):
        form, path = sniff(first, stack)
        is_gsi = form == "netcdf" and gsi.recognises(_netcdf_variables(path, stack))
    if is_gsi and stage(first) and stage(first) == stage(second):
        cause = f"both are {stage(first)} files, and a cycle is one ges and one anl file."
        raise no_analysis(f"{first} and {second}: {cause}")
    return is_gsi


def _of_frame(frame: pd.DataFrame, request: Request, log: Log) -> _Input:
    content = from_frame(frame, request.layout, log, columns_per_channel=2)
    return _Input("table", Path(), Variables.of_table(content), content)


def _open(path: Path, request: Request, log: Log, stack: ExitStack) -> _Input:
    form, path = sniff(path, stack)
    if form == "netcdf":
        return _Input(form, path, _netcdf_variables(path, stack))
    if form.startswith("dart"):
        return _Input(form, path, Variables())
    if form == "odb":
        variables = odb.variables(path)
        if odb.recognises(variables):
            return _Input(form, path, variables)
        return _of_frame(pd.DataFrame({name: variables[name] for name in variables.readers}), request, log)
    content = inputs.read_table(form, path, 2, request.layout, log)
    return _Input(form, path, Variables.of_table(content), content)


def _departures(parts: list[_Input], ranks: bool, request: Request, log: Log, stack: ExitStack) -> Departures:
    first, variables = parts[0], [part.variables for part in parts]
    own_names = (
        len(parts) == 1 and first.table and request.layout.oma
    )  # one table holds both, as the user says
    if all(map(gsi.recognises, variables)) and not (ranks or own_names):
        return gsi.read(variables, request, log)
    if all(map(ioda.recognises, variables)) and (len(parts) == 1 or (ranks and first.form == "netcdf")):
        return ioda.read(variables, request, log)
    if len(parts) > 1:
        raise NotOneCycle
    if "R_raw" in first.variables or "obserror_covariances" in first.variables:
        raise OwnResult("is an estimate of R, and holds no departures.")
    if odb.recognises(first.variables):
        return odb.read(first.variables, request, log)
    if first.form == "netcdf":
        return grid.from_dataset(stack.enter_context(open_netcdf(first.path)), request, log)
    if first.table:
        return table.read(first.table, request, log)
    return dart.read(read_sequence(first.path, first.form == "dart binary"), request, log)


@contextmanager
def opened(cycle: Cycle, request: Request, log: Log) -> Iterator[Departures | Sums]:
    """The departures or the stored sums in a cycle's files. The columns can be read inside the context."""
    with ExitStack() as stack:
        parts, failures = [], []
        for path in cycle.paths:
            try:
                parts.append(_open(path, request, log, stack))
            except InputError as error:
                failures.append(UnreadableFile(path, str(error)))
        if failures and cycle.added and parts and not gsi.recognises(parts[0].variables):
            raise NotOneCycle  # the file that was not given does not matter then
        if failures:
            raise failures[0]
        if len(parts) == 1 and str(parts[0].variables.attrs.get("title")) == TITLE:
            yield read_sums(parts[0].path)
        else:
            yield _departures(parts, cycle.ranks, request, log, stack)


def from_objects(data: list[Any], times: Any, request: Request, log: Log) -> Departures:
    """Read one object that holds both departures, or one series for each."""
    if len(data) > 1:
        series = []
        for one, own_log in zip(data, (log, Log()), strict=True):
            with naming(one):
                series.append(inputs.read_series(one, times, request.layout, own_log))
        return grid.from_series(series)
    if times is not None and isinstance(data[0], xr.Dataset | pd.DataFrame):
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
    if isinstance(data[0], xr.Dataset):
        return grid.from_dataset(data[0], request, log)
    if isinstance(data[0], pd.DataFrame):
        return _departures([_of_frame(data[0], request, log)], False, request, log, ExitStack())
    if request.analysis:
        raise InputError("give two arrays: observation minus background, and observation minus analysis.")
    raise InputError(
        "give files, a DataFrame or a Dataset, with the latitude and longitude of each observation."
    )
