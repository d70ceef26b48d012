"""Reduce one cycle's files of departures to their sums."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

import obscov

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        obscov.desroziers(list(run.input), sums=run.output.sums, **vars(run.params))
