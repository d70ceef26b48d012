"""The scores of a sweep's points, each paired with those of one of them."""

import json
from collections.abc import Iterable
from itertools import product
from typing import Any, Self

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.io.store import read, variable
from obscov.study.plan import Plan
from obscov.study.scores.intervals import Bootstrap, Interval
from obscov.study.scores.names import METRICS, TRUE_R
from obscov.study.scores.summaries import repeats_of, with_bounds
from obscov.study.step import File, Job, OfExperiment
from obscov.study.sweeps import value_at

ERROR = "relative_error"
NO_INTERVAL = Interval(*np.full(3, np.nan))


def _per_series(estimation: xr.Dataset, assimilation: xr.Dataset) -> dict[tuple[str, str], list[Array]]:
    """By method and score. The error of R is over the mean norm of the true R."""
    values = {}
    for method in estimation["method"].values:
        errors = repeats_of(estimation, "error", method=method)
        norm = np.mean(errors) / float(estimation[ERROR].sel({"method": method}))
        values[method, ERROR] = [error / norm for error in errors]
    for method, metric in product(assimilation["method"].values, METRICS):
        values[method, metric] = repeats_of(assimilation, "per_series", method=method, metric=metric)
    return values


class ScoreSweep(OfExperiment):
    key: str
    values: list[Any]
    reference: int  # the position of the experiment's own value, or of the first
    estimation: list[File]
    assimilation: list[File]
    bootstrap: Bootstrap

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        sweep = plan.config.sweeps[name]
        points = {key: point.value for key, point in plan.config.points.items() if point.sweep == name}
        values, own = list(points.values()), value_at(plan[sweep.experiment], sweep.key)
        return cls(
            experiment=sweep.experiment,
            key=sweep.key,
            values=values,
            reference=values.index(own) if own in values else 0,
            estimation=[plan.file("score_estimates", point) for point in points],
            assimilation=[plan.file("score", point) for point in points],
            bootstrap=plan.bootstrap,
        )

    def run(self, job: Job) -> None:
        points = list(map(_per_series, map(read, self.estimation), map(read, self.assimilation)))
        rows = [(k, *key, values) for k, point in enumerate(points) for key, values in point.items()]

        def against(values: list[Array], reference: list[Array] | None) -> Interval:
            return self.bootstrap.difference(values, reference) if reference else NO_INTERVAL

        def column(values: Iterable[Any], dtype: type, long_name: str) -> xr.Variable:
            return variable("row", np.array(list(values), dtype), long_name)

        positions, methods, metrics, scores = zip(*rows, strict=True)
        changes = [
            against(values, points[self.reference].get((method, metric)))
            for _, method, metric, values in rows
        ]
        excesses = [against(values, points[k].get((TRUE_R, metric))) for k, _, metric, values in rows]
        texts = [value if isinstance(value, str) else json.dumps(value) for value in self.values]
        variables = {
            "value": column((texts[k] for k in positions), object, "value of the key"),
            "method": column(methods, object, "method"),
            "metric": column(metrics, object, "score"),
            **with_bounds("score", "row", list(map(self.bootstrap.mean, scores)), "mean score"),
            **with_bounds(
                "change", "row", changes, "paired share above the same method's score at the reference"
            ),
            **with_bounds(
                "above_true_r", "row", excesses, "paired share above the true R's score at the same value"
            ),
            "n": column((len(values[0]) for values in scores), np.int32, "series"),
            "repeats": column(map(len, scores), np.int32, "trainings, from as many seeds"),
        }
        job.write(xr.Dataset(variables, attrs={"key": self.key, "reference": texts[self.reference]}))
