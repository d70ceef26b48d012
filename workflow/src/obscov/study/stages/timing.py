"""The CPU time that each method takes to estimate R, once it is ready."""

import time

import numpy as np
import xarray as xr

from obscov.files.netcdf import variable
from obscov.progress import progress
from obscov.study.stages.estimate import Method
from obscov.twin import blocks

BATCH_ROUNDS = 2  # a batch is already a mean over many series


def _seconds_per_series(method: Method, series: range) -> float:
    y = method.observations(series)
    start = time.process_time()
    method.procedure.run(series, y)
    return (time.process_time() - start) / len(series)


def timings(methods: dict[str, Method], series: int) -> xr.Dataset:
    """For one series at a time, and for the batch that suits the method. Methods take turns, round after round.

    The first round compiles, and is not counted.
    """
    taken = np.full((2, len(methods), series + 1), np.nan)
    for turn, one in enumerate(progress([range(1), *blocks(range(series), 1)], series + 1)):
        for k, method in enumerate(methods.values()):
            taken[0, k, turn] = _seconds_per_series(method, one)
            batch = range(len(method.twin))[: method.procedure.batch_size]
            if len(batch) == 1:
                taken[1, k, turn] = taken[0, k, turn]
            # A network compiles for each size.
            elif turn <= BATCH_ROUNDS and (turn or method.estimator.trained):
                taken[1, k, turn] = _seconds_per_series(method, batch)
    return xr.Dataset(
        {
            "seconds": variable(
                "method series", taken[0, :, 1:], "CPU time to estimate R for one series", "s"
            ),
            "batch_seconds": variable(
                "method series", taken[1, :, 1:], "the same per series of a batch", "s"
            ),
        },
        {"method": np.array(list(methods), object)},
    )
