"""The assimilation scores of one experiment, with intervals."""

from typing import Self

from obscov.io.store import open_lazily
from obscov.study.plan import Plan
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.summaries import assimilation_scores
from obscov.study.step import File, Job, OfExperiment


class Score(OfExperiment):
    runs: dict[str, list[File]]  # each run's shards
    variables: list[int]
    bootstrap: Bootstrap

    @classmethod
    def planned(cls, plan: Plan, name: str) -> Self:
        runs = {run: plan.assimilations(name, run) for run in plan[name].runs(*plan[name].assimilated())}
        return cls(
            experiment=plan.origin(name),
            runs=runs,
            variables=plan[name].shown_variables,
            bootstrap=plan.bootstrap,
        )

    def run(self, job: Job) -> None:
        runs = {method: list(map(open_lazily, shards)) for method, shards in self.runs.items()}
        job.write(assimilation_scores(runs, self.variables, self.bootstrap))
