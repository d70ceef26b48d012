"""The floor on the observations that each method sees."""

from obscov.study.job import Job, run
from obscov.study.params.data import EstimateFloor
from obscov.study.stages.floor import floors
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    params = job.params(EstimateFloor)
    job.write(floors(open_twin(job, params), params.views, params.series))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
