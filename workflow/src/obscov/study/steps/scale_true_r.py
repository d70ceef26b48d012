"""Assimilate with multiples of the true R, to show what a score responds to."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import xarray as xr

from obscov.filters.setup import Assimilation
from obscov.study.plan import Plan
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.metrics import scored_pass
from obscov.study.scores.names import METRICS
from obscov.study.scores.summaries import with_bounds
from obscov.study.splits import OnTwin
from obscov.study.step import Job
from obscov.twin import Twin
from obscov.twin.filters import Filters


def scaling(
    twin: Twin, settings: Assimilation, factors: Sequence[float], series: int, bootstrap: Bootstrap
) -> xr.Dataset:
    """The scores with the true R times each factor, one of which is 1."""
    filters, batches = Filters(twin, settings), []
    for batch, y in filters.batches(range(series)):
        filter, R = filters(batch, y), twin.true_R(batch)
        batches.append([scored_pass(twin, filter, batch, k * R).scores().mean(axis=2) for k in factors])
    scores = np.concatenate(batches, axis=1)
    differences = [bootstrap.difference(scaled, scores[factors.index(1)]) for scaled in scores]
    return xr.Dataset(
        {
            **with_bounds("value", "factor metric", list(map(bootstrap.mean, scores)), "mean score"),
            **with_bounds("difference", "factor metric", differences, "paired share above the true R's"),
        },
        {"factor": np.array(factors, float), "metric": list(METRICS)},
        {"series": series},
    )


class ScaleTrueR(OnTwin):
    assimilation: Assimilation
    factors: list[float]
    series: int
    consistent: bool
    bootstrap: Bootstrap

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        return cls(
            **plan.twin(name, "test"),
            assimilation=plan[name].assimilation,
            factors=sorted({1.0, *plan[name].scaling}),
            series=plan[name].samples.count("controls"),
            consistent=plan[name].consistent,
            bootstrap=plan.bootstrap,
        )

    def run(self, job: Job) -> None:
        scores = scaling(self.twin(), self.assimilation, self.factors, self.series, self.bootstrap)
        job.write(scores.assign_attrs(consistent=int(self.consistent)))
