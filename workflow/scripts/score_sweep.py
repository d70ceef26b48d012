"""Score a sweep's points, and pair each with the point at the experiment's own value."""

from obscov.study.job import job

import json
from itertools import product

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.io.store import read
from obscov.study.intervals import Bootstrap, Interval, as_dataset, repeats_of
from obscov.study.names import METRICS, TRUE_R

snakemake: Snakemake

ERROR = "relative_error"
NO_INTERVAL = Interval(*np.full(3, np.nan))
COLUMNS = {
    "value": "value of the key",
    "method": "method",
    "metric": "score",
    "score": "mean score",
    "change": "paired share above the same method's score at the reference",
    "above_true_r": "paired share above the true R's score at the same value",
    "n": "series",
    "repeats": "trainings, from as many seeds",
}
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

    rows = []
    for label, point in zip(labels, points, strict=True):
        for (method, metric), scores in point.items():
            row: dict[str, object] = {"value": label, "method": method, "metric": metric}
            row["score"] = bootstrap.mean(scores)
            row["change"] = against(scores, reference.get((method, metric)))
            row["above_true_r"] = against(scores, point.get((TRUE_R, metric)))
            rows.append(row | {"n": len(scores[0]), "repeats": len(scores)})
    return as_dataset("row", rows, COLUMNS)


if __name__ == "__main__":
    with job(snakemake) as run:
        points = list(map(per_series, map(read, run.input.estimation), map(read, run.input.assimilation)))
        labels = [value if isinstance(value, str) else json.dumps(value) for value in run.params.values]
        reference, bootstrap = run.params.reference, Bootstrap(run.params.seed, run.params.resamples)
        scores = sweep_scores(points, labels, points[reference], bootstrap)
        run.write(scores.assign_attrs(key=run.params.key, reference=labels[reference]))
