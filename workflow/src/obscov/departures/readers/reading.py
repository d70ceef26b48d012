"""The departures of one cycle's files, or of objects in memory. The content chooses the reader."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import netCDF4
import pandas as pd
import xarray as xr

from obscov.departures.data import Departures
from obscov.departures.readers import common, dart, gsi, ioda, odb, table
from obscov.departures.readers.common import Request, Variables
from obscov.departures.readers.sources import Cycle, stage
from obscov.departures.sums import TITLE, Sums, read_sums
from obscov.errors import InputError
from obscov.io import naming, readable
from obscov.io.inputs import read_series, read_table, sniff
from obscov.io.netcdf import check_length, open_netcdf
from obscov.io.obs_seq import read_sequence
from obscov.io.table import Table, from_frame
from obscov.log import Log

# The variables by which a system is recognised, and the reader to call if none is.
_Input = tuple[Variables, Callable[[], Any]]


class NotOneCycle(InputError):
    """Files whose names looked like those of one cycle, but whose format has no such thing."""


class OwnResult(InputError):
    """An estimate that obscov wrote."""


class UnreadableFile(InputError):
    """A fault in one of a cycle's files. The arguments are its path and the cause."""


def _netcdf_variables(path: Path, stack: ExitStack) -> Variables:
    check_length(path)
    with readable("netCDF file"):
        return common.netcdf_variables(stack.enter_context(netCDF4.Dataset(path)))


def is_gsi_pair(first: Path, second: Path) -> bool:
    """True if the files that a user gave as background and analysis are GSI's."""
    is_gsi = False
    with ExitStack() as stack, suppress(InputError):
        form, path = sniff(first, stack)
        is_gsi = form == "netcdf" and gsi.recognises(_netcdf_variables(path, stack))
    if is_gsi and stage(first) and stage(first) == stage(second):
        raise common.no_analysis(f"{first} and {second}: both are {stage(first)} files, so they are no pair.")
    return is_gsi


def _of_table(content: Table, request: Request, log: Log) -> _Input:
    return common.table_variables(content), lambda: table.read(content, request, log)


def _open(given: Path, request: Request, log: Log, stack: ExitStack) -> _Input:
    try:
        form, path = sniff(given, stack)
        if form.startswith("dart"):
            return Variables({}), lambda: dart.read(read_sequence(path, form == "dart binary"), request, log)
        if form == "netcdf":
            file = _netcdf_variables(path, stack)
            if file.attribute("title") == TITLE:
                return Variables({}), lambda: read_sums(path)
            return file, lambda: table.from_dataset(stack.enter_context(open_netcdf(path)), request, log)
        if form != "odb":
            return _of_table(read_table(form, path, 2, request.layout, log), request, log)
        file = odb.variables(path)
        if odb.recognises(file):
            return file, lambda: odb.read(file, request, log)
        frame = pd.DataFrame({name: file[name].array for name in file})
        return _of_table(from_frame(frame, request.layout, log, 2), request, log)
    except InputError as error:
        raise UnreadableFile(given, str(error)) from None


def _read(inputs: list[_Input], ranks: bool, request: Request, log: Log) -> Any:
    files, (first, otherwise) = [file for file, _ in inputs], inputs[0]
    holds_both = len(files) == 1 and not first.attrs and request.layout.oma  # a table, as the user says
    if all(map(gsi.recognises, files)) and not (ranks or holds_both):
        return gsi.read(files, request, log)
    if all(map(ioda.recognises, files)) and (len(files) == 1 or ranks):
        return ioda.read(files, request, log)
    if len(files) > 1:
        raise NotOneCycle
    if first.first("R_raw", "obserror_covariances"):
        raise OwnResult("is an estimate of R, and holds no departures.")
    return odb.read(first, request, log) if odb.recognises(first) else otherwise()


@contextmanager
def opened(cycle: Cycle, request: Request, log: Log) -> Iterator[Departures | Sums]:
    """The departures or the stored sums in a cycle's files. The columns can be read inside the context."""
    with ExitStack() as stack:
        given = {path: _open(path, request, log, stack) for path in cycle.paths if path not in cycle.added}
        if cycle.added and not all(gsi.recognises(file) for file, _ in given.values()):
            raise NotOneCycle
        inputs = [given.get(path) or _open(path, request, log, stack) for path in cycle.paths]
        yield _read(inputs, cycle.ranks, request, log)


def from_objects(data: list[Any], times: Any, request: Request, log: Log) -> Departures:
    """Read one object that holds both departures, or one series for each."""
    if len(data) > 1:
        series = []
        for one, own_log in zip(data, (log, Log()), strict=True):
            with naming(one):
                series.append(read_series(one, times, request.layout, own_log))
        return table.from_series(*series)
    if not isinstance(data[0], xr.Dataset | pd.DataFrame):
        raise InputError("give files, a DataFrame or a Dataset; or to `desroziers` two arrays, O-B and O-A.")
    if times is not None:
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
    if isinstance(data[0], xr.Dataset):
        return table.from_dataset(data[0], request, log)
    return _read([_of_table(from_frame(data[0], request.layout, log, 2), request, log)], False, request, log)
