"""DI01 from starts of different shape."""

from obscov.enkf.setup import Assimilation
from obscov.estimators.di01 import DI01
from obscov.scores.intervals import Bootstrap
from obscov.study.job import Job, run
from obscov.study.stages.controls import di01_starts
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    settings, bootstrap = Assimilation(**job["assimilation"]), Bootstrap(job["seed"], job["resamples"])
    job.write(di01_starts(open_twin(job), settings, DI01(**job["estimator"]), job["series"], bootstrap))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
