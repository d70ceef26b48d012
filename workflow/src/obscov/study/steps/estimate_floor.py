"""The floor on the observations that each method sees, and on the whole series."""

from typing import Self

import numpy as np
import xarray as xr

from obscov.io.store import variable
from obscov.study.plan import Plan
from obscov.study.splits import OnTwin
from obscov.study.step import Job
from obscov.twin.floor import floor_errors


class EstimateFloor(OnTwin):
    views: list[tuple[int, int]]
    series: int

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        views = {view for view in plan[name].views.values() if view.last_step} | {
            (plan[name].system.steps, 1)
        }
        return cls(**plan.twin(name, "test"), views=sorted(views), series=plan[name].samples.count("floor"))

    def run(self, job: Job) -> None:
        twin, (window, interval) = self.twin(), np.array(self.views, np.int32).reshape(-1, 2).T
        errors = floor_errors(twin, self.views, self.series)
        variables = {
            "squared_error": variable(
                "view series group", errors, "mean squared error of the fit to the true noise"
            ),
            "window": variable("view", window, "steps seen"),
            "interval": variable("view", interval, "steps between the observations seen"),
        }
        job.write(xr.Dataset(variables, {"group": twin.family.group_names}))
