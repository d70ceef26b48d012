"""Assimilate with multiples of the true R."""

from obscov.enkf.setup import Assimilation
from obscov.scores.intervals import Bootstrap
from obscov.study.job import Job, run
from obscov.study.stages.controls import scaling
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    settings, bootstrap = Assimilation(**job["assimilation"]), Bootstrap(job["seed"], job["resamples"])
    scores = scaling(open_twin(job), settings, job["factors"], job["series"], bootstrap)
    job.write(scores.assign_attrs(consistent=int(job["consistent"])))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
