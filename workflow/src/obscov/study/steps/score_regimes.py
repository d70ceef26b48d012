"""The relative error of each method in each regime, with intervals."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import xarray as xr

from obscov.io.store import read, variable
from obscov.study.plan import Plan
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.summaries import with_bounds
from obscov.study.step import File, Job, Step


def regime_scores(cases: Sequence[xr.Dataset], bootstrap: Bootstrap) -> xr.Dataset:
    """One row for each regime and method."""

    def column(key: str, dtype: type, long_name: str) -> xr.Variable:
        return variable("case", np.array([case.attrs[key] for case in cases], dtype), long_name)

    def total(name: str) -> xr.Variable:
        return variable("case", np.array([case[name].sum() for case in cases], np.int32), f"series {name}")

    errors = [bootstrap.ratio(case["error"].values, case["norm"].values) for case in cases]
    return xr.Dataset(
        {
            "experiment": column("label", object, "experiment"),
            "interval": column("interval", np.int32, "model steps between observations"),
            "method": column("method", object, "method"),
            "repaired": total("repaired"),
            "diverged": total("diverged"),
            "chosen": column("chosen", object, "the candidate that did best on validation series"),
            "at_edge": column("edge", object, "its keys that lie at the edge of those tried"),
            **with_bounds("error", "case", errors, "mean Frobenius error of R over its mean norm"),
            "floor": variable(
                "case", [float(c["floor"].mean() / c["norm"].mean()) for c in cases], "its floor"
            ),
            "n": variable(
                "case", np.array([case.sizes["series"] for case in cases], np.int32), "test series"
            ),
        }
    )


class ScoreRegimes(Step):
    cases: list[File]
    bootstrap: Bootstrap

    @classmethod
    def planned(cls, plan: Plan) -> Self:
        variants, regimes = plan.variants("regimes"), plan.config.regimes
        assert regimes is not None
        cases = [
            (name, key) for name in variants for key in regimes.candidates if regimes.named(plan[name], key)
        ]
        return cls(cases=[plan.file("choose_and_score", *case) for case in cases], bootstrap=plan.bootstrap)

    def run(self, job: Job) -> None:
        job.write(regime_scores(list(map(read, self.cases)), self.bootstrap))
