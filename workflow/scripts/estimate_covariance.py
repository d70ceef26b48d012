"""Estimate R for one shard of the test series. The method's `fit_batch` is in obscov/methods/<kind>.py."""

from obscov.study.job import job

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import variable
from obscov.study.trials import compare_with_truth, open_method
from obscov.study.twin import open_twin

snakemake: Snakemake


if __name__ == "__main__":
    with job(snakemake) as run:
        twin, shard = open_twin(run), range(*run.params.shard)
        method, problem, last_step = open_method(run.params.method, twin, run.input.network, run.input.tuning)
        errors, matrices = [], []
        for batch, y in twin.batches(shard, method.batch_size(problem), last_step):
            estimate = method.fit_batch(y, problem.of_batch(batch))
            errors.append(compare_with_truth(estimate, twin, batch))
            # Only the series that are assimilated need their matrices.
            matrices.append(estimate.R[: max(0, run.params.kept - batch.start)].copy())
        R = variable("kept row column", np.concatenate(matrices), "estimate of R for the first series")
        run.write(xr.concat(errors, "series").assign(R=R))
