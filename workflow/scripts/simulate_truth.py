"""The true trajectories of one split."""

from obscov.enkf.setup import Noise
from obscov.study.job import Job, run
from obscov.study.stages.simulate import truth
from obscov.systems.registry import parse_system


def main(job: Job) -> None:
    noise = (Noise(**job["noise"]["Q"]), job["noise"]["interval"]) if job["noise"] else None
    job.write(truth(parse_system(job["system"]), job.seeds, job["split"], job["series"], noise))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
