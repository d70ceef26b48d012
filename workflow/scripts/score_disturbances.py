"""Score each method's error on errors that change or persist, and what it costs a filter, with intervals."""

from obscov.study.job import job

from collections.abc import Sequence

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read, variable
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.names import TRUE_R
from obscov.study.scores.summaries import with_bounds

snakemake: Snakemake


def disturbance_scores(files: Sequence[xr.Dataset], bootstrap: Bootstrap) -> xr.Dataset:
    """Make one row for each disturbance, method, and way of taking the errors."""
    cases = [file.isel(run=k) for file in files for k in range(file.sizes["run"])]
    known = {case.disturbance: case for case in cases if case["method"] == TRUE_R and case["allows"]}
    errors = [bootstrap.ratio(case["error"].values, case["norm"].values) for case in cases]
    scores = with_bounds("error", "case", errors, "mean error of the covariances over their mean norm")
    for name in ("rmse", "crps"):
        costs = [
            bootstrap.difference(case[name].values, known[case.disturbance][name].values) for case in cases
        ]
        scores |= with_bounds(
            name, "case", costs, f"{name} above that of a filter that knows the errors, as a share"
        )
    columns = {
        "disturbance": (np.array([case.disturbance for case in cases], object), "what the errors do"),
        "method": (np.array([case["method"].item() for case in cases], object), "method"),
        "allows": (
            np.array([case["allows"] for case in cases], np.int8),
            "1 if it allows for the disturbance",
        ),
        "n": (np.array([case.sizes["series"] for case in cases], np.int32), "test series"),
    }
    return xr.Dataset({name: variable("case", *column) for name, column in columns.items()} | scores)


if __name__ == "__main__":
    with job(snakemake) as run:
        bootstrap = Bootstrap(run.params.seed, run.params.resamples)
        run.write(disturbance_scores(list(map(read, run.input.cases)), bootstrap))
