"""Choose one method's settings on validation series."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.study.trials import choose
from obscov.study.twin import open_twin

snakemake: Snakemake


if __name__ == "__main__":
    with job(snakemake) as run:
        choice = choose(run, open_twin(run, "validation"), run.params.series)
        run.write(choice.assign_attrs(method=run.wildcards.method, series=run.params.series))
