"""An experiment's assimilation scores as one Dataset, and the parts that such Datasets are made of."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.io.store import variable
from obscov.study.scores.intervals import Bootstrap, Interval
from obscov.study.scores.names import METRICS, TRUE_R, split_run

Shards = Sequence[xr.Dataset]


def with_bounds(
    name: str, dims: str, intervals: Interval | Sequence[Interval], long_name: str
) -> dict[str, xr.Variable]:
    """A statistic, or a list of them, with the limits as `<name>_low` and `<name>_high`."""
    value, low, high = intervals if isinstance(intervals, Interval) else np.stack(intervals, axis=1)
    return {
        name: variable(dims, value, long_name),
        f"{name}_low": variable(dims, low, f"{long_name}: lower end of the 95% interval"),
        f"{name}_high": variable(dims, high, f"{long_name}: upper end of the 95% interval"),
    }


def by_method(runs: Mapping[str, Shards]) -> dict[str, list[Shards]]:
    """Group the runs into each method's repeats."""
    methods: dict[str, list[Shards]] = {}
    for run, shards in runs.items():
        methods.setdefault(split_run(run)[0], []).append(shards)
    return methods


def joined(repeats: Iterable[Shards], name: str, **selection: Any) -> list[Array]:
    """One variable over all series, for each repeat."""
    return [np.concatenate([shard[name].sel(selection).values for shard in shards]) for shards in repeats]


def per_series(name: str, dims: str, repeats: list[Array], long_name: str) -> dict[str, xr.Variable]:
    """The mean over the repeats, and each of them as `<name>_by_repeat`."""
    return {
        name: variable(dims, np.mean(repeats, axis=0), long_name),
        f"{name}_by_repeat": variable(f"repeat {dims}", np.array(repeats), long_name),
    }


def stack_methods(methods: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Stack the methods' scores. NaN marks the series and the repeats that a method lacks."""
    numbered = [
        scores.assign_coords(series=range(scores.sizes["series"]), repeat=range(scores.sizes["repeat"]))
        for scores in methods.values()
    ]
    stacked = xr.concat(numbered, "method", data_vars="all", join="outer").drop_vars(["series", "repeat"])
    stacked["method"] = list(methods)
    repeats = np.array([scores.sizes["repeat"] for scores in numbered], np.int32)
    stacked["repeats"] = variable("method", repeats, "trainings, from as many seeds")
    return stacked if repeats.max() > 1 else stacked.drop_dims("repeat")


def repeats_of(scores: xr.Dataset, name: str, **selection: str) -> list[Array]:
    """One method's values of every series that it was run on, for each of its repeats."""
    rows = np.atleast_2d(scores.get(f"{name}_by_repeat", scores[name]).sel(selection).values)
    return [row[~np.isnan(row)] for row in rows if not np.isnan(row).all()]


def preparation_seconds(
    runs: Iterable[xr.Dataset], shared: Iterable[Sequence[str]] = ()
) -> dict[tuple[str, str], float]:
    """The CPU time of each method's tuning or first training, by experiment and method.

    Each entry of `shared` holds an experiment, a method, and the method whose training serves it.
    """
    first = (run for run in runs if not run.attrs.get("repeat"))
    seconds = {(run.experiment, run.method): float(run["cpu_seconds"].max()) for run in first}
    return seconds | {(name, method): seconds[name, trained] for name, method, trained in shared}


def _shown_and_mean(shards: Shards, shown: list[int]) -> Array:
    """Scores (series, metric, variable) of the variables shown, and last the mean over all variables."""
    scores = (shard["score"].values for shard in shards)
    return np.concatenate([np.dstack([score[:, :, shown], score.mean(axis=2)]) for score in scores])


def assimilation_scores(runs: Mapping[str, Shards], shown: list[int], bootstrap: Bootstrap) -> xr.Dataset:
    """Each method's mean scores, and their paired difference from those with the true R."""
    with_true_R = _shown_and_mean(runs[TRUE_R], shown)
    methods = {}
    for method, repeats in by_method(runs).items():
        scores = [_shown_and_mean(shards, shown) for shards in repeats]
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
