"""The parameters of the true R of each series of one split."""

from collections.abc import Iterator
from typing import Self

import numpy as np
import xarray as xr

from obscov.arrays import blocks
from obscov.covariance.family import Family
from obscov.covariance.registry import AnyFamily
from obscov.io.store import variable
from obscov.seeds import Seeds
from obscov.study.plan import Plan
from obscov.study.step import Job, OfExperiment, numbered


def covariances(family: Family, seeds: Seeds, split: str, series: int) -> Iterator[xr.Dataset]:
    for block in blocks(range(series), 1000):
        drawn = np.array([family.draw(rng) for rng in seeds.streams(f"{split} covariances", block)])
        parameters = variable("series parameter", drawn, "parameters of the true R")
        yield xr.Dataset({"parameters": parameters}, {**numbered(block), "parameter": list(family.groups)})


class DrawCovariances(OfExperiment):
    seed: int
    covariance: AnyFamily
    split: str
    series: int

    @classmethod
    def planned(cls, plan: Plan, name: str, split: str) -> Self:
        family, series = plan.twin(name)["covariance"], plan[name].samples.count(split)
        if split == "test" and plan[name].shift.variance:
            family = family.model_copy(update={"variance": plan[name].shift.variance})
        return cls(
            experiment=plan.origin(name), seed=plan.config.seed, covariance=family, split=split, series=series
        )

    def run(self, job: Job) -> None:
        job.write(covariances(self.covariance, Seeds(self.seed, self.experiment), self.split, self.series))
