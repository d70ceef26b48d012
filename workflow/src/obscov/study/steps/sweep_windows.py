"""The RMSE of the floor, and of the methods that take any window, against its length."""

from typing import Self

import numpy as np
import xarray as xr

from obscov.arrays import blocks
from obscov.io.store import variable
from obscov.progress import progress
from obscov.study.plan import Plan
from obscov.study.runner import Entrant, Runner
from obscov.study.splits import OnTwin
from obscov.study.step import Job
from obscov.twin.floor import floor_errors

WINDOW_SHARES = (0.05, 0.1, 0.2, 0.5, 1)
SHORTEST_WINDOW = 10


class SweepWindows(OnTwin):
    entrants: dict[str, Entrant]
    series: int

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        series = plan[name].samples.count("sweep")
        entrants = {
            key: plan.entrant(name, key)
            for key, method in plan[name].estimators.items()
            if method.any_window and (method.series or series) >= series
        }
        return cls(**plan.twin(name, "test"), entrants=entrants, series=series)

    def run(self, job: Job) -> None:
        twin, steps, series = self.twin(), self.system.steps, self.series
        windows = sorted({min(steps, max(SHORTEST_WINDOW, round(share * steps))) for share in WINDOW_SHARES})
        errors = [floor_errors(twin, [(window, 1) for window in windows], series)]
        for procedure in (Runner(entrant, twin).procedure for entrant in self.entrants.values()):
            errors.append(np.empty_like(errors[0]))
            for batch in progress(blocks(range(series), procedure.batch_size), series):
                y, true = twin.observations(batch, steps), twin.true_parameters(batch)
                for k, window in enumerate(windows):
                    estimated = procedure.run(batch, y[:, :window]).parameters
                    errors[-1][k, batch.start : batch.stop] = twin.family.pooled((estimated - true) ** 2)
        rmse = variable("method window group", np.sqrt(np.mean(errors, axis=2)), "RMSE of the parameters")
        labels = {
            "method": ["floor", *self.entrants],
            "window": np.array(windows, np.int32),
            "group": twin.family.group_names,
        }
        job.write(xr.Dataset({"rmse": rmse}, labels, {"series": series}))
