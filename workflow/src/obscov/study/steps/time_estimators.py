"""The CPU time that each method takes to estimate R, once it is ready."""

import time
from typing import Self

import numpy as np
import xarray as xr

from obscov.arrays import blocks
from obscov.io.store import variable
from obscov.progress import progress
from obscov.study.plan import Plan
from obscov.study.runner import Entrant, Runner
from obscov.study.splits import OnTwin
from obscov.study.step import Job

BATCH_ROUNDS = 2  # a batch is already a mean over many series


def _seconds_per_series(runner: Runner, series: range) -> float:
    y = runner.observations(series)
    start = time.process_time()
    runner.procedure.run(series, y)
    return (time.process_time() - start) / len(series)


def timings(runners: dict[str, Runner], series: int) -> xr.Dataset:
    """For one series at a time, and for the batch that suits the method. Methods take turns, round after round.

    The first round compiles, and is not counted.
    """
    taken = np.full((2, len(runners), series + 1), np.nan)
    for turn, single in enumerate(progress([range(1), *blocks(range(series), 1)], series + 1)):
        for k, runner in enumerate(runners.values()):
            taken[0, k, turn] = _seconds_per_series(runner, single)
            batch = range(len(runner.twin))[: runner.procedure.batch_size]
            if len(batch) == 1:
                taken[1, k, turn] = taken[0, k, turn]
            # A network compiles for each size.
            elif turn <= BATCH_ROUNDS and (turn or runner.method.trained):
                taken[1, k, turn] = _seconds_per_series(runner, batch)
    return xr.Dataset(
        {
            "seconds": variable(
                "method series", taken[0, :, 1:], "CPU time to estimate R for one series", "s"
            ),
            "batch_seconds": variable(
                "method series", taken[1, :, 1:], "the same per series of a batch", "s"
            ),
        },
        {"method": np.array(list(runners), object)},
    )


class TimeEstimators(OnTwin):
    entrants: dict[str, Entrant]
    series: int

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        timed = {
            method: plan.entrant(name, method) for method, view in plan[name].views.items() if view.last_step
        }
        return cls(**plan.twin(name, "test"), entrants=timed, series=plan[name].samples.count("timing"))

    def run(self, job: Job) -> None:
        twin = self.twin()
        job.write(
            timings({name: Runner(entrant, twin) for name, entrant in self.entrants.items()}, self.series)
        )
