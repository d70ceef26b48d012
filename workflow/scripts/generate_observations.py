"""The observations of the series that are assimilated."""

from obscov.study.job import Job, run
from obscov.study.params.data import GenerateObservations
from obscov.study.stages.simulate import observations, open_twin


def main(job: Job) -> None:
    params = job.params(GenerateObservations)
    job.write(observations(open_twin(job, params), params.series))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
