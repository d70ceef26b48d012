"""Score the assimilations of one experiment, with intervals."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.summaries import assimilation_scores

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        shards = {name: list(map(run.open, run.input[f"shards_{name}"])) for name in run.params.runs}
        bootstrap = Bootstrap(run.params.seed, run.params.resamples)
        run.write(assimilation_scores(shards, run.params.variables, bootstrap))
