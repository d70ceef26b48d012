"""Write the filter's error on outside benchmarks, beside the published one."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import write_table

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        cases = read(run.input.validation)
        rows = cases[["reference"]].assign(value=cases["score"].mean("run")).to_dataframe().reset_index()
        write_table(run.output, rows, snakemake.params.caption)
