"""An estimate of R as netCDF, as CSV, or as JEDI's UFO reads it. Each writer fills the path it is given."""

import csv
import re
from pathlib import Path

import numpy as np
import xarray as xr

from obscov.errors import InputError

CSV_VERSION = 1
_MATRICES = ("R", "R_low", "R_high", "count", "R_raw")
_CHANNEL_NUMBER = re.compile(
    r"(?:ch|chan|channel|band|bt|tb|radiance|brightness_?temperature)?[ _-]?(\d{1,9})", re.I
)


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """The labels are the coordinates, so that xarray selects by name. CF would want numbers there."""
    stored = result.copy()
    stored.attrs.pop("Conventions", None)
    stored.to_netcdf(path, engine="netcdf4")


def _as_text(name: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{name}" if isinstance(name, str) and name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_csv(result: xr.Dataset, path: Path) -> None:
    """One row for each pair of channels."""
    names = [_as_text(name) for name in result["channel"].values.tolist()]
    # Excel takes a file without a byte-order mark to be in the local code page.
    encoding = "utf-8" if all(str(name).isascii() for name in names) else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["channel", "channel_2", *_MATRICES, "format_version"])
        for i, name in enumerate(names):
            columns = [result[matrix].values[i].tolist() for matrix in _MATRICES]
            writer.writerows([name, *row, CSV_VERSION] for row in zip(names, *columns, strict=True))


def write_jedi(result: xr.Dataset, path: Path) -> None:
    """The input of UFO's "cross variable covariances": by channel number, if the names are such."""
    import netCDF4

    if not result.attrs["channels_named"]:
        raise InputError(
            "--format jedi needs the instrument's channel numbers or variable names, and the input has none."
        )
    with np.errstate(all="ignore"):
        R = result["R"].values.astype(np.float32)
        C = R / np.outer(*[np.sqrt(np.diag(R))] * 2)
    if not np.isfinite(C).all() or np.linalg.eigvalsh(C.astype(float))[0] < len(R) * np.finfo(np.float32).eps:
        raise InputError(
            "R is not positive definite in the single precision that JEDI reads. Give --max-condition."
        )
    names = [str(name) for name in result["channel"].values]
    numbers = [int(match[1]) for name in names if (match := _CHANNEL_NUMBER.fullmatch(name))]
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({name: value for name, value in result.attrs.items() if name != "Conventions"})
        if len(set(numbers)) == len(names):
            dim = file.createDimension("nchannels", len(R)).name
            file.createVariable("channels", "i4", (dim,))[:] = numbers
        else:
            dim = file.createDimension("nvars", len(R)).name
            file.createVariable("variables", str, (dim,))[:] = np.array(names, dtype=object)
        file.createVariable("obserror_covariances", "f4", (dim, dim))[:] = R


WRITERS = {"netcdf": write_netcdf, "csv": write_csv, "jedi": write_jedi}
