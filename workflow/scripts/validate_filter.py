"""The filter's scores on outside benchmarks."""

from obscov.study.job import Job, run
from obscov.study.params.summary import ValidateFilter
from obscov.study.stages.validate import validate


def main(job: Job) -> None:
    params = job.params(ValidateFilter)
    job.write(validate(params.seed, params.runs))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
