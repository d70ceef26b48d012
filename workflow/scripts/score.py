"""Score the assimilations of one experiment, with intervals."""

from obscov.study.job import job

from collections.abc import Mapping

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.io.store import variable
from obscov.study.intervals import (
    Bootstrap,
    Shards,
    by_method,
    joined,
    per_series,
    stack_methods,
    with_bounds,
)
from obscov.study.names import METRICS, TRUE_R

snakemake: Snakemake


def shown_and_mean(shards: Shards, shown: list[int]) -> Array:
    """Scores (series, metric, variable) of the variables shown, and last the mean over all variables."""
    scores = (shard["score"].values for shard in shards)
    return np.concatenate([np.dstack([score[:, :, shown], score.mean(axis=2)]) for score in scores])


def assimilation_scores(runs: Mapping[str, Shards], shown: list[int], bootstrap: Bootstrap) -> xr.Dataset:
    """Each method's mean scores, and their paired difference from those with the true R."""
    with_true_R = shown_and_mean(runs[TRUE_R], shown)
    methods = {}
    for method, repeats in by_method(runs).items():
        scores = [shown_and_mean(shards, shown) for shards in repeats]
        series, diverged = len(scores[0]), np.sum(joined(repeats, "diverged"))
        curves = [np.sum([shard["curve"].values[:, shown] for shard in shards], axis=0) for shards in repeats]
        difference = bootstrap.difference(scores, with_true_R)
        overall = [score[:, :, -1] for score in scores]
        methods[method] = xr.Dataset(
            {
                **with_bounds("value", "metric variable", bootstrap.mean(scores), "mean score"),
                **with_bounds("difference", "metric variable", difference, "paired share above the true R's"),
                "n": variable("", np.int32(series), "series assimilated"),
                "diverged": variable("", np.int32(diverged), "series whose filter diverged"),
                **per_series("per_series", "series metric", overall, "score, averaged over all variables"),
                "curve": variable("step shown", np.mean(curves, 0) / series, "the paper's normalised error"),
            }
        )
    names = [f"x{index}" for index in shown]
    return stack_methods(methods).assign_coords(
        metric=list(METRICS), variable=[*names, "mean"], shown=names, step=runs[TRUE_R][0]["step"].values
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        shards = {name: list(map(run.open, run.input[f"shards_{name}"])) for name in run.params.runs}
        bootstrap = Bootstrap(run.params.seed, run.params.resamples)
        run.write(assimilation_scores(shards, run.params.variables, bootstrap))
