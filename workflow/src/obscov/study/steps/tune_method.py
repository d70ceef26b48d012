"""Choose one method's settings on validation series."""

from typing import Self

from obscov.study.plan import Plan
from obscov.study.runner import Entrant, choose
from obscov.study.splits import OnTwin
from obscov.study.step import Job


class TuneMethod(OnTwin):
    method: str
    candidates: dict[str, Entrant]  # under the keys in which they differ
    series: int

    @classmethod
    def planned(cls, plan: Plan, name: str, method: str) -> Self:
        candidates = plan[name].estimators[method].candidates()
        plain = [candidate.model_dump(mode="json") for candidate in candidates]
        varied = [key for key in plain[0] if any(keys[key] != plain[0][key] for keys in plain)]
        names = (", ".join(f"{key} = {keys[key]}" for key in varied) or "as given" for keys in plain)
        entrants = (Entrant(candidate, plan[name].assimilation) for candidate in candidates)
        most = plan[name].samples.count("tuning")
        return cls(
            **plan.twin(name, "validation"),
            method=method,
            candidates=dict(zip(names, entrants, strict=True)),
            series=min(most, plain[0].get("tuning_series") or most),
        )

    def run(self, job: Job) -> None:
        chosen = choose(self.candidates, self.twin("validation"), self.series)
        job.write(chosen.assign_attrs(method=self.method, series=self.series))
