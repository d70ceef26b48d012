"""The experiment behind each folder of a run, and the files that the rules make for it."""

import re
from collections import namedtuple
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from typing import Any

from obscov.errors import InputError
from obscov.study.config import Config
from obscov.study.experiment import Experiment
from obscov.study.names import OWN_KINDS, split_run

SIDE_STUDIES = ("published_recipe", "regimes", "disturbances")


class Experiments:
    """All values of the wildcard `experiment`: those of the config, its sweeps' points, and side studies' variants."""

    def __init__(self, config: Config) -> None:
        self.config = config
        # Made on demand, so that a config need not suit a side study that is not asked for.
        self.variants = cache(config.variants)

    def __getitem__(self, name: str) -> Experiment:
        if name in self.config.points:
            return self.config.points[name].experiment
        study, dash, _ = name.partition("-")
        return (self.variants(study) if dash and study in SIDE_STUDIES else self.config.experiments)[name]

    def origin(self, name: str) -> str:
        """Name the experiment whose random streams this one has. All points of a sweep meet the same series."""
        point = self.config.points.get(name)
        return self.config.sweeps[point.sweep].experiment if point else name

    def rehearse(self, targets: Collection[str]) -> None:
        """Check the side studies among the targets, and try the user's own methods in every experiment that runs."""
        studies = [study for study in SIDE_STUDIES if study in targets or self.config.in_summary(study)]
        variants = [name for study in studies for name in self.variants(study)]
        for name in (*self.config.experiments, *self.config.points, *variants):
            for key, method in self[name].estimators.items():
                try:
                    if method.kind in OWN_KINDS and method.fingerprint():
                        self[name].rehearse(key)
                except InputError as error:
                    raise InputError(f"experiments.{name}.estimators.{key}: {error}") from None


def _shards(series: int, size: int) -> list[range]:
    return [range(start, min(start + size, series)) for start in range(0, series, size)]


class Paths:
    """The outputs of the Snakefile's `rules`. A run is a method's name, with the number of its repeat if it has one."""

    def __init__(self, experiments: Experiments, rules: Any) -> None:
        self.experiments, self.rules = experiments, rules
        self._first_with_the_same_job = cache(self._find_the_same_job)

    def file(self, rule: str, *wildcards: str, output: str | int = 0) -> str:
        """Give a job's output. The wildcards come in the order that they have in its path."""
        pattern = str(getattr(self.rules, rule).output[output])
        names = tuple(re.findall(r"\{(\w+)\}", pattern))
        values = dict(zip(names, wildcards, strict=True))
        if values.get("experiment") in self.experiments.config.points:
            values["experiment"] = self._first_with_the_same_job(rule, names, wildcards)
        return pattern.format_map(values)

    def _find_the_same_job(self, rule_name: str, names: tuple[str, ...], values: tuple[str, ...]) -> str:
        """A sweep's point shares a job with its experiment, or an earlier point, if parameters and inputs are equal."""
        rule, experiments = getattr(self.rules, rule_name).rule, self.experiments
        own: Any = namedtuple("Wildcards", names)(*values)  # type: ignore[misc]
        settings, origin = rule.params.job(own), experiments.origin(own.experiment)
        points = [point for point in experiments.config.points if experiments.origin(point) == origin]

        def inputs(wildcards: Any) -> list[str]:
            return list(map(str, rule.expand_input(wildcards._asdict())[0]))

        for earlier in (origin, *points[: points.index(own.experiment)]):
            other = own._replace(experiment=earlier)
            with suppress(LookupError, ValueError):  # it lacks the method, or has one of another kind
                if rule.params.job(other) == settings and inputs(other) == inputs(own):
                    return earlier
        return str(own.experiment)

    def network(self, name: str, run: str) -> str | list[str]:
        """Give the network that a run needs, or no file."""
        experiment = self.experiments[name]
        trained = split_run(run)[0] in experiment.networks
        return self.file("train_lstm", name, experiment.trained_as(run)) if trained else []

    def tuning(self, name: str, run: str) -> str | list[str]:
        """Give the file with the settings that were chosen for a run, or no file."""
        return self.file("tune_method", name, run) if run in self.experiments[name].tuned else []

    def histories(self, name: str) -> list[str]:
        """List the course of each of an experiment's trainings."""
        runs = self.experiments[name].trainings
        return [self.file("train_lstm", name, run, output="history") for run in runs]

    def estimates(self, name: str, run: str, series: range | None = None) -> list[str]:
        """List a run's shards of estimates, or those that hold some of these series."""
        experiment = self.experiments[name]
        method, samples = experiment.estimators[split_run(run)[0]], experiment.samples
        size = samples.shard if method.uses_filter or "model" in method.needs else samples.test_shard
        return [
            self.file("estimate_covariance", name, run, f"{shard.start}-{shard.stop}")
            for shard in _shards(experiment.series(method), size)
            if series is None or (shard.start < series.stop and series.start < shard.stop)
        ]

    def assimilations(self, name: str, run: str) -> list[str]:
        """List a run's shards of assimilated series."""
        experiment = self.experiments[name]
        shards = _shards(experiment.assimilated().get(split_run(run)[0], 0), experiment.samples.shard)
        return [self.file("assimilate", name, run, f"{shard.start}-{shard.stop}") for shard in shards]
