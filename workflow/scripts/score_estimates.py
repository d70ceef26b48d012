"""Score how well each method of one experiment estimates R."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.covariance import parse_family
from obscov.io.store import read
from obscov.study.scores.estimation import estimation_scores
from obscov.study.scores.intervals import Bootstrap

snakemake: Snakemake


if __name__ == "__main__":
    with job(snakemake) as run:
        shards = {name: list(map(run.open, run.input[f"shards_{name}"])) for name in run.params.runs}
        scores = estimation_scores(
            shards,
            run.params.methods,
            run.open(run.input.test_covariances),
            read(run.input.floor),
            parse_family(run.params.covariance),
            run.params.parameters,
            Bootstrap(run.params.seed, run.params.resamples),
        )
        run.write(scores)
