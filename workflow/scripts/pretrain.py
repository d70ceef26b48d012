"""Train the pretrained network on the simulated prior."""

from obscov.study.job import job

import numpy as np
from snakemake.iocontainers import Snakemake

from obscov.atomic import atomic
from obscov.networks.pretrained.training import Examples, train
from obscov.seeds import Seeds

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run:
        shards = (Examples(*(run.open(path)[name].values for name in Examples._fields)) for path in run.input)
        weights = train(shards, run.params.updates, Seeds(run.params.seed, "prior").stream("training"))
        with atomic(run.output[0]) as partial:
            np.savez(partial, allow_pickle=False, **weights)
