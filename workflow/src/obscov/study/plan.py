"""From the config to each job's step: its settings as plain data, and the files that it reads."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, is_dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from obscov.methods.base import SCHEDULING, Method
from obscov.study.code_hash import code_hash
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.names import split_run
from obscov.study.step import Step, span

if TYPE_CHECKING:
    from obscov.study.config import Config
    from obscov.study.experiment import Experiment

SIDE_STUDIES = ("published_recipe", "ablation", "regimes", "disturbances")


def _name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__name__}"


@dataclass
class Dependencies:
    """Of one job. Snakemake leaves anything but plain data out of its comparison."""

    settings: dict[str, Any] = field(default_factory=dict)
    inputs: list[Path] = field(default_factory=list)
    code: set[str] = field(default_factory=set)  # functions and classes, as module:name

    def plain(self, value: Any) -> Any:
        """The value as plain data. Its files and its code are noted."""
        if isinstance(value, Method):
            self.code |= {_name(type(value)), _name(type(value))}
            return value.model_dump(mode="json", exclude=SCHEDULING)
        if isinstance(value, BaseModel) or is_dataclass(value):
            self.code.add(_name(type(value)))
            return value.model_dump(mode="json") if isinstance(value, BaseModel) else self.plain(vars(value))
        if isinstance(value, Path):
            self.inputs.append(value)
            return str(value)
        if isinstance(value, str) and re.fullmatch(r"obscov\.[\w.]+:\w+", value):
            self.code.add(value)
        if isinstance(value, dict):
            return {key: self.plain(item) for key, item in value.items()}
        return list(map(self.plain, value)) if isinstance(value, list | tuple) else value


@cache
def _step(rule: str) -> type[Step]:
    module = import_module(f"obscov.study.steps.{rule}")
    classes = (
        value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Step)
    )
    return next(step for step in classes if step.__module__ == module.__name__)


def _shards(series: int, size: int) -> list[str]:
    return [f"{start}-{min(start + size, series)}" for start in range(0, series, size)]


class Plan:
    """`outputs` gives the patterns of a rule's output files. Wildcards are passed in the order that they have there."""

    def __init__(self, config: "Config", outputs: Callable[[str], Sequence[str]]) -> None:
        self.config, self.folder = config, Path("results", config.run)
        self._outputs = cache(
            lambda rule: [
                re.sub(r"\{.*?\}", "{}", path).removeprefix(f"{self.folder}/") for path in outputs(rule)
            ]
        )
        self.bootstrap = Bootstrap(config.seed, config.verdicts.resamples)
        # Made on demand, so that a config need not suit a side study that is not asked for.
        self.variants = cache(config.variants)
        self.job = cache(self._job)
        self._fingerprint = cache(lambda name, method: self[name].estimators[method].fingerprint())
        self._owner = cache(self._first_with_the_job)

    def __getitem__(self, name: str) -> "Experiment":
        if name in self.config.points:
            return self.config.points[name].experiment
        study, dash, _ = name.partition("-")
        return (self.variants(study) if dash and study in SIDE_STUDIES else self.config.experiments)[name]

    def experiments_for(self, targets: Collection[str]) -> dict[str, "Experiment"]:
        """The experiments of the config, the points of its sweeps, and the side studies among the targets."""
        targets = [*targets, *self.config.in_summary]
        asked = (name for study in SIDE_STUDIES if study in targets for name in self.variants(study))
        return {name: self[name] for name in (*self.config.experiments, *self.config.points, *asked)}

    def _job(self, rule: str, *wildcards: str) -> Dependencies:
        if rule.startswith(("table_", "figure_")):
            rule, wildcards = "render", (rule, *wildcards)
        step, job = _step(rule).planned(self, *wildcards), Dependencies()
        job.settings = {"step": _name(type(step)), "seed": self.config.seed} | job.plain(step)
        return job

    def params(self, rule: str, *wildcards: str) -> dict[str, Any]:
        job = self.job(rule, *wildcards)
        return {"code": code_hash(*sorted(job.code))} | job.settings

    def file(self, rule: str, *wildcards: str, output: int = 0) -> Path:
        """An output of a job, within the run's folder."""
        if wildcards and wildcards[0] in self.config.points:
            wildcards = (self._owner(rule, *wildcards), *wildcards[1:])
        return Path(self._outputs(rule)[output].format(*wildcards))

    def origin(self, name: str) -> str:
        """The experiment whose random streams it has. So all points of a sweep meet the same series."""
        return self.config.points[name].origin if name in self.config.points else name

    def _first_with_the_job(self, rule: str, name: str, *wildcards: str) -> str:
        """A point of a sweep shares a job with its experiment, or with an earlier point, if all fields are equal."""
        own, origin = self.job(rule, name, *wildcards).settings, self.origin(name)
        for other in (origin, *(point for point in self.config.points if self.origin(point) == origin)):
            with suppress(LookupError, ValueError):  # it lacks the method, or has one of another kind
                if self.job(rule, other, *wildcards).settings == own:
                    return other
        return name

    def histories(self, name: str, without: Collection[str] = ()) -> list[Path]:
        networks = (method for method in self[name].trainings if method not in without)
        return [self.file("train_lstm", name, run, output=1) for run in self[name].runs(*networks)]

    def estimates(self, name: str, run: str, series: range | None = None) -> list[Path]:
        """A run's shards, or those that hold some of these series."""
        settings, samples = self[name].estimators[split_run(run)[0]], self[name].samples
        size = samples.shard if settings.uses_filter or "model" in settings.needs else samples.test_shard
        return [
            self.file("estimate_covariance", name, run, shard)
            for shard in _shards(self[name].series(settings), size)
            if series is None or (span(shard).start < series.stop and series.start < span(shard).stop)
        ]

    def assimilations(self, name: str, run: str) -> list[Path]:
        shards = _shards(self[name].assimilated().get(split_run(run)[0], 0), self[name].samples.shard)
        return [self.file("assimilate", name, run, shard) for shard in shards]

    def retrained(self) -> dict[str, dict[str, Any]]:
        """The histories that the target `published_recipe` makes, and the settings that they then hold."""
        return {}
