"""Assimilate with multiples of the true R."""

from obscov.scores.intervals import Bootstrap
from obscov.study.job import Job, run
from obscov.study.params.data import ScaleTrueR
from obscov.study.stages.controls import scaling
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    params = job.params(ScaleTrueR)
    settings, bootstrap = params.assimilation, Bootstrap(params.seed, params.resamples)
    scores = scaling(open_twin(job, params), settings, params.factors, params.series, bootstrap)
    job.write(scores.assign_attrs(consistent=int(params.consistent)))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
