"""Score a sweep's points, and pair each with the point at the experiment's own value."""

from obscov.study.job import job

import json
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.io.store import read, variable
from obscov.study.scores.intervals import Bootstrap, Interval
from obscov.study.scores.names import METRICS, TRUE_R
from obscov.study.scores.summaries import repeats_of, with_bounds

snakemake: Snakemake

ERROR = "relative_error"
NO_INTERVAL = Interval(*np.full(3, np.nan))
# By method and metric, the score of each series, for each repeat.
Scores = dict[tuple[str, str], list[Array]]


def per_series(estimation: xr.Dataset, assimilation: xr.Dataset) -> Scores:
    """Collect one point's scores. The error of R is over the mean norm of the true R."""
    scores = {}
    for method in estimation["method"].values:
        errors = repeats_of(estimation, "error", method=method)
        norm = np.mean(errors) / float(estimation[ERROR].sel({"method": method}))
        scores[method, ERROR] = [error / norm for error in errors]
    for method, metric in product(assimilation["method"].values, METRICS):
        scores[method, metric] = repeats_of(assimilation, "per_series", method=method, metric=metric)
    return scores


def sweep_scores(
    points: list[Scores], labels: list[str], reference: Scores, bootstrap: Bootstrap
) -> xr.Dataset:
    """Make one row for each point, method and metric."""

    def against(scores: list[Array], others: list[Array] | None) -> Interval:
        return bootstrap.difference(scores, others) if others else NO_INTERVAL

    def column(values: Iterable[Any], dtype: type, long_name: str) -> xr.Variable:
        return variable("row", np.array(list(values), dtype), long_name)

    rows = []
    for label, point in zip(labels, points, strict=True):
        for (method, metric), scores in point.items():
            change = against(scores, reference.get((method, metric)))
            excess = against(scores, point.get((TRUE_R, metric)))
            rows.append(
                (label, method, metric, bootstrap.mean(scores), change, excess, len(scores[0]), len(scores))
            )
    values, methods, metrics, means, changes, excesses, series, repeats = zip(*rows, strict=True)
    return xr.Dataset(
        {
            "value": column(values, object, "value of the key"),
            "method": column(methods, object, "method"),
            "metric": column(metrics, object, "score"),
            **with_bounds("score", "row", means, "mean score"),
            **with_bounds(
                "change", "row", changes, "paired share above the same method's score at the reference"
            ),
            **with_bounds(
                "above_true_r", "row", excesses, "paired share above the true R's score at the same value"
            ),
            "n": column(series, np.int32, "series"),
            "repeats": column(repeats, np.int32, "trainings, from as many seeds"),
        }
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        points = list(map(per_series, map(read, run.input.estimation), map(read, run.input.assimilation)))
        labels = [value if isinstance(value, str) else json.dumps(value) for value in run.params.values]
        reference, bootstrap = run.params.reference, Bootstrap(run.params.seed, run.params.resamples)
        scores = sweep_scores(points, labels, points[reference], bootstrap)
        run.write(scores.assign_attrs(key=run.params.key, reference=labels[reference]))
