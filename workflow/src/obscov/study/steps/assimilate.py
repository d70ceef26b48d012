"""The final assimilation of one shard: with the true R, with one method's estimates, or without any update."""

from typing import Self

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.filters.setup import Assimilation
from obscov.io.store import read, variable
from obscov.study.plan import Plan
from obscov.study.scores.metrics import scored_pass
from obscov.study.scores.names import FREE_RUN, METRICS
from obscov.study.splits import OnTwin
from obscov.study.step import File, Job, numbered, span
from obscov.twin import Twin
from obscov.twin.filters import Filters


def assimilate(twin: Twin, settings: Assimilation, series: range, R: Array, b: Array) -> xr.Dataset:
    filters, system = Filters(twin, settings), twin.system
    scores, diverged, curve = [], [], 0.0
    for batch, y in filters.batches(series):
        rows = slice(batch.start - series.start, batch.stop - series.start)
        scorer = scored_pass(twin, filters(batch, y), batch, R[rows], b[rows])
        scores.append(scorer.scores())
        diverged.append(scorer.diverged())
        curve = curve + scorer.curve  # type: ignore[assignment]
    return xr.Dataset(
        {
            "score": variable("series metric variable", np.concatenate(scores), "score of the ensemble"),
            "diverged": variable(
                "series", np.concatenate(diverged).astype(np.int8), "1 if the filter diverged"
            ),
            "curve": variable("step variable", np.float32(curve), "normalised error, summed over the series"),
        },
        {**numbered(series), "metric": list(METRICS), "step": np.arange(1, system.steps + 1, dtype=np.int32)},
    )


class Assimilate(OnTwin):
    assimilation: Assimilation
    shard: str
    estimates: list[File]  # the consecutive shards that cover this one; none for the true R
    updates: bool

    @classmethod
    def planned(cls, plan: Plan, name: str, method: str, shard: str) -> Self:
        control = method in plan[name].controls
        return cls(
            **plan.twin(name, "test", stored=True),
            assimilation=plan[name].assimilation,
            shard=shard,
            estimates=[] if control else plan.estimates(name, method, span(shard)),
            updates=not (control and method == FREE_RUN),
        )

    def run(self, job: Job) -> None:
        twin, series = self.twin(), span(self.shard)
        if shards := list(map(read, self.estimates)):
            first = series.start - int(shards[0]["series"][0])
            R, b = (
                np.concatenate([shard[key].values for shard in shards])[first:][: len(series)] for key in "Rb"
            )
        else:  # a factor of 0 on B makes the gain 0
            R, b = twin.true_R(series), np.full(len(series), float(self.updates))
        job.write(assimilate(twin, self.assimilation, series, R, b))
