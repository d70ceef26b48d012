"""Generate the observations of the series that are assimilated."""

from obscov.study.job import job

from collections.abc import Iterator

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import variable
from obscov.study.twin import in_blocks, numbered, open_twin
from obscov.twin import Twin

snakemake: Snakemake


def observations(twin: Twin, series: int) -> Iterator[xr.Dataset]:
    steps = twin.system.steps
    for block in in_blocks(series, steps * twin.channels):
        y = variable("series step channel", twin.observations(block, steps), "observation")
        yield xr.Dataset({"y": y}, numbered(block) | {"step": np.arange(1, steps + 1, dtype=np.int32)})


if __name__ == "__main__":
    with job(snakemake) as run:
        run.write(observations(open_twin(run), run.params.series))
