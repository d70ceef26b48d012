"""The online time of each method for one series and in a batch, on one thread."""

from obscov.study.job import Job, run
from obscov.study.params.methods import RunMethods
from obscov.study.stages.estimate import open_method
from obscov.study.stages.simulate import open_twin
from obscov.study.stages.timing import timings


def main(job: Job) -> None:
    params = job.params(RunMethods)
    twin = open_twin(job, params)
    job.write(
        timings({name: open_method(job, params, name, twin) for name in params.estimators}, params.series)
    )


if __name__ == "__main__":
    run(main, globals()["snakemake"], threads=1)
