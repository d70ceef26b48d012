"""The observations of the series that are assimilated."""

from collections.abc import Iterator
from typing import Self

import numpy as np
import xarray as xr

from obscov.arrays import blocks
from obscov.io.store import variable
from obscov.progress import progress
from obscov.study.plan import Plan
from obscov.study.splits import OnTwin
from obscov.study.step import Job, numbered
from obscov.twin import Twin

BLOCK_VALUES = 2**21


def observations(twin: Twin, series: int) -> Iterator[xr.Dataset]:
    steps = twin.system.steps
    for block in progress(blocks(range(series), max(1, BLOCK_VALUES // (steps * twin.channels))), series):
        y = variable("series step channel", twin.observations(block, steps), "observation")
        yield xr.Dataset({"y": y}, numbered(block) | {"step": np.arange(1, steps + 1, dtype=np.int32)})


class GenerateObservations(OnTwin):
    series: int

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        return cls(**plan.twin(name, "test"), series=plan[name].samples.count("assimilate"))

    def run(self, job: Job) -> None:
        job.write(observations(self.twin(), self.series))
