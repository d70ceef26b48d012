"""DI01 from starts of different shape."""

from typing import Self

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.filters.setup import Assimilation
from obscov.io.store import variable
from obscov.methods import untuned
from obscov.methods.di01 import DI01
from obscov.methods.prior_mean import mean_covariance
from obscov.methods.registry import AnyEstimator
from obscov.study.plan import Plan
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.metrics import scored_pass
from obscov.study.scores.names import METRICS
from obscov.study.scores.summaries import with_bounds
from obscov.study.splits import OnTwin
from obscov.study.step import Job
from obscov.twin import Twin
from obscov.twin.blind import problem_of
from obscov.twin.filters import Filters

STARTS = ("random", "diagonal", "prior_mean", "true_shape")
USES = ("start", "R", "R_and_B")


def _size(R: Array) -> Array:
    return variances(R).mean(axis=1)


def likeliest_size(shape: Array, R: Array) -> Array:
    """The mean variance of the multiple of `shape` under which errors of covariance R are likeliest.

    It equals R's own only if the shapes agree: errors where `shape` expects almost none inflate it without bound.
    """
    return _size(shape) * _size(np.linalg.solve(shape, R))


def di01_starts(
    twin: Twin, settings: Assimilation, method: DI01, series: int, bootstrap: Bootstrap
) -> xr.Dataset:
    """DI01 from starts of different shape, and the assimilation with each start, with its R, and with R and B."""
    own, final = Filters(twin, method.own_filter(settings)), Filters(twin, settings)
    problem = problem_of(twin)
    mean = mean_covariance(twin.family, problem.streams.prior())
    sizes, scores, reference = [], [], []
    for batch, y in own.batches(range(series)):
        tuning, filter = own(batch, y), final(batch, y)
        true, drawn = twin.true_R(batch), untuned.drawn(problem, batch).R
        right = true * (_size(drawn) / _size(true))[:, None, None]
        reference.append(scored_pass(twin, filter, batch, true).scores().mean(axis=2))
        sized, scored = [], []
        for start in (drawn, drawn * np.eye(len(mean)), np.broadcast_to(mean, true.shape), right):
            R, b, *_ = method.iterate(tuning, start, twin.family)
            sized.append(np.stack([likeliest_size(start, true), _size(R)]) / _size(true))
            uses = ((start, None), (R, None), (R, b))
            scored.append([scored_pass(twin, filter, batch, *use).scores().mean(axis=2) for use in uses])
        sizes.append(sized)
        scores.append(scored)
    expected, found = np.concatenate(sizes, axis=2).swapaxes(0, 1)
    every = np.moveaxis(np.concatenate(scores, axis=2), 2, 0)
    against = np.broadcast_to(np.concatenate(reference)[:, None, None], every.shape)
    differences = [bootstrap.difference(every[:, k], against[:, k]) for k in range(len(STARTS))]
    return xr.Dataset(
        {
            "expected": variable(
                "start series", expected, "likeliest mean variance for the start, over the true"
            ),
            "found": variable("start series", found, "DI01's mean variance, over the true"),
            **with_bounds(
                "difference", "start use metric", differences, "paired share above the true R's score"
            ),
        },
        {"start": list(STARTS), "use": list(USES), "metric": list(METRICS)},
    )


class ExplainDI01(OnTwin):
    method: AnyEstimator
    assimilation: Assimilation
    series: int
    bootstrap: Bootstrap

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        return cls(
            **plan.twin(name, "test"),
            method=plan[name].estimators[plan[name].shown_di01 or ""],
            assimilation=plan[name].assimilation,
            series=plan[name].samples.count("controls"),
            bootstrap=plan.bootstrap,
        )

    def run(self, job: Job) -> None:
        assert isinstance(self.method, DI01)
        job.write(di01_starts(self.twin(), self.assimilation, self.method, self.series, self.bootstrap))
