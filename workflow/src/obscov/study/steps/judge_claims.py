"""A verdict on every comparison, and on each of the paper's claims."""

import logging
from dataclasses import dataclass
from typing import Any, Self

from obscov.io.store import read
from obscov.study.plan import Plan
from obscov.study.scores.claims import Contest, divergence_warning, every_claim, per_series, wrong_r
from obscov.study.scores.findings import findings
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.names import METRICS, TIMES
from obscov.study.scores.verdicts import still_falling
from obscov.study.step import File, Job, Step


@dataclass
class Evidence:
    """Of one experiment."""

    scores: list[File]  # of the estimates, the assimilation and the times
    histories: list[File]
    scaling: File | None
    consistent: bool
    claims: list[dict[str, Any]]  # as in config/published.yaml


class JudgeClaims(Step):
    experiments: dict[str, Evidence]
    margins: dict[str, float]
    still_falling: float
    bootstrap: Bootstrap

    @classmethod
    def planned(cls, plan: Plan) -> Self:
        experiments = {
            name: Evidence(
                [plan.file(rule, name) for rule in ("score_estimates", "score", "time_estimators")],
                plan.histories(name),
                plan.file("scale_true_r", name) if experiment.scaling else None,
                experiment.consistent,
                experiment.paper.get("claims", []),
            )
            for name, experiment in plan.config.experiments.items()
        }
        verdicts = plan.config.verdicts
        margins = {
            "estimation": verdicts.estimation_margin,
            **dict.fromkeys(METRICS, verdicts.assimilation_margin),
            **dict.fromkeys(TIMES, verdicts.time_ratio - 1),
        }
        return cls(
            experiments=experiments,
            margins=margins,
            still_falling=verdicts.still_falling,
            bootstrap=plan.bootstrap,
        )

    def _contest(self, evidence: Evidence) -> Contest:
        estimation, assimilation, timing = map(read, evidence.scores)
        histories = list(map(read, evidence.histories))
        if warning := divergence_warning(assimilation):
            logging.getLogger("obscov").warning("Warning: %s", warning)
        return Contest(
            estimation,
            per_series(estimation, assimilation, timing),
            self.bootstrap,
            evidence.consistent,
            [
                run.method
                for run in histories
                if run.recipe != "denoiser"
                and still_falling(run["validation_loss"].values, self.still_falling)
            ],
            [run.method for run in histories if run.recipe == "constructed"],
            bool(warning),
            wrong_r(read(evidence.scaling)) if evidence.scaling else {},
        )

    def run(self, job: Job) -> None:
        contests = {name: self._contest(evidence) for name, evidence in self.experiments.items()}
        claims = {name: evidence.claims for name, evidence in self.experiments.items()}
        job.write(every_claim(contests, self.margins))
        job.write(findings(contests, claims, self.margins), 1)
