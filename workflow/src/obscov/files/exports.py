"""An estimate of R as netCDF, as CSV, or as JEDI and GSI read it. Each writer fills the path it is given."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.log import listed

CSV_VERSION = 1
_MATRICES = ("R", "R_low", "R_high", "count", "R_raw")
_OF_MEMORY = ("length", "nugget", "thinning", "inflation")
_WORD = r"ch|chan|channel|band|bt|tb|radiance|brightness[ _]?temperature"
_CHANNEL_NUMBER = re.compile(
    rf"(?:(?P<before>.*?[\W_]|.*(?=(?-i:C)h))??(?:(?:{_WORD})[\W_]*){{1,2}})?(?P<number>\d{{1,9}})(?:\.0*)?"
    r"(?P<after>\s*[(\[].*|[ _][a-z]+)?",
    re.I,
)


def write_netcdf(result: xr.Dataset, path: Path) -> None:
    """The labels are the coordinates, so that xarray selects by name. CF would want numbers there."""
    stored = result.copy()
    stored.attrs.pop("Conventions", None)
    stored.to_netcdf(path, engine="netcdf4")


def _as_text(name: object) -> object:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{name}" if isinstance(name, str) and name.lstrip().startswith(("=", "+", "-", "@")) else name


def _strata(result: xr.Dataset) -> list[str]:
    return list(map(str, result["R"].dims[:-2]))


def _write_deviations(result: xr.Dataset, path: Path) -> None:
    """One row for each value of the key and each channel, with that channel's row of the correlations."""
    key, names = result.attrs["varying"], result["channel"].values.tolist()
    R, deviations = result["R"].values, result[["deviation", "deviation_low", "deviation_high"]]
    correlations = R / np.outer(*[np.sqrt(np.diag(R))] * 2)
    shared = pd.DataFrame(correlations.round(6), columns=[f"correlation_{name}" for name in names])
    shared = shared if np.count_nonzero(R) > len(R) else shared.iloc[:, :0]
    encoding, size = "utf-8" if str([key, names]).isascii() else "utf-8-sig", max(1, 2**16 // len(R))
    with path.open("w", newline="", encoding=encoding) as file:
        for start in range(0, result.sizes[key], size):
            rows = (
                deviations.isel({key: slice(start, start + size)})
                .to_dataframe([key, "channel"])
                .reset_index()
            )
            own = np.resize(np.arange(len(R)), len(rows))
            rows["channel"] = np.array(list(map(_as_text, names)), object)[own]
            rows = rows.join(shared.take(own).reset_index(drop=True)).assign(format_version=CSV_VERSION)
            rows.dropna(subset="deviation").to_csv(
                file, header=not start, index=False, lineterminator="\n", date_format="%Y-%m-%dT%H:%M:%S.%f"
            )


def write_csv(result: xr.Dataset, path: Path) -> None:
    """One row for each pair of channels, in each stratum. An R that varies gets a table of its own."""
    if "varying" in result.attrs:
        return _write_deviations(result, path)
    own = [name for name in _OF_MEMORY if name in result]
    keys = _strata(result)
    *axes, names = ([_as_text(one) for one in result[dim].values.tolist()] for dim in (*keys, "channel"))
    header = [*map(_as_text, keys), "channel", "channel_2", *_MATRICES, *own, "format_version"]
    # Excel takes a file without a byte-order mark to be in the local code page.
    encoding = "utf-8" if str([header, axes, names]).isascii() else "utf-8-sig"
    matrices = [result[matrix].values for matrix in _MATRICES]
    matrices += [np.where(np.eye(len(names)), result[name].values.astype(object), "") for name in own]
    with path.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for place in np.ndindex(matrices[0].shape[:-1]):
            labels = [axis[i] for axis, i in zip([*axes, names], place, strict=True)]
            columns = [matrix[place].tolist() for matrix in matrices]
            writer.writerows([*labels, *row, CSV_VERSION] for row in zip(names, *columns, strict=True))


def channel_numbers(names: list[str]) -> list[int] | None:
    """Of names that are numbers, or that differ only in a number after a word such as ch or Tb."""
    matches = [match for name in names if (match := _CHANNEL_NUMBER.fullmatch(name.strip()))]
    numbers = [int(match["number"]) for match in matches]
    alike = len({((match["before"] or "").lower(), (match["after"] or "").lower()) for match in matches}) == 1
    return numbers if alike and len(set(numbers)) == len(names) else None


def _one_matrix(result: xr.Dataset, form: str) -> tuple[list[str], Array]:
    if any(result.sizes[key] > 1 for key in _strata(result)):
        raise InputError(
            f"--format {form} holds one R, and --by gives several. Choose one stratum with --where."
        )
    if not result.attrs["channels_named"]:
        raise InputError(
            f"--format {form} needs the instrument's channel numbers or variable names, and the input has none."
        )
    names = [str(name) for name in result["channel"].values]
    return names, result["R"].values.reshape(len(names), -1)


def write_gsi(result: xr.Dataset, path: Path) -> None:
    """GSI's Rcov: three Fortran records, little-endian, with channel numbers as GSI reads them since October 2021."""
    names, R = _one_matrix(result, "gsi")
    if (numbers := channel_numbers(names)) is None:
        raise InputError(
            f"--format gsi needs the channel numbers of one instrument, and these are {listed(names)}."
        )
    order = np.argsort(numbers)
    sizes = [len(R), max(len(R), result.attrs.get("instrument_channels", 0)), 8]
    records = np.array(sizes, "<i4"), np.array(numbers, "<i4")[order], R[np.ix_(order, order)].astype("<f8")
    with path.open("wb") as file:
        for record in records:
            length = record.nbytes.to_bytes(4, "little")
            file.write(length + record.tobytes() + length)


def write_jedi(result: xr.Dataset, path: Path) -> None:
    """The input of UFO's "cross variable covariances": by channel number, if the names are such."""
    import netCDF4

    names, R = _one_matrix(result, "jedi")
    with np.errstate(all="ignore"):
        R = R.astype(np.float32)
        C = R / np.outer(*[np.sqrt(np.diag(R))] * 2)
    if not np.isfinite(C).all() or np.linalg.eigvalsh(C.astype(float))[0] < len(R) * np.finfo(np.float32).eps:
        raise InputError(
            "R is not positive definite in the single precision that JEDI reads. Give --max-condition."
        )
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({name: value for name, value in result.attrs.items() if name != "Conventions"})
        if numbers := channel_numbers(names):
            dim = file.createDimension("nchannels", len(R)).name
            file.createVariable("channels", "i4", (dim,))[:] = numbers
        else:
            dim = file.createDimension("nvars", len(R)).name
            file.createVariable("variables", str, (dim,))[:] = np.array(names, dtype=object)
        file.createVariable("obserror_covariances", "f4", (dim, dim))[:] = R


WRITERS = {"netcdf": write_netcdf, "csv": write_csv, "jedi": write_jedi, "gsi": write_gsi}
