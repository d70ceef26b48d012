"""Writing a result: netCDF, CSV, JSON, and the choice among all formats."""

import csv
import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr

from obscov.atomic import writing
from obscov.errors import InputError
from obscov.io.store import stamp
from obscov.options import SUFFIXES, OutputOptions
from obscov.outputs import RESULT_TITLE
from obscov.result.dataset import strata_of
from obscov.result.handover import write_gsi, write_jedi, write_yaml
from obscov.result.verdict import VERDICTS, grades

CSV_VERSION = JSON_VERSION = 1
_MATRICES = ("R", "R_low", "R_high", "count", "R_raw", "R_calibrated")
_OF_COMPARISON = ("time_constant", "bias", "gain", "delay", "offset")
_OF_MEMORY = ("length", "nugget", "thinning", "inflation")


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """The labels are the coordinates, so that xarray selects by name. CF would want numbers there."""
    stored = result.copy()
    stored.attrs.pop("Conventions", None)
    stored.to_netcdf(path, engine="netcdf4")


def _as_lists(values: Any) -> Any:
    """Nested lists for strict JSON, which has no dates, NaN or infinity."""
    values = np.asarray(values)
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values.astype(object), np.array(None))
    return (values.astype(str) if values.dtype.kind in "mM" else values).tolist()


def write_json(result: xr.Dataset, path: Path) -> None:
    """The variables and the coordinates by name, without the long series. `outputs` knows the first two entries."""
    short = result if "time" in result["R"].dims else result.drop_dims("time", errors="ignore")
    content: dict[Any, Any] = {"title": RESULT_TITLE, "format_version": JSON_VERSION}
    attributes = {name: _as_lists(value) for name, value in short.attrs.items() if name not in content}
    attributes.pop("Conventions", None)
    content |= {name: attributes.pop(name).splitlines() for name in ("notes", "warnings")}
    content |= {"attributes": attributes, "dimensions": {name: short[name].dims for name in short}}
    content |= {name: _as_lists(short[name]) for name in short.variables if name not in content}
    path.write_text(json.dumps(content, allow_nan=False, default=str) + "\n", encoding="utf-8")


def _as_text(name: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{name}" if isinstance(name, str) and name.lstrip().startswith(("=", "+", "-", "@")) else name


def _deviation_rows(result: xr.Dataset, full: bool) -> Iterator[pd.DataFrame]:
    """The rows of one stratum, in pieces that fit the memory."""
    key, names, R = result.attrs["varying"], result["channel"].values.tolist(), result["R"].values
    correlations = R / np.outer(*[np.sqrt(np.diag(R))] * 2)
    shared = pd.DataFrame(correlations.round(6), columns=[f"correlation_{name}" for name in names])
    deviations = result[["deviation", "deviation_low", "deviation_high"]].reset_coords(drop=True)
    size = max(1, 2**16 // len(R))
    for start in range(0, result.sizes[key], size):
        rows = deviations.isel({key: slice(start, start + size)}).to_dataframe([key, "channel"]).reset_index()
        own = np.resize(np.arange(len(R)), len(rows))
        rows["channel"] = np.array(list(map(_as_text, names)), object)[own]
        rows = rows.join(shared.take(own).reset_index(drop=True)) if full else rows
        rows = rows.assign(verdict=result["verdict"].values[own], format_version=CSV_VERSION)
        yield rows.dropna(subset="deviation")


def _write_deviations(result: xr.Dataset, file: TextIO) -> None:
    """One row for each value of the key and each channel, with that channel's row of the correlations."""
    keys, first = strata_of(result), True
    full = bool(np.triu(np.nan_to_num(result["R"].values), 1).any())
    for place in np.ndindex(result["R"].shape[:-2]):
        stratum = result.isel(dict(zip(keys, place, strict=True)))
        for rows in _deviation_rows(stratum, full):
            for k, key in enumerate(keys):
                rows.insert(k, str(_as_text(key)), str(_as_text(stratum[key].item())))
            rows.to_csv(
                file, header=first, index=False, lineterminator="\n", date_format="%Y-%m-%dT%H:%M:%S.%f"
            )
            first = False


def write_csv(result: xr.Dataset, path: Path) -> None:
    """One row for each stratum and pair of channels, with their worse verdict. An R that varies has its own table."""
    own = [name for name in _OF_MEMORY + _OF_COMPARISON * ("gain" in result) if name in result]
    pairs = [name for name in _MATRICES if name in result]
    keys = strata_of(result)
    *axes, names = ([_as_text(one) for one in result[dim].values.tolist()] for dim in (*keys, "channel"))
    header = [*map(_as_text, keys), "channel", "channel_2", *pairs, *own, "verdict", "format_version"]
    # Excel takes a file without a byte-order mark to be in the local code page.
    encoding = "utf-8" if str([header, axes, names, result.attrs.get("varying")]).isascii() else "utf-8-sig"
    matrices = [result[matrix].values for matrix in pairs]
    matrices += [
        np.where(np.eye(len(names)), result[name].values.astype(object)[..., None], "") for name in own
    ]
    graded = grades(result)
    matrices.append(VERDICTS[np.maximum(graded[..., None], graded[..., None, :])])
    with path.open("w", newline="", encoding=encoding) as file:
        if "varying" in result.attrs:
            return _write_deviations(result, file)
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for place in np.ndindex(matrices[0].shape[:-1]):
            labels = [axis[i] for axis, i in zip([*axes, names], place, strict=True)]
            columns = [matrix[place].tolist() for matrix in matrices]
            writer.writerows([*labels, *row, CSV_VERSION] for row in zip(names, *columns, strict=True))


# Each may return what the user should know about the file.
WRITERS: dict[str, Callable[[xr.Dataset, Path], list[str] | None]] = {
    "netcdf": write_netcdf,
    "csv": write_csv,
    "json": write_json,
    "jedi": write_jedi,
    "gsi": write_gsi,
    "yaml": write_yaml,
}


def save(result: xr.Dataset, outputs: OutputOptions, config: dict[str, Any]) -> None:
    """Write both R and its figure, or neither. What the user should know of them joins the result's messages."""
    if "R" not in result and (outputs.output or outputs.plot):
        raise InputError(result.attrs["warnings"].splitlines()[-1])
    with ExitStack() as stack:
        if outputs.output:
            result.attrs |= stamp(RESULT_TITLE, config)
            if outputs.total_channels:
                result.attrs["instrument_channels"] = outputs.total_channels
            write = WRITERS[outputs.format or SUFFIXES[outputs.output.suffix.lower()]]
            caveats = write(result, stack.enter_context(writing(outputs.output))) or []
            result.attrs["warnings"] = "\n".join([*result.attrs["warnings"].splitlines(), *caveats])
        if outputs.plot:
            from obscov.result.plots.page import write_figure

            result.attrs["notes"] += write_figure(result, stack.enter_context(writing(outputs.plot)))
