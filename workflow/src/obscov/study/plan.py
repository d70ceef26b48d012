"""From the config to each job's slice of it. A job reruns exactly when its slice, code or inputs change."""

from collections.abc import Collection
from functools import cache, cached_property
from typing import Any

from pydantic import BaseModel, ValidationError

from obscov.errors import InputError
from obscov.estimators.base import Estimator
from obscov.scores.names import FREE_RUN
from obscov.study.code import code_hash
from obscov.study.config import Config, explain
from obscov.study.experiment import Experiment, published_numbers

Slice = dict[str, Any]

SIDE_STUDIES = ("published_recipe", "ablation", "regimes")

# Settings that say which jobs there are, and not what they compute.
SCHEDULING = {"enabled", "like", "assimilate", "series", "threads"}


def _dump(value: Any, modules: set[str]) -> Any:
    """Plain data, as Snakemake leaves anything else out of its comparison. Collects the objects' modules."""
    if isinstance(value, BaseModel):
        modules.add(type(value).__module__)
        return value.model_dump(mode="json", exclude=SCHEDULING if isinstance(value, Estimator) else None)
    if isinstance(value, dict):
        return {key: _dump(item, modules) for key, item in value.items()}
    return [_dump(item, modules) for item in value] if isinstance(value, list | tuple) else value


def shards(series: int, size: int) -> list[str]:
    return [f"{start}-{min(start + size, series)}" for start in range(0, series, size)]


def span(shard: str) -> range:
    return range(*map(int, shard.split("-")))


