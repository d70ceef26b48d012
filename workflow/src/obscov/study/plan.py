"""From the config to each job's slice of it. A job reruns exactly when its slice, code or inputs change."""

from collections.abc import Collection
from dataclasses import is_dataclass
from functools import cache, cached_property
from typing import Any

from pydantic import BaseModel, ValidationError

from obscov.errors import InputError
from obscov.estimators.base import SCHEDULING, Estimator
from obscov.scores.names import FREE_RUN, METRICS, TIMES
from obscov.study import page
from obscov.study.code import code_hash
from obscov.study.config import Config, explain
from obscov.study.experiment import Experiment, published_numbers
from obscov.study.params import Params, data, methods, render, summary

Slice = dict[str, Any]

SIDE_STUDIES = ("published_recipe", "ablation", "regimes")


def _dump(value: Any, modules: set[str]) -> Any:
    """Plain data, as Snakemake leaves anything else out of its comparison. Collects the objects' modules."""
    if isinstance(value, BaseModel):
        modules.add(type(value).__module__)
        return value.model_dump(mode="json", exclude=SCHEDULING if isinstance(value, Estimator) else None)
    if is_dataclass(value):
        return _dump(vars(value), modules)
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
        self._twin = cache(self._describe_twin)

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

    def job(self, script: str, params: Params, *modules: str) -> Slice:
        found = set(modules)
        plain = _dump(params, found)
        return {"code": code_hash(script, *sorted(found)), **plain}

    def _describe_twin(self, name: str, tested: bool = True) -> Slice:
        """The fields of `OfTwin`."""
        one = self[name]
        own = {"system": one.system, "model": one.system.fingerprint(), "covariance": one.family}
        noise = one.shift.degrees_of_freedom if tested else None
        return {"seed": self.config.seed, "experiment": name, "degrees_of_freedom": noise, **own}

    def _with_methods(self, name: str, wanted: list[str]) -> Slice:
        """The fields of `OfMethods`."""
        estimators = {method: self[name].estimators[method] for method in wanted}
        filtered = any(estimator.uses_filter for estimator in estimators.values())
        return self._twin(name) | {
            "estimators": estimators,
            "assimilation": self[name].assimilation if filtered else None,
        }

    def simulate_truth(self, name: str, split: str) -> Slice:
        one, settings = self[name], self[name].assimilation
        params = data.SimulateTruth(
            seed=self.config.seed,
            experiment=name,
            system=one.system,
            model=self._twin(name)["model"],
            split=split,
            series=one.truths(split),
            noise=data.ModelNoise(Q=settings.Q, interval=settings.interval) if one.noisy_truth else None,
        )
        return self.job("simulate_truth", params)

    def draw_covariances(self, name: str, split: str) -> Slice:
        one, family = self[name], self._twin(name)["covariance"]
        if split == "test" and one.shift.variance:
            family = family.model_copy(update={"variance": one.shift.variance})
        params = data.DrawCovariances(
            seed=self.config.seed,
            experiment=name,
            covariance=family,
            split=split,
            series=one.samples.count(split),
        )
        return self.job("draw_covariances", params)

    def generate_observations(self, name: str) -> Slice:
        params = data.GenerateObservations(**self._twin(name), series=self[name].samples.count("assimilate"))
        return self.job("generate_observations", params)

    def train_lstm(self, name: str, method: str) -> Slice:
        estimator, tuning = self[name].estimators[method], self[name].samples.count("tuning")
        params = methods.TrainLSTM(
            **self._twin(name, False), method=method, estimator=estimator, tuning=tuning
        )
        return self.job("train_lstm", params)

    def tune_method(self, name: str, method: str) -> Slice:
        one = self[name]
        params = methods.TuneMethod(
            **self._twin(name, False),
            method=method,
            candidates=list(one.estimators[method].candidates()),
            assimilation=one.assimilation,
            series=one.samples.count("tuning"),
        )
        return self.job("tune_method", params)

    def estimate_covariance(self, name: str, method: str, shard: str) -> Slice:
        series = span(shard)
        kept = max(series.start, min(series.stop, self[name].samples.count("assimilate")))
        params = methods.EstimateCovariance(
            **self._with_methods(name, [method]), start=series.start, stop=series.stop, kept=kept
        )
        return self.job("estimate_covariance", params)

    def assimilate(self, name: str, shard: str, method: str = "") -> Slice:
        params = data.Assimilate(
            **self._twin(name),
            assimilation=self[name].assimilation,
            start=span(shard).start,
            stop=span(shard).stop,
            updates=not (method == FREE_RUN and self[name].free_run),
        )
        return self.job("assimilate", params)

    def scale_true_r(self, name: str) -> Slice:
        one = self[name]
        params = data.ScaleTrueR(
            **self._twin(name),
            assimilation=one.assimilation,
            factors=sorted({1.0, *one.scaling}),
            series=one.samples.count("controls"),
            consistent=one.consistent,
            resamples=self.config.verdicts.resamples,
        )
        return self.job("scale_true_r", params)

    def explain_di01(self, name: str) -> Slice:
        one = self[name]
        assert one.shown_di01 is not None
        params = methods.ExplainDI01(
            **self._twin(name),
            estimator=one.estimators[one.shown_di01],
            assimilation=one.assimilation,
            series=one.samples.count("controls"),
            resamples=self.config.verdicts.resamples,
        )
        return self.job("explain_di01", params)

    def views(self, name: str) -> dict[str, tuple[int, int]]:
        """The window and the spacing of the observations that each method sees."""
        steps, interval = self[name].system.steps, self[name].assimilation.interval
        return {method: one.sees(steps, interval) for method, one in self[name].estimators.items()}

    def estimate_floor(self, name: str) -> Slice:
        views = sorted({view for view in self.views(name).values() if view[0]})
        params = data.EstimateFloor(**self._twin(name), views=views, series=self[name].samples.count("floor"))
        return self.job("estimate_floor", params)

    def sweep_windows(self, name: str) -> Slice:
        series = self[name].samples.count("sweep")
        windowed = [
            method
            for method, one in self[name].estimators.items()
            if hasattr(one, "window") and not one.trained and (one.series or series) >= series
        ]
        params = methods.RunMethods(**self._with_methods(name, windowed), series=series)
        return self.job("sweep_windows", params)

    def time_estimators(self, name: str) -> Slice:
        timed = [method for method, view in self.views(name).items() if view[0]]
        params = methods.RunMethods(
            **self._with_methods(name, timed), series=self[name].samples.count("timing")
        )
        return self.job("time_estimators", params)

    def score(self, name: str) -> Slice:
        params = summary.Score(
            seed=self.config.seed,
            experiment=name,
            shards=[
                (method, len(self.assimilation_shards(name, method))) for method in self[name].assimilated()
            ],
            variables=self[name].shown_variables,
            resamples=self.config.verdicts.resamples,
        )
        return self.job("score", params)

    def score_estimates(self, name: str) -> Slice:
        views = self.views(name)
        params = summary.ScoreEstimates(
            seed=self.config.seed,
            experiment=name,
            methods=[
                summary.Scored(
                    name=m, kind=one.kind, view=views[m], shards=len(self.estimate_shards(name, m))
                )
                for m, one in self[name].estimators.items()
            ],
            covariance=self._twin(name)["covariance"],
            parameters=self[name].shown_parameters,
            resamples=self.config.verdicts.resamples,
        )
        return self.job("score_estimates", params)

    def judge_claims(self) -> Slice:
        def about(one: Experiment) -> summary.Judged:
            claims = published_numbers().get(one.published or "", {}).get("claims", [])
            return summary.Judged(consistent=one.consistent, networks=one.networks, claims=claims)

        verdicts = self.config.verdicts
        params = summary.JudgeClaims(
            seed=self.config.seed,
            experiments=[about(one) for one in self.config.experiments.values()],
            margins={
                "estimation": verdicts.estimation_margin,
                **dict.fromkeys(METRICS, verdicts.assimilation_margin),
                **dict.fromkeys(TIMES, verdicts.time_ratio - 1),
            },
            still_falling=verdicts.still_falling,
            resamples=verdicts.resamples,
        )
        return self.job("judge_claims", params)

    def validate_filter(self) -> Slice:
        assert self.config.validation is not None
        params = summary.ValidateFilter(seed=self.config.seed, runs=self.config.validation.seeds)
        return self.job("validate_filter", params)

    def score_regimes(self) -> Slice:
        params = summary.ScoreRegimes(seed=self.config.seed, resamples=self.config.verdicts.resamples)
        return self.job("score_regimes", params)

    def candidates(self, name: str, method: str) -> list[str]:
        return [own for own in self[name].estimators if own.rpartition("_")[0] == method]

    def choose_and_score(self, name: str, method: str) -> Slice:
        regimes = self.config.regimes
        assert regimes is not None
        label, interval, _ = regimes.cases()[name]
        params = methods.ChooseAndScore(
            **self._with_methods(name, self.candidates(name, method)),
            label=label,
            interval=interval,
            method=method,
            home=regimes.home(name),
            tuning=min(regimes.tuning, regimes.samples.validation),
        )
        return self.job("choose_and_score", params)

    def write_page(self, files: list[str]) -> Slice:
        config, template = self.config, (page.REPORT / "page.html").read_text(encoding="utf-8")
        published = {name: experiment.published for name, experiment in config.experiments.items()}
        shown = list(page.exhibits(f"results/{config.run}", files, published))
        return self.job(
            "write_page", render.Page(seed=config.seed, run=config.run, template=template, exhibits=shown)
        )

    def publish(self, side_files: list[str]) -> Slice:
        config = self.config.model_dump(mode="json")
        return self.job(
            "publish", render.Publish(seed=self.config.seed, side_files=side_files, config=config)
        )
