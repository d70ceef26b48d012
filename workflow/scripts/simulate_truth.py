"""The true trajectories of one split."""

from obscov.study.job import Job, run
from obscov.study.params.data import SimulateTruth
from obscov.study.stages.simulate import truth


def main(job: Job) -> None:
    params = job.params(SimulateTruth)
    noise = (params.noise.Q, params.noise.interval) if params.noise else None
    job.write(truth(params.system, params.seeds, params.split, params.series, noise))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
