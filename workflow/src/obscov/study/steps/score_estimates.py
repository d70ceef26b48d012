"""How well each method of one experiment estimates R."""

from typing import Any, Self

from obscov.covariance.registry import AnyFamily
from obscov.io.store import open_lazily, read
from obscov.study.plan import Plan
from obscov.study.scores.estimation import estimation_scores
from obscov.study.scores.intervals import Bootstrap
from obscov.study.step import File, Job, OfExperiment


class ScoreEstimates(OfExperiment):
    runs: dict[str, list[File]]  # each run's shards
    methods: list[dict[str, Any]]  # the kind and the view of each method
    truth: File
    floor: File
    covariance: AnyFamily
    parameters: list[str]
    bootstrap: Bootstrap

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        methods, views = plan[name].estimators, plan[name].views
        return cls(
            experiment=plan.origin(name),
            runs={run: plan.estimates(name, run) for run in plan[name].runs(*methods)},
            methods=[{"kind": method.kind, "view": views[key]} for key, method in methods.items()],
            truth=plan.file("draw_covariances", name, "test"),
            floor=plan.file("estimate_floor", name),
            covariance=plan.twin(name)["covariance"],
            parameters=plan[name].shown_parameters,
            bootstrap=plan.bootstrap,
        )

    def run(self, job: Job) -> None:
        runs = {method: list(map(open_lazily, shards)) for method, shards in self.runs.items()}
        truth, floors = open_lazily(self.truth), read(self.floor)
        job.write(
            estimation_scores(
                runs, self.methods, truth, floors, self.covariance, self.parameters, self.bootstrap
            )
        )
