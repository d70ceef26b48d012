"""How well each method of one experiment estimates R."""

from itertools import islice

from obscov.files.netcdf import open_lazily, read
from obscov.scores.intervals import Bootstrap
from obscov.scores.summaries import estimation_scores
from obscov.study.job import Job, run
from obscov.study.params.summary import ScoreEstimates


def main(job: Job) -> None:
    params = job.params(ScoreEstimates)
    shards = map(open_lazily, job.files("estimates"))
    runs = {method.name: list(islice(shards, method.shards)) for method in params.methods}
    truth, floors = open_lazily(job.input.covariances), read(job.input.floor)
    family, bootstrap = params.covariance, Bootstrap(params.seed, params.resamples)
    job.write(
        estimation_scores(
            runs, [vars(one) for one in params.methods], truth, floors, family, params.parameters, bootstrap
        )
    )


if __name__ == "__main__":
    run(main, globals()["snakemake"])
