"""Render a figure or some tables from results."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import xarray as xr

from obscov.files import netcdf
from obscov.study.job import Job, run
from obscov.study.params.render import Render


def current(optional: dict[str, dict[str, Any]]) -> Iterator[xr.Dataset]:
    """Those of an optional target's results that exist, and were made with the settings of this config."""
    for path, settings in optional.items():
        if Path(path).exists():
            data = netcdf.read(path)
            stored = json.loads(data.attrs["config"])
            if all(stored.get(key) == value for key, value in json.loads(json.dumps(settings)).items()):
                yield data


def main(job: Job) -> None:
    params = job.params(Render)
    results = [job.read(name) for name in params.inputs]
    if params.optional is not None:
        results.append(list(current(params.optional)))
    make = partial(resolve_name(params.function), *results, **params.options)
    resolve_name(params.writer)(make, [Path(path) for path in job.output])


if __name__ == "__main__":
    run(main, globals()["snakemake"])
