"""Write how often R was repaired, and how often a filter diverged."""

from obscov.study.job import job

import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import by_experiment, write_table

snakemake: Snakemake


def counts(estimation: xr.Dataset, assimilation: xr.Dataset) -> xr.Dataset:
    columns = {
        "estimated": estimation["n"] * estimation["repeats"],
        "repaired": estimation["repaired"],
        "tuning_diverged": estimation["diverged"],
        "assimilated": assimilation["n"] * assimilation["repeats"],
        "diverged": assimilation["diverged"],
    }
    methods = assimilation.indexes["method"].union(estimation.indexes["method"], sort=False)
    filled = {name: column.reindex({"method": methods}, fill_value=0) for name, column in columns.items()}
    return xr.Dataset(filled, attrs=assimilation.attrs)


if __name__ == "__main__":
    with job(snakemake) as run:
        results = map(counts, map(read, run.input.estimation), map(read, run.input.assimilation))
        write_table(run.output, by_experiment(results, "method"), snakemake.params.caption)
