"""The relative error of each method in each regime, with intervals."""

from obscov.scores.intervals import Bootstrap
from obscov.scores.side_studies import regime_scores
from obscov.study.job import Job, run
from obscov.study.params.summary import ScoreRegimes


def main(job: Job) -> None:
    params = job.params(ScoreRegimes)
    job.write(regime_scores(job.read("cases"), Bootstrap(params.seed, params.resamples)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
