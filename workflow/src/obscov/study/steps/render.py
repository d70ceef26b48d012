"""Draw a figure, or write some tables. It is the step of every rule that has a file in obscov/study/exhibits."""

import inspect
import json
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Self

from obscov.io.store import read
from obscov.study.exhibit import exhibits
from obscov.study.exhibit_inputs import OPTIONS, RESULTS
from obscov.study.plan import Plan
from obscov.study.step import File, Job, Step


def _agree(stored: Any, wanted: Any) -> bool:
    """A setting that a later release added agrees for as long as it is off."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        return all(
            _agree(stored[key], value) if key in stored else not value for key, value in wanted.items()
        )
    return bool(stored == wanted)


def _is_current(path: Path, settings: dict[str, Any]) -> bool:
    stored = json.loads(read(path).attrs["config"])
    stored |= stored.get("estimator", {})  # where earlier releases had the window and the training
    return _agree(stored, settings)


class Render(Step):
    exhibit: str
    writer: str
    results: dict[str, list[File]]
    options: dict[str, Any]
    retrained: (
        dict[str, dict[str, Any]] | None
    )  # results that are shown if they exist, and have these settings

    @classmethod
    def planned(cls, plan: Plan, rule: str, case: str = "") -> Self:
        exhibit = exhibits()[rule]
        names, about = inspect.signature(exhibit.function).parameters, exhibit.about(plan, case)
        options = OPTIONS | exhibit.options
        return cls(
            exhibit=f"{exhibit.function.__module__}:{exhibit.function.__name__}",
            writer="obscov.study.style:write"
            if exhibit.kind == "figure"
            else "obscov.study.tables.table:write",
            results={name: RESULTS[name](plan, about) for name in names if name in RESULTS},
            options={name: options[name](plan, about) for name in names if name in options},
            retrained=plan.retrained() if "retrained" in names else None,
        )

    def run(self, job: Job) -> None:
        results = {name: list(map(read, files)) for name, files in self.results.items()}
        if self.retrained is not None:
            wanted = {job.folder / file: settings for file, settings in self.retrained.items()}
            results["retrained"] = [
                read(path) for path in wanted if path.exists() and _is_current(path, wanted[path])
            ]
        make = partial(resolve_name(self.exhibit).function, **results, **self.options)
        resolve_name(self.writer)(make, job.outputs)
