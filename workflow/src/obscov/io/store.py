"""netCDF files that follow the CF conventions and record how they were made.

CF wants coordinate variables to be numeric, so the text labels of a dimension `d` are stored as the auxiliary
coordinate `d_name`. `read` turns them back into an index.
"""

import json
import platform
import subprocess
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from obscov.atomic import atomic
from obscov.errors import InputError

FORMAT_VERSION = 1
LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "netCDF4", "numba", "tensorflow", "keras", "snakemake")


@cache
def code_version() -> str:
    """The release, with the commit when obscov comes from a checkout or a git URL."""
    installed = metadata.distribution("obscov")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    commit = origin.get("vcs_info", {}).get("commit_id", "")[:12]
    if origin.get("dir_info", {}).get("editable"):
        describe = ["git", "--no-optional-locks", "describe", "--always", "--abbrev=12", "--dirty"]
        with suppress(OSError):
            commit = subprocess.run(
                describe, cwd=Path(__file__).parent, capture_output=True, text=True
            ).stdout
    return "+".join(filter(None, [installed.version, commit.strip()]))


@cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def stamp(title: str, config: Mapping[str, Any], seed: int | None = None) -> dict[str, Any]:
    """The global attributes of every file that obscov writes."""
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "history": f"written by obscov {code_version()}",
        "format_version": FORMAT_VERSION,
        "config": json.dumps(config, sort_keys=True, default=str),
        "code_version": code_version(),
        "library_versions": json.dumps(library_versions()),
        **({} if seed is None else {"seed": seed}),
    }


def _store(dataset: xr.Dataset, path: Path, attrs: Mapping[str, Any], unlimited: str | None = None) -> None:
    stored = dataset.drop_encoding().assign_attrs(attrs)
    for dim in map(str, dataset.indexes):
        described = {"long_name": dim.replace("_", " ")} | dataset[dim].attrs
        if dataset[dim].dtype.kind in "OUT":
            labels = (dim, np.asarray(dataset[dim].values, dtype=object), described)
            stored = stored.drop_vars(dim).assign_coords({f"{dim}_name": labels})
        else:
            stored[dim].attrs = {"units": "1"} | described
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in stored.variables}
    for name, variable in stored.data_vars.items():
        if unlimited in variable.dims:
            rows = max(1, 2**18 * variable.shape[0] // variable.size)
            encoding[name]["chunksizes"] = (min(rows, variable.shape[0]), *variable.shape[1:])
    stored.to_netcdf(
        path, engine="netcdf4", encoding=encoding, unlimited_dims=[unlimited] if unlimited else []
    )


@contextmanager
def _writing(path: str | Path) -> Iterator[Path]:
    try:
        with atomic(path) as partial:
            yield partial
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"{path} could not be written ({error}). Is the disk full?") from None


def write(dataset: xr.Dataset, path: str | Path, attrs: Mapping[str, Any]) -> None:
    with _writing(path) as partial:
        _store(dataset, partial, attrs)


def write_blocks(blocks: Iterable[xr.Dataset], path: str | Path, attrs: Mapping[str, Any]) -> None:
    """Write blocks one after another along `series`, their first dimension, holding one at a time."""
    remaining = iter(blocks)
    with _writing(path) as partial:
        _store(next(remaining), partial, attrs, unlimited="series")
        with netCDF4.Dataset(partial, "a") as file:
            for block in remaining:
                start = len(file.dimensions["series"])
                for name, variable in block.variables.items():
                    if "series" in variable.dims:
                        file[str(name)].set_var_chunk_cache(size=2**22)
                        file[str(name)][start:] = variable.values


def open_lazily(path: str | Path) -> xr.Dataset:
    """Open one of our files without reading its arrays."""
    dataset = xr.open_dataset(path, engine="netcdf4", cache=False, decode_timedelta=False)
    version = dataset.attrs.get("format_version")
    if version is None or version > FORMAT_VERSION:
        dataset.close()
        if version is None:
            raise InputError(f"{path}: has no format_version, so the obscov workflow did not write it")
        raise InputError(
            f"{path}: format version {version}, but this obscov reads up to {FORMAT_VERSION}. Upgrade obscov."
        )
    labelled = dataset.copy()
    for dim in dataset.dims:
        if f"{dim}_name" in dataset.coords:
            labels = dataset[f"{dim}_name"]
            labelled = labelled.drop_vars([labels.name]).assign_coords(
                {dim: (dim, labels.values, labels.attrs)}
            )
    labelled.set_close(dataset.close)
    return labelled


def read(path: str | Path) -> xr.Dataset:
    with open_lazily(path) as dataset:
        return dataset.load()


def variable(dims: str, values: Any, long_name: str, units: str = "1") -> xr.Variable:
    """A described variable; `dims` is separated by spaces."""
    return xr.Variable(dims.split(), values, {"long_name": long_name, "units": units})
