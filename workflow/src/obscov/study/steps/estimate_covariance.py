"""One method's estimates of R for one shard of the test series: its `fit_batch`, in obscov/methods/<kind>.py."""

from typing import Self

from obscov.study.plan import Plan
from obscov.study.runner import Entrant, Runner, estimates
from obscov.study.splits import OnTwin
from obscov.study.step import Job, span


class EstimateCovariance(OnTwin):
    entrant: Entrant
    shard: str
    kept: int  # the matrices of the series below this are stored

    @classmethod
    def planned(cls, plan: Plan, name: str, method: str, shard: str) -> Self:
        kept = max(span(shard).start, min(span(shard).stop, plan[name].samples.count("assimilate")))
        return cls(
            **plan.twin(name, "test", stored=True), entrant=plan.entrant(name, method), shard=shard, kept=kept
        )

    def run(self, job: Job) -> None:
        job.write(estimates(Runner(self.entrant, self.twin()), span(self.shard), self.kept))
