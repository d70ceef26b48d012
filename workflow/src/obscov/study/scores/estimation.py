"""How well an experiment's methods estimate R, as one Dataset."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.io.store import variable
from obscov.study.scores.intervals import Bootstrap, Interval
from obscov.study.scores.summaries import (
    by_method,
    counts,
    joined,
    padded,
    series_variables,
    sizes,
    with_bounds,
)

MATRICES_SHOWN = 4


def _floor(floors: xr.Dataset, view: Sequence[int], series: int) -> Array:
    """The floor's RMSE on the observations that a method sees, on as many of its series as there are."""
    match = np.flatnonzero((floors["window"] == view[0]) & (floors["interval"] == view[1]))
    if len(match) == 0:
        return np.full(floors.sizes["group"], np.nan)
    return np.sqrt(floors["squared_error"].values[match[0], :series].mean(axis=0))


def _over_floor(squared: list[Array], floors: xr.Dataset, bootstrap: Bootstrap) -> Interval:
    """The root mean square, over the groups of parameters, of the RMSE over that of the whole series' floor.

    Both are of the same series, so methods that ran on different numbers of series can be ranked by it.
    """
    whole = np.lexsort((floors["interval"], -floors["window"]))[0]
    floor = floors["squared_error"].values[whole, : len(squared[0])]
    ours, theirs = (
        [(errors / floor.mean(axis=0)).mean(axis=1) for errors in side] for side in (squared, [floor])
    )
    return Interval(*np.sqrt(bootstrap.ratio(ours, theirs)))


def estimation_scores(
    runs: Mapping[str, Sequence[xr.Dataset]],
    methods: Sequence[Mapping[str, Any]],
    truth: xr.Dataset,
    floors: xr.Dataset,
    family: Family,
    shown: list[str],
    bootstrap: Bootstrap,
) -> xr.Dataset:
    """`methods` gives the kind and the view of each method. Matrices and single estimates are of the first repeat."""

    def each(name: str, **selection: Any) -> list[list[Array]]:
        return list(by_method(runs, partial(joined, name=name, **selection)).values())

    squared, errors = each("squared_error"), each("error")
    n = [len(repeats[0]) for repeats in errors]
    rmse = [Interval(*np.sqrt(bootstrap.mean(values))) for values in squared]
    relative = [bootstrap.ratio(*pair) for pair in zip(errors, each("norm"), strict=True)]
    floor = [_floor(floors, method["view"], series) for method, series in zip(methods, n, strict=True)]
    over_floor = [_over_floor(values, floors, bootstrap) for values in squared]
    window, interval = np.array([method["view"] for method in methods], np.int32).T
    first = by_method(
        runs, lambda shards: np.concatenate([shard["R"][:MATRICES_SHOWN].values for shard in shards])
    )
    examples = min(MATRICES_SHOWN, max(n))
    true_R = family.matrix(truth["parameters"][:examples].values)
    true = truth["parameters"].sel(parameter=shown).values[: max(n)]
    estimates = padded(repeats[0] for repeats in each("parameters", parameter=shown))
    return xr.Dataset(
        {
            **with_bounds("rmse", "method group", rmse, "RMSE of the parameters"),
            **with_bounds(
                "relative_error", "method", relative, "mean Frobenius error of R over its mean norm"
            ),
            **with_bounds("over_floor", "method", over_floor, "RMSE over the floor of the whole series"),
            "floor": variable("method group", np.array(floor), "RMSE of the fit to the true noise"),
            **sizes(errors, "series estimated"),
            "kind": variable("method", np.array([method["kind"] for method in methods], object), "estimator"),
            "window": variable("method", window, "steps seen"),
            "interval": variable("method", interval, "steps between the observations seen"),
            "repaired": counts(each("repaired"), "series repaired"),
            "diverged": counts(each("diverged"), "tunings that blew up"),
            **series_variables("error", "series", errors, "Frobenius norm of the estimate's error"),
            **series_variables("squared_error", "series group", squared, "squared error of the parameters"),
            "estimate": variable("method series parameter", estimates, "estimate"),
            "truth": variable("series parameter", true, "true parameters"),
            "R": variable(
                "method example row column",
                padded((repeats[0] for repeats in first.values()), examples),
                "estimate of R",
            ),
            "true_R": variable("example row column", true_R, "true R"),
        },
        {"method": list(first), "group": family.group_names, "parameter": shown},
    )