class Plan:
    def __init__(self, config: Config) -> None:
        self.config = config
        self._parts = cache(self._system_and_family)

    def _variants(self, key: str) -> dict[str, Experiment]:
        study = getattr(self.config, key)
        if study is None:
            raise InputError(f"{key}: is missing from the config")
        try:
            return dict(study.variants(self.config.experiments))
        except ValidationError as faults:
            raise InputError(f"{key} makes an invalid experiment: {explain({}, faults)}") from None

    # Made on demand, so that a config need not suit a side study that is not asked for.
    @cached_property
    def published_recipe(self) -> dict[str, Experiment]:
        return self._variants("published_recipe")

    @cached_property
    def ablation(self) -> dict[str, Experiment]:
        return self._variants("ablation")

    @cached_property
    def regimes(self) -> dict[str, Experiment]:
        return self._variants("regimes")

    def experiments_for(self, targets: Collection[str]) -> list[Experiment]:
        """The experiments of the config, and the variants of the side studies among the targets."""
        asked = (getattr(self, study) for study in SIDE_STUDIES if study in targets)
        return [one for named in (self.config.experiments, *asked) for one in named.values()]

    def __getitem__(self, name: str) -> Experiment:
        study, dash, _ = name.partition("-")
        experiments: dict[str, Experiment] = getattr(self, study) if dash else self.config.experiments
        return experiments[name]

    def estimate_shards(self, name: str, method: str, overlapping: str | None = None) -> list[str]:
        experiment = self[name]
        estimator, samples = experiment.estimators[method], experiment.samples
        every = shards(
            experiment.series(estimator), samples.shard if estimator.uses_filter else samples.test_shard
        )
        wanted = span(overlapping) if overlapping else range(samples.test)
        return [
            shard for shard in every if span(shard).start < wanted.stop and wanted.start < span(shard).stop
        ]

    def assimilation_shards(self, name: str, method: str) -> list[str]:
        return shards(self[name].assimilated()[method], self[name].samples.shard)

    def job(self, script: str, *modules: str, **settings: Any) -> Slice:
        found = set(modules)
        plain = _dump(settings, found)
        return {"code": code_hash(script, *sorted(found)), "seed": self.config.seed, **plain}

    def _system_and_family(self, name: str) -> tuple[Slice, Slice]:
        system = self[name].system
        return {"system": system, "model": system.fingerprint()}, {"covariance": self[name].family}

    def _twin_job(self, script: str, name: str, *modules: str, tested: bool = True, **settings: Any) -> Slice:
        system, family = self._parts(name)
        noise = {"degrees_of_freedom": self[name].shift.degrees_of_freedom} if tested else {}
        return self.job(script, *modules, experiment=name, **system, **family, **noise, **settings)

    def simulate_truth(self, name: str, split: str) -> Slice:
        experiment, settings = self[name], self[name].assimilation
        noise = {"Q": settings.Q, "interval": settings.interval} if experiment.noisy_truth else None
        own: Slice = {"split": split, "series": experiment.truths(split), "noise": noise}
        return self.job("simulate_truth", experiment=name, **own, **self._parts(name)[0])

    def draw_covariances(self, name: str, split: str) -> Slice:
        experiment, family = self[name], self._parts(name)[1]["covariance"]
        if split == "test" and experiment.shift.variance:
            family = family.model_copy(update={"variance": experiment.shift.variance})
        series = experiment.samples.count(split)
        return self.job("draw_covariances", experiment=name, split=split, series=series, covariance=family)

    def generate_observations(self, name: str) -> Slice:
        return self._twin_job("generate_observations", name, series=self[name].samples.count("assimilate"))

    def train_lstm(self, name: str, method: str) -> Slice:
        own: Slice = {
            "estimator": self[name].estimators[method],
            "tuning": self[name].samples.count("tuning"),
        }
        return self._twin_job("train_lstm", name, tested=False, method=method, **own)

    def tune_method(self, name: str, method: str) -> Slice:
        experiment = self[name]
        own: Slice = {
            "method": method,
            "candidates": experiment.estimators[method].candidates(),
            "assimilation": experiment.assimilation,
            "series": experiment.samples.count("tuning"),
        }
        return self._twin_job("tune_method", name, tested=False, **own)

    def _methods(self, name: str, methods: list[str]) -> Slice:
        estimators = {method: self[name].estimators[method] for method in methods}
        filtered = any(estimator.uses_filter for estimator in estimators.values())
        return {"estimators": estimators, "assimilation": self[name].assimilation if filtered else None}

    def estimate_covariance(self, name: str, method: str, shard: str) -> Slice:
        series, kept = span(shard), self[name].samples.count("assimilate")
        sizes: Slice = {
            "start": series.start,
            "stop": series.stop,
            "kept": max(series.start, min(series.stop, kept)),
        }
        return self._twin_job("estimate_covariance", name, **sizes, **self._methods(name, [method]))

    def assimilate(self, name: str, shard: str, method: str = "") -> Slice:
        free = method == FREE_RUN and self[name].free_run
        own: Slice = {"start": span(shard).start, "stop": span(shard).stop, "updates": not free}
        return self._twin_job("assimilate", name, assimilation=self[name].assimilation, **own)

    def scale_true_r(self, name: str) -> Slice:
        experiment = self[name]
        own: Slice = {
            "factors": sorted({1.0, *experiment.scaling}),
            "series": experiment.samples.count("controls"),
            "consistent": experiment.consistent,
            "resamples": self.config.verdicts.resamples,
        }
        return self._twin_job("scale_true_r", name, assimilation=experiment.assimilation, **own)

    def explain_di01(self, name: str) -> Slice:
        experiment = self[name]
        assert experiment.shown_di01 is not None
        own: Slice = {
            "estimator": experiment.estimators[experiment.shown_di01],
            "series": experiment.samples.count("controls"),
            "resamples": self.config.verdicts.resamples,
        }
        return self._twin_job("explain_di01", name, assimilation=experiment.assimilation, **own)

    def views(self, name: str) -> dict[str, tuple[int, int]]:
        """The window and the spacing of the observations that each method sees."""
        steps, interval = self[name].system.steps, self[name].assimilation.interval
        return {method: one.sees(steps, interval) for method, one in self[name].estimators.items()}

    def estimate_floor(self, name: str) -> Slice:
        views = sorted({view for view in self.views(name).values() if view[0]})
        return self._twin_job("estimate_floor", name, views=views, series=self[name].samples.count("floor"))

    def sweep_windows(self, name: str) -> Slice:
        windowed = [
            m for m, one in self[name].estimators.items() if hasattr(one, "window") and not one.trained
        ]
        series = self[name].samples.count("sweep")
        return self._twin_job("sweep_windows", name, series=series, **self._methods(name, windowed))

    def time_estimators(self, name: str) -> Slice:
        methods = [method for method, view in self.views(name).items() if view[0]]
        series = self[name].samples.count("timing")
        return self._twin_job("time_estimators", name, series=series, **self._methods(name, methods))

    def score(self, name: str) -> Slice:
        experiment = self[name]
        counts = {method: len(self.assimilation_shards(name, method)) for method in experiment.assimilated()}
        shown = {"variables": experiment.shown_variables, "resamples": self.config.verdicts.resamples}
        return self.job("score", experiment=name, shards=list(counts.items()), **shown)

    def score_estimates(self, name: str) -> Slice:
        experiment, views = self[name], self.views(name)
        methods = [
            {"name": m, "kind": one.kind, "view": views[m], "shards": len(self.estimate_shards(name, m))}
            for m, one in experiment.estimators.items()
        ]
        shown = {"parameters": experiment.shown_parameters, "resamples": self.config.verdicts.resamples}
        return self.job("score_estimates", experiment=name, methods=methods, **self._parts(name)[1], **shown)

    def judge_claims(self) -> Slice:
        def about(one: Experiment) -> Slice:
            claims = published_numbers().get(one.published or "", {}).get("claims", [])
            return {"consistent": one.consistent, "networks": one.networks, "claims": claims}

        experiments = [about(one) for one in self.config.experiments.values()]
        return self.job("judge_claims", verdicts=self.config.verdicts.model_dump(), experiments=experiments)

    def validate_filter(self) -> Slice:
        assert self.config.validation is not None
        return self.job("validate_filter", seeds=self.config.validation.seeds)

    def score_regimes(self) -> Slice:
        return self.job("score_regimes", resamples=self.config.verdicts.resamples)

    def candidates(self, name: str, method: str) -> list[str]:
        return [own for own in self[name].estimators if own.rpartition("_")[0] == method]

    def choose_and_score(self, name: str, method: str) -> Slice:
        assert self.config.regimes is not None
        regimes = self.config.regimes
        label, interval, _ = regimes.cases()[name]
        case: Slice = {"label": label, "interval": interval, "method": method, "home": regimes.home(name)}
        tuning = min(regimes.tuning, regimes.samples.validation)
        methods = self._methods(name, self.candidates(name, method))
        return self._twin_job("choose_and_score", name, tuning=tuning, **case, **methods)
