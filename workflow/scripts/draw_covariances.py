"""The parameters of the true R of each series of one split."""

from obscov.study.job import Job, run
from obscov.study.params.data import DrawCovariances
from obscov.study.stages.simulate import covariances


def main(job: Job) -> None:
    params = job.params(DrawCovariances)
    job.write(covariances(params.covariance, params.seeds, params.split, params.series))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
