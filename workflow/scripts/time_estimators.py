"""Measure the CPU time that each method takes to estimate R, once it is ready."""

from obscov.study.job import job

import time

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import blocks
from obscov.io.store import variable
from obscov.progress import progress
from obscov.study.trials import Trial, open_methods
from obscov.study.twin import open_twin
from obscov.twin import Twin

snakemake: Snakemake

BATCH_ROUNDS = 2  # a batch is already a mean over many series


def seconds_per_series(trial: Trial, twin: Twin, series: range) -> float:
    y = twin.observations(series, trial.last_step)
    start = time.process_time()
    trial.method.fit_batch(y, trial.problem.of_batch(series))
    return (time.process_time() - start) / len(series)


def timings(trials: dict[str, Trial], twin: Twin, series: int) -> xr.Dataset:
    """Time one series at a time, and the batch that suits the method. Methods take turns, round after round.

    The first round compiles, and is not counted.
    """
    alone, batched = np.full((2, len(trials), series + 1), np.nan)
    for turn, single in enumerate(progress([range(1), *blocks(range(series), 1)], series + 1)):
        for k, trial in enumerate(trials.values()):
            alone[k, turn] = seconds_per_series(trial, twin, single)
            batch = range(len(twin))[: trial.method.batch_size(trial.problem)]
            if len(batch) == 1:
                batched[k, turn] = alone[k, turn]
            # A network compiles for each size.
            elif turn <= BATCH_ROUNDS and (turn or trial.method.trained):
                batched[k, turn] = seconds_per_series(trial, twin, batch)
    return xr.Dataset(
        {
            "seconds": variable("method series", alone[:, 1:], "CPU time to estimate R for one series", "s"),
            "batch_seconds": variable("method series", batched[:, 1:], "the same per series of a batch", "s"),
        },
        {"method": np.array(list(trials), object)},
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        twin = open_twin(run)
        run.write(timings(open_methods(run, twin), twin, run.params.series))
