"""Draw the parameters of the true R of each series of one split."""

from obscov.study.job import job

from collections.abc import Iterator

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import blocks
from obscov.covariance import parse_family
from obscov.covariance.family import Family
from obscov.io.store import variable
from obscov.seeds import Seeds
from obscov.study.twin import numbered

snakemake: Snakemake


def covariances(family: Family, seeds: Seeds, split: str, series: int) -> Iterator[xr.Dataset]:
    for block in blocks(range(series), 1000):
        drawn = np.array([family.draw(rng) for rng in seeds.streams(f"{split} covariances", block)])
        parameters = variable("series parameter", drawn, "parameters of the true R")
        yield xr.Dataset({"parameters": parameters}, {**numbered(block), "parameter": list(family.groups)})


if __name__ == "__main__":
    with job(snakemake) as run:
        family, seeds = parse_family(run.params.covariance), Seeds(run.params.seed, run.params.experiment)
        run.write(covariances(family, seeds, run.params.split, run.params.series))
