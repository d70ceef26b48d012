"""The files from which GSI and JEDI read the covariances between channels."""

from pathlib import Path

import numpy as np
import xarray as xr

from obscov.errors import InputError
from obscov.result.handover.labels import one_matrix


def write_gsi(result: xr.Dataset, path: Path) -> None:
    """GSI's Rcov: three Fortran records, little-endian, with channel numbers as GSI reads them since October 2021."""
    _, numbers, R = one_matrix(result, "gsi")
    if (total := result.attrs.get("instrument_channels", 0)) < len(R):
        found = f"{total} is fewer than the {len(R)} of R" if total else "the input does not say"
        raise InputError(
            f"--format gsi needs the number of all the instrument's channels in satinfo, used or not, and {found}. "
            "With too few, GSI writes out of bounds. Give it with --total-channels."
        )
    order, sizes = np.argsort(numbers or []), [len(R), total, 8]
    records = np.array(sizes, "<i4"), np.array(numbers, "<i4")[order], R[np.ix_(order, order)].astype("<f8")
    with path.open("wb") as file:
        for record in records:
            length = record.nbytes.to_bytes(4, "little")
            file.write(length + record.tobytes() + length)


def write_jedi(result: xr.Dataset, path: Path) -> list[str]:
    """The input of UFO's "cross variable covariances". It returns what the user should know about the file."""
    import netCDF4

    _, numbers, R = one_matrix(result, "jedi")
    with np.errstate(all="ignore"):
        R = R.astype(np.float32)
        C = R / np.outer(*[np.sqrt(np.diag(R))] * 2)
    if not np.isfinite(C).all() or np.linalg.eigvalsh(C.astype(float))[0] < len(R) * np.finfo(np.float32).eps:
        raise InputError(
            "R is not positive definite in the single precision that JEDI reads. Give --max-condition."
        )
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({name: value for name, value in result.attrs.items() if name != "Conventions"})
        if numbers:
            dim = file.createDimension("nchannels", len(R)).name
            file.createVariable("channels", "i4", (dim,))[:] = numbers
        else:
            dim = file.createDimension("nvars", len(R)).name
            file.createVariable("variables", str, (dim,))[:] = result["channel"].values.astype(object)
        file.createVariable("obserror_covariances", "f4", (dim, dim))[:] = R
    unchanged = "" if np.count_nonzero(R) > len(R) else " This R has none, so the file changes nothing."
    return [
        f"JEDI takes only the correlations from this file.{unchanged} --format yaml writes the standard deviations."
    ]
