"""One method in one regime. Validation series choose a candidate, and only that one meets the test series."""

from typing import Self

import numpy as np

from obscov.arrays import blocks
from obscov.io.store import variable
from obscov.study.plan import Plan
from obscov.study.runner import Entrant, Runner, choose, estimates, matrix_norm
from obscov.study.splits import OnTwin
from obscov.study.step import Job
from obscov.twin.floor import floor


class ChooseAndScore(OnTwin):
    candidates: dict[str, Entrant]
    series: dict[str, int | None]  # of each candidate, if it is to meet fewer than all
    label: str
    interval: int
    method: str
    tuning: int

    @classmethod
    def planned(cls, plan: Plan, name: str, method: str) -> Self:
        regimes = plan.config.regimes
        assert regimes is not None
        (label, interval, _), home = regimes.cases()[name], regimes.home(name)
        splits = plan.twin(name, "test")["splits"] | plan.twin(home, "validation")["splits"]
        return cls(
            **plan.twin(name) | {"splits": splits},
            candidates={key: plan.entrant(home, key) for key in regimes.named(plan[name], method)},
            series={key: plan[home].estimators[key].series for key in regimes.named(plan[name], method)},
            label=label,
            interval=interval,
            method=method,
            tuning=min(regimes.tuning, regimes.samples.validation),
        )

    def run(self, job: Job) -> None:
        chosen, test = choose(self.candidates, self.twin("validation"), self.tuning), self.twin()
        series, steps = range(len(test))[: self.series[chosen.attrs["chosen"]]], test.system.steps
        errors = [floor(test.family, test.noise(b, steps)).R - test.true_R(b) for b in blocks(series, 256)]
        scores = estimates(Runner(self.candidates[chosen.attrs["chosen"]], test), series, 0)
        scores = scores[["error", "norm", "repaired", "diverged"]].assign(
            floor=variable(
                "series", matrix_norm(np.concatenate(errors)), "error of the fit to the true noise"
            ),
            validation_error=chosen["validation_error"],
        )
        job.write(
            scores.assign_attrs(chosen.attrs, label=self.label, interval=self.interval, method=self.method)
        )
