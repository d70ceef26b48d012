"""The final assimilation of one shard, with the true R or one method's estimates, or without any update."""

import numpy as np

from obscov.study.job import Job, run
from obscov.study.params.data import Assimilate
from obscov.study.stages.assimilate import assimilate, estimated
from obscov.study.stages.simulate import open_twin


def main(job: Job) -> None:
    params = job.params(Assimilate)
    twin, series = open_twin(job, params), range(params.start, params.stop)
    shards = job.read("estimates")
    # A factor of 0 on B makes the gain 0.
    own = np.full(len(series), float(params.updates))
    R, b = estimated(shards, series) if shards else (twin.true_R(series), own)
    job.write(assimilate(twin, params.assimilation, series, R, b))


if __name__ == "__main__":
    run(main, globals()["snakemake"])
