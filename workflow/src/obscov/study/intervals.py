"""Scores over series: their 95% bootstrap intervals, and the Datasets that hold them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.io.store import variable
from obscov.study.names import split_run

PERCENTILES = (2.5, 97.5)
STORED_AS = {"U": object, "b": np.int8, "i": np.int32, "f": float}  # by NumPy's kind of a column

# Positive values with the series first; or a list of such arrays, one for each seed of a network.
Repeats = Array | list[Array]
Shards = Sequence[xr.Dataset]  # the files of one run


class Interval(NamedTuple):
    value: Array
    low: Array
    high: Array


def _stacked(values: Repeats) -> Array:
    return np.array(values) if isinstance(values, list) else values[None]


@cache
def _times_drawn(seed: int, resamples: int, series: int) -> Array:
    """Count how often each resample holds each series."""
    rng = np.random.default_rng(seed)
    draws = (rng.integers(series, size=series) for _ in range(resamples))
    return np.array([np.bincount(drawn, minlength=series).astype(np.uint8) for drawn in draws])


@dataclass(frozen=True)
class Bootstrap:
    """Percentile intervals. Series come first in every array, and are resampled alike in every call.

    No series is dropped: where one is not finite, so is the mean, and the interval is NaN.
    """

    seed: int
    resamples: int

    def _resampled_means(self, values: Array) -> Array:
        counts = _times_drawn(self.seed, self.resamples, len(values))
        return np.einsum("rs,s...->r...", counts, values, dtype=float) / len(values)

    def _seed_factors(self, means: Array, stream: int = 0) -> Array | float:
        """Draws of the factor by which the mean over all seeds may differ from that of these few (seed, ...).

        Resampling a few seeds would give far too narrow an interval, so the logarithm follows Student's t.
        """
        if len(means) == 1:
            return 1
        from scipy.special import stdtrit

        ranks = np.random.default_rng([self.seed, stream]).permutation(self.resamples)
        t = stdtrit(len(means) - 1, (ranks + 0.5) / self.resamples)
        return np.exp(np.multiply.outer(t, np.log(means).std(axis=0, ddof=1) / np.sqrt(len(means))))

    @np.errstate(invalid="ignore")
    def mean(self, values: Repeats) -> Interval:
        stacked = _stacked(values)
        pooled = stacked.mean(axis=0)
        resampled = self._resampled_means(pooled) * self._seed_factors(stacked.mean(axis=1))
        return Interval(pooled.mean(axis=0), *np.percentile(resampled, PERCENTILES, axis=0))

    @np.errstate(invalid="ignore", divide="ignore")
    def ratio(self, values: Repeats, reference: Repeats) -> Interval:
        """The ratio of two means, paired over the series that both have, and over the seeds if both have as many."""
        ours, theirs = _stacked(values), _stacked(reference)
        ours, theirs = ours[:, : theirs.shape[1]], theirs[:, : ours.shape[1]]
        if len(ours) == len(theirs):
            factors = self._seed_factors(ours.mean(axis=1) / theirs.mean(axis=1))
        else:
            factors = self._seed_factors(ours.mean(axis=1)) / self._seed_factors(theirs.mean(axis=1), 1)
        top, bottom = ours.mean(axis=0), theirs.mean(axis=0)
        means = self._resampled_means(np.stack([top, bottom], axis=1))
        bounds = np.percentile(means[:, 0] / means[:, 1] * factors, PERCENTILES, axis=0)
        return Interval(top.mean(axis=0) / bottom.mean(axis=0), *bounds)

    def difference(self, values: Repeats, reference: Repeats) -> Interval:
        """The paired difference of the means, as a share of the reference's."""
        return Interval(*(part - 1 for part in self.ratio(values, reference)))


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


def as_dataset(dim: str, rows: Sequence[Mapping[str, Any]], long_names: Mapping[str, str]) -> xr.Dataset:
    """Make a variable of each column that `long_names` describes. A column of intervals makes three."""
    variables: dict[str, xr.Variable] = {}
    for name, long_name in long_names.items() if rows else ():
        column = [row[name] for row in rows]
        if isinstance(column[0], Interval):
            variables |= with_bounds(name, dim, column, long_name)
        else:
            variables[name] = variable(
                dim, np.array(column, STORED_AS[np.array(column).dtype.kind]), long_name
            )
    return xr.Dataset(variables)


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
