"""From the config to each job's step: its settings as plain data, and the files that it reads."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, is_dataclass
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel

from obscov.estimators.base import SCHEDULING, Method
from obscov.scores.intervals import Bootstrap
from obscov.study.code_hash import code_hash
from obscov.study.runner import Entrant
from obscov.study.splits import Split
from obscov.study.step import Step, span

if TYPE_CHECKING:
    from obscov.study.config import Config
    from obscov.study.experiment import Experiment

SIDE_STUDIES = ("published_recipe", "ablation", "regimes")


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
            self.code |= {_name(type(value)), _name(type(value.resolved()))}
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
        self.config, self.folder, self._outputs = config, Path("results", config.run), cache(outputs)
        self.bootstrap = Bootstrap(config.seed, config.verdicts.resamples)
        # Made on demand, so that a config need not suit a side study that is not asked for.
        self.variants = cache(config.variants)
        self.job, self._simulated = cache(self._job), cache(self._describe)

    def __getitem__(self, name: str) -> "Experiment":
        study, dash, _ = name.partition("-")
        return (self.variants(study) if dash else self.config.experiments)[name]

    def experiments_for(self, targets: Collection[str]) -> list["Experiment"]:
        """The experiments of the config, and the variants of the side studies among the targets."""
        asked = (self.variants(study) for study in SIDE_STUDIES if study in targets)
        return [experiment for named in (self.config.experiments, *asked) for experiment in named.values()]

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
        pattern = self._outputs(rule)[output].removeprefix(f"{self.folder}/")
        return Path(re.sub(r"\{.*?\}", "{}", pattern).format(*wildcards))

    def _describe(self, name: str) -> dict[str, Any]:
        system, family = self[name].system, self[name].family
        simulated = {"system": system, "model": system.fingerprint(), "covariance": family}
        return {"experiment": name, "seed": self.config.seed, **simulated}

    def twin(self, name: str, *splits: str, stored: bool = False) -> dict[str, Any]:
        """The fields of `OnTwin`. `stored` adds the test series' observations that are on disk."""
        files = {
            split: Split(
                name, self.file("simulate_truth", name, split), self.file("draw_covariances", name, split)
            )
            for split in splits
        }
        if "test" in files:
            files["test"].degrees_of_freedom = self[name].shift.degrees_of_freedom
            files["test"].observations = self.file("generate_observations", name) if stored else None
        return self._simulated(name) | {"splits": files}

    def entrant(self, name: str, method: str) -> Entrant:
        settings = self[name].estimators[method]
        return Entrant(
            settings,
            self[name].assimilation if settings.uses_filter else None,
            self.file("train_lstm", name, method) if settings.trained else None,
            self.file("tune_method", name, method) if method in self[name].tuned else None,
        )

    def histories(self, name: str, without: Collection[str] = ()) -> list[Path]:
        networks = (method for method in self[name].networks if method not in without)
        return [self.file("train_lstm", name, method, output=1) for method in networks]

    def estimates(self, name: str, method: str, series: range | None = None) -> list[Path]:
        """A method's shards, or those that hold some of these series."""
        settings, samples = self[name].estimators[method], self[name].samples
        size = samples.shard if settings.uses_filter or "model" in settings.needs else samples.test_shard
        return [
            self.file("estimate_covariance", name, method, shard)
            for shard in _shards(self[name].series(settings), size)
            if series is None or (span(shard).start < series.stop and series.start < span(shard).stop)
        ]

    def assimilations(self, name: str, method: str) -> list[Path]:
        shards = _shards(self[name].assimilated().get(method, 0), self[name].samples.shard)
        return [self.file("assimilate", name, method, shard) for shard in shards]

    def retrained(self) -> dict[str, dict[str, Any]]:
        """The histories that the target `published_recipe` makes, and the settings that they then hold."""
        keys = ("seed", "system", "model", "covariance", "window", "training", "tuning")
        return {
            str(self.file("train_lstm", name, method, output=1)): {
                key: self.job("train_lstm", name, method).settings[key] for key in keys
            }
            for name in (self.variants("published_recipe") if self.config.published_recipe else ())
            for method in self[name].networks
        }
