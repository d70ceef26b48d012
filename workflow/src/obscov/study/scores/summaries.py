"""An experiment's assimilation scores as one Dataset, and the parts that such Datasets are made of."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.io.store import variable
from obscov.study.scores.intervals import Bootstrap, Interval
from obscov.study.scores.names import METRICS, TRUE_R, split_run


def with_bounds(
    name: str, dims: str, intervals: Sequence[Interval], long_name: str
) -> dict[str, xr.Variable]:
    """A statistic of each method, with its interval as `<name>_low` and `<name>_high`."""
    value, low, high = (np.array(part) for part in zip(*intervals, strict=True))
    return {
        name: variable(dims, value, long_name),
        f"{name}_low": variable(dims, low, f"{long_name}: lower end of the 95% interval"),
        f"{name}_high": variable(dims, high, f"{long_name}: upper end of the 95% interval"),
    }


def padded(arrays: Iterable[Array], length: int | None = None) -> Array:
    """Stack arrays of different numbers of series; NaN marks the series that a method was not run on."""
    arrays = list(arrays)
    stacked = np.full((len(arrays), length or max(map(len, arrays)), *arrays[0].shape[1:]), np.nan)
    for row, array in zip(stacked, arrays, strict=True):
        row[: len(array)] = array[: len(row)]
    return stacked


def joined(shards: Sequence[xr.Dataset], name: str, **selection: Any) -> Array:
    return np.concatenate([shard[name].sel(selection).values for shard in shards])


def by_method(
    runs: Mapping[str, Sequence[xr.Dataset]], of: Callable[[Sequence[xr.Dataset]], Array]
) -> dict[str, list[Array]]:
    """What `of` makes of each run's shards, with each method's repeats in a list."""
    methods: dict[str, list[Array]] = {}
    for run, shards in runs.items():
        methods.setdefault(split_run(run)[0], []).append(of(shards))
    return methods


def series_variables(
    name: str, dims: str, methods: Collection[list[Array]], long_name: str
) -> dict[str, xr.Variable]:
    """The mean over the repeats, and each of them as `<name>_by_repeat` if any method has several."""
    stored = {
        name: variable(f"method {dims}", padded(np.mean(repeats, axis=0) for repeats in methods), long_name)
    }
    if max(map(len, methods)) > 1:
        each = padded(padded(repeats, stored[name].shape[1]) for repeats in methods)
        stored[f"{name}_by_repeat"] = variable(f"method repeat {dims}", each, long_name)
    return stored


def repeats_of(scores: xr.Dataset, name: str, **selection: str) -> list[Array]:
    """One method's values of every series that it was run on, for each of its repeats."""
    rows = np.atleast_2d(scores.get(f"{name}_by_repeat", scores[name]).sel(selection).values)
    return [row[~np.isnan(row)] for row in rows if not np.isnan(row).all()]


def counts(methods: Collection[list[Array]], long_name: str) -> xr.Variable:
    """Summed over the series and the repeats."""
    return variable("method", np.array([np.sum(repeats) for repeats in methods], np.int32), long_name)


def sizes(methods: Collection[list[Array]], long_name: str) -> dict[str, xr.Variable]:
    series, seeds = np.array([(len(repeats[0]), len(repeats)) for repeats in methods], np.int32).T
    return {
        "n": variable("method", series, long_name),
        "repeats": variable("method", seeds, "trainings, from as many seeds"),
    }


def preparation_seconds(
    runs: Iterable[xr.Dataset], shared: Iterable[Sequence[str]] = ()
) -> dict[tuple[str, str], float]:
    """By experiment and method, the CPU time of its tuning or of its first training.

    `shared` holds an experiment, a method, and the method whose training serves it.
    """
    first = (run for run in runs if not run.attrs.get("repeat"))
    seconds = {(run.experiment, run.method): float(run["cpu_seconds"].max()) for run in first}
    return seconds | {(name, method): seconds[name, trained] for name, method, trained in shared}


def assimilation_scores(
    runs: Mapping[str, Sequence[xr.Dataset]], shown: list[int], bootstrap: Bootstrap
) -> xr.Dataset:
    """`runs` holds each run's shards."""

    def shown_and_mean(shards: Sequence[xr.Dataset]) -> Array:
        every = (shard["score"].values for shard in shards)
        return np.concatenate([np.dstack([part[:, :, shown], part.mean(axis=2)]) for part in every])

    scores = by_method(runs, shown_and_mean)
    sums = by_method(
        runs, lambda shards: np.sum([shard["curve"].values[:, shown] for shard in shards], axis=0)
    )
    curves = [np.mean(sums[method], axis=0) / len(repeats[0]) for method, repeats in scores.items()]
    means = [bootstrap.mean(score) for score in scores.values()]
    differences = [bootstrap.difference(score, scores[TRUE_R]) for score in scores.values()]
    diverged = by_method(runs, lambda shards: joined(shards, "diverged"))
    per_series = [[score[:, :, -1] for score in repeats] for repeats in scores.values()]
    names = [f"x{index}" for index in shown]
    return xr.Dataset(
        {
            **with_bounds("value", "method metric variable", means, "mean score"),
            **with_bounds(
                "difference", "method metric variable", differences, "paired share above the true R's"
            ),
            **sizes(scores.values(), "series assimilated"),
            "diverged": counts(diverged.values(), "series whose filter diverged"),
            **series_variables(
                "per_series", "series metric", per_series, "score, averaged over all variables"
            ),
            "curve": variable("method step shown", np.array(curves), "the paper's normalised error"),
        },
        {
            "method": list(scores),
            "metric": list(METRICS),
            "variable": [*names, "mean"],
            "shown": names,
            "step": runs[TRUE_R][0]["step"].values,
        },
    )
