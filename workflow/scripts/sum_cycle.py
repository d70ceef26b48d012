"""Reduce one cycle's files of departures to their sums."""

from snakemake.iocontainers import Snakemake

import obscov
from obscov.study.job import job

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        obscov.desroziers(list(run.input), sums=run.output.sums, **vars(run.params))
