"""Score how well each method of one experiment estimates R. Estimates and matrices are of its first repeat."""

from obscov.study.job import job

from typing import Any

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.covariance import parse_family
from obscov.io.store import read, variable
from obscov.study.intervals import (
    Bootstrap,
    Interval,
    Shards,
    by_method,
    joined,
    per_series,
    stack_methods,
    with_bounds,
)

snakemake: Snakemake

MATRICES_SHOWN = 4


def own_floor(floors: xr.Dataset, window: int, interval: int, series: int) -> Array:
    """The floor's RMSE on the observations and the series that a method sees."""
    match = np.flatnonzero((floors["window"] == window) & (floors["interval"] == interval))
    if len(match) == 0:
        return np.full(floors.sizes["group"], np.nan)
    return np.sqrt(floors["squared_error"].values[match[0], :series].mean(axis=0))


def over_whole_floor(squared: list[Array], floors: xr.Dataset, bootstrap: Bootstrap) -> Interval:
    """The root mean square, over the groups of parameters, of the RMSE over that of the whole series' floor.

    Both are of the same series, so methods that ran on different numbers of series can be ranked by it.
    """
    whole = np.lexsort((floors["interval"], -floors["window"]))[0]
    floor = floors["squared_error"].values[whole, : len(squared[0])]
    scaled = [(errors / floor.mean(axis=0)).mean(axis=1) for errors in (*squared, floor)]
    return Interval(*np.sqrt(bootstrap.ratio(scaled[:-1], scaled[-1])))


def method_scores(
    repeats: list[Shards], method: dict[str, Any], floors: xr.Dataset, bootstrap: Bootstrap
) -> xr.Dataset:
    squared, errors = joined(repeats, "squared_error"), joined(repeats, "error")
    series, (window, interval) = len(errors[0]), method["view"]
    rmse = Interval(*np.sqrt(bootstrap.mean(squared)))
    relative = bootstrap.ratio(errors, joined(repeats, "norm"))
    over_floor = over_whole_floor(squared, floors, bootstrap)
    floor = own_floor(floors, window, interval, series)
    return xr.Dataset(
        {
            **with_bounds("rmse", "group", rmse, "RMSE of the parameters"),
            **with_bounds("relative_error", "", relative, "mean Frobenius error of R over its mean norm"),
            **with_bounds("over_floor", "", over_floor, "RMSE over the floor of the whole series"),
            "floor": variable("group", floor, "RMSE of the fit to the true noise"),
            "n": variable("", np.int32(series), "series estimated"),
            "kind": variable("", np.array(method["kind"], object), "estimator"),
            "window": variable("", np.int32(window), "steps seen"),
            "interval": variable("", np.int32(interval), "steps between the observations seen"),
            "repaired": variable("", np.int32(np.sum(joined(repeats, "repaired"))), "series repaired"),
            "diverged": variable("", np.int32(np.sum(joined(repeats, "diverged"))), "tunings that blew up"),
            **per_series("error", "series", errors, "Frobenius norm of the estimate's error"),
            **per_series("squared_error", "series group", squared, "squared error of the parameters"),
        }
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        runs = {name: list(map(run.open, run.input[f"shards_{name}"])) for name in run.params.runs}
        family, shown = parse_family(run.params.covariance), run.params.parameters
        floors, bootstrap = read(run.input.floor), Bootstrap(run.params.seed, run.params.resamples)
        methods = {}
        for (name, repeats), method in zip(by_method(runs).items(), run.params.methods, strict=True):
            estimates = joined(repeats[:1], "parameters", parameter=shown)[0]
            matrices = joined(repeats[:1], "R", kept=slice(MATRICES_SHOWN))[0]
            methods[name] = method_scores(repeats, method, floors, bootstrap).assign(
                estimate=variable("series parameter", estimates.astype(float), "estimate"),
                R=variable("example row column", matrices, "estimate of R"),
                example=range(len(matrices)),
            )
        scores = stack_methods(methods)
        true = run.open(run.input.test_covariances)["parameters"][: scores.sizes["series"]]
        true_R = family.matrix(true[:MATRICES_SHOWN].values)
        scores = scores.reindex(example=range(len(true_R))).drop_vars("example")
        scores["truth"] = variable("series parameter", true.sel(parameter=shown).values, "true parameters")
        scores["true_R"] = variable("example row column", true_R, "true R")
        run.write(scores.assign_coords(group=family.group_names, parameter=shown))
