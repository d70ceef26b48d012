"""The assimilation scores of one experiment, with intervals."""

from itertools import islice

from obscov.files.netcdf import open_lazily
from obscov.scores.intervals import Bootstrap
from obscov.scores.summaries import assimilation_scores
from obscov.study.job import Job, run
from obscov.study.params.summary import Score


def main(job: Job) -> None:
    params = job.params(Score)
    shards = map(open_lazily, job.files("runs"))
    runs = {method: list(islice(shards, count)) for method, count in params.shards}
    job.write(assimilation_scores(runs, params.variables, Bootstrap(params.seed, params.resamples)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
