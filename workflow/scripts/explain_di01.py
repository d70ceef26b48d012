"""DI01 from starts of different shape."""

from obscov.estimators.di01 import DI01
from obscov.scores.intervals import Bootstrap
from obscov.study.job import Job, run
from obscov.study.params.methods import ExplainDI01
from obscov.study.stages.controls import di01_starts
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    params = job.params(ExplainDI01)
    assert isinstance(params.estimator, DI01)
    bootstrap = Bootstrap(params.seed, params.resamples)
    job.write(
        di01_starts(open_twin(job, params), params.assimilation, params.estimator, params.series, bootstrap)
    )


if __name__ == "__main__":
    run(main, globals()["snakemake"])
