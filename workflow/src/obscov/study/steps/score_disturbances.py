"""Each method's error on errors that change or persist, and what it costs a filter, with intervals."""

from collections.abc import Sequence
from typing import Self, get_args

import numpy as np
import xarray as xr

from obscov.io.store import read, variable
from obscov.study.plan import Plan
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.names import TRUE_R
from obscov.study.scores.summaries import with_bounds
from obscov.study.step import File, Job, Step
from obscov.twin.disturbed import Disturbance


def disturbance_scores(files: Sequence[xr.Dataset], bootstrap: Bootstrap) -> xr.Dataset:
    """One row for each disturbance, method, and way of taking the errors."""
    runs = [file.isel(run=k) for file in files for k in range(file.sizes["run"])]
    known = {run.disturbance: run for run in runs if run["method"] == TRUE_R and run["allows"]}
    errors = [bootstrap.ratio(run["error"].values, run["norm"].values) for run in runs]
    scores = with_bounds("error", "case", errors, "mean error of the covariances over their mean norm")
    for name in ("rmse", "crps"):
        costs = [bootstrap.difference(run[name].values, known[run.disturbance][name].values) for run in runs]
        scores |= with_bounds(
            name, "case", costs, f"{name} above that of a filter that knows the errors, as a share"
        )
    columns = {
        "disturbance": (np.array([run.disturbance for run in runs], object), "what the errors do"),
        "method": (np.array([run["method"].item() for run in runs], object), "method"),
        "allows": (np.array([run["allows"] for run in runs], np.int8), "1 if it allows for the disturbance"),
        "n": (np.array([run.sizes["series"] for run in runs], np.int32), "test series"),
    }
    return xr.Dataset({name: variable("case", *column) for name, column in columns.items()} | scores)


class ScoreDisturbances(Step):
    cases: list[File]
    bootstrap: Bootstrap

    @classmethod
    def planned(cls, plan: Plan) -> Self:
        (name,) = plan.variants("disturbances")
        cases = [
            (kind, method) for kind in get_args(Disturbance) for method in (TRUE_R, *plan[name].estimators)
        ]
        return cls(
            cases=[plan.file("meet_disturbance", name, *case) for case in cases], bootstrap=plan.bootstrap
        )

    def run(self, job: Job) -> None:
        job.write(disturbance_scores(list(map(read, self.cases)), self.bootstrap))
