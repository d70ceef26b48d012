"""The study's config: its sweeps and side studies, which vary its experiments, and the whole."""

import logging
import re
import zlib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, PrivateAttr

from obscov.errors import InputError
from obscov.methods.model_fit.likelihood import MOST_VARIABLES
from obscov.methods.registry import AnyEstimator
from obscov.networks.recipes import Training
from obscov.settings import Count, Fraction, Index, NonNegative, Numeric, PositiveRange, Settings, Several
from obscov.study.experiment import Experiment, Name, Samples, Shift, matching
from obscov.study.overlays import inherited, migrate, read, switched_on, validated, with_likes

KEY = matching(r"(?!enabled$|like$)\w+(\.\w+)*", "should be a key of the experiment, as assimilation.members")
FOLDER = matching(r"[A-Za-z0-9][\w.-]{0,79}", "becomes a folder's name: use letters, digits, _, . and -")
NOT_REFERENCE = matching(r"(?i)(?!reference$).*", "results/reference is kept for published results")
Candidates = Annotated[list[AnyEstimator], Field(min_length=1)]


class Point(NamedTuple):
    """The experiment that one value of a sweep makes."""

    sweep: str
    value: Any
    experiment: Experiment


def value_at(experiment: Experiment, key: str, default: Any = None) -> Any:
    """Look up a dotted key's value as validation has read it, which may have turned text into a number."""
    node: Any = experiment.model_dump(mode="json")
    try:
        for part in key.split("."):
            node = node[int(part) if isinstance(node, list) else part]
    except (LookupError, TypeError, ValueError):
        return default
    return node


def _with_key(entry: Any, path: list[str], value: Any) -> Any:
    """Copy plain data, with this value at the end of a path of keys. A number picks from a list."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(entry, list) and key.isdecimal() and int(key) < len(entry):
        return [_with_key(item, rest, value) if k == int(key) else item for k, item in enumerate(entry)]
    entry = entry if isinstance(entry, dict) else {}
    return entry | {key: _with_key(entry.get(key), rest, value)}


def _slug(value: Any) -> str:
    """Name a point's folders by its value, so that its results stay when other values come or go."""
    text = str(value)
    if re.fullmatch(r"[\d.]{1,12}|\w{1,12}", text, re.ASCII):
        return text.replace(".", "p")
    return f"{zlib.crc32(text.encode()):08x}"


class Sweep(Settings):
    """Varies one key of an experiment. Its points meet the same series, and share the jobs that it leaves alone."""

    enabled: bool = True
    """Set to false to leave the sweep out. So it is if its experiment is switched off."""
    experiment: str
    """The experiment to vary."""
    key: Annotated[str, KEY]
    """Its key, with dots between the levels, as in `assimilation.members` or `estimators.d05.mu`."""
    values: Annotated[list[Any], Field(min_length=1)]
    """Each replaces the key's value in turn."""
    methods: Annotated[list[str], Field(min_length=1)] | None = None
    """The methods to score. By default, all of the experiment's."""

    def points(self, name: str, entry: dict[str, Any]) -> dict[str, Point]:
        """Make a point for each value, as an overlay would. `entry` is the experiment as it was written."""
        points: dict[str, Point] = {}
        seen: dict[str, Any] = {}
        for given in self.values:
            prefix = f"sweeps.{name}: with {self.key} = {given!r}, experiments.{self.experiment}."
            experiment = validated(Experiment, _with_key(entry, self.key.split("."), given), prefix)
            whole, methods = experiment.model_dump_json(), experiment.estimators
            if whole in seen:
                raise InputError(f"sweeps.{name}: {seen[whole]!r} and {given!r} make the same experiment")
            seen[whole] = given
            value = given if isinstance(given, dict) else value_at(experiment, self.key, given)
            if self.methods:
                for absent in sorted(self.methods - methods.keys()):
                    raise InputError(f"sweeps.{name}.methods: has no {absent}; use {', '.join(methods)}")
                kept = {method: methods[method] for method in self.methods}
                experiment = _variant(f"sweeps.{name}", experiment, {}, estimators=kept, free_run=False)
            points[f"sweep-{name}-{_slug(value)}"] = Point(name, value, experiment)
        return points


def _variant(study: str, base: Experiment, system: dict[str, Any], **changes: Any) -> Experiment:
    """Copy an experiment, with some keys of its system changed and some of its own replaced."""
    given = {key: getattr(base, key) for key in Experiment.model_fields} | changes
    given["system"] = base.system.model_dump() | system
    return validated(Experiment, given, f"{study} makes an invalid experiment: ")


class Budget(Settings):
    """The series and the training that one experiment's network gets."""

    samples: Samples = Samples()
    """Only `train`, `validation` and `tuning` matter."""
    training: Training
    """Replaces the network's own, but for its `units`."""


class PublishedRecipe(Settings):
    """Trains networks by the paper's own recipe, to draw their learning beside that of the default recipe."""

    method: Name
    """The network to train again."""
    experiments: Annotated[dict[Name, Budget], BeforeValidator(switched_on)]
    """The experiments, each with its budget. Those that are switched off, or lack the network, are skipped."""

    def variants(self, experiments: dict[str, Experiment]) -> dict[str, Experiment]:
        variants = {}
        for name, budget in self.experiments.items():
            if name in experiments and self.method in experiments[name].networks:
                base, network = experiments[name], experiments[name].networks[self.method]
                training = budget.training.model_copy(update={"units": network.training.units})
                estimators = {self.method: network.model_copy(update={"training": training, "repeats": 1})}
                # The series end where the network's window does.
                system = {"steps": max(network.window or base.system.steps, base.assimilation.interval)}
                variants[f"published_recipe-{name}"] = _variant(
                    "published_recipe", base, system, samples=budget.samples, estimators=estimators
                )
        return variants


def _base(study: str, experiments: dict[str, Experiment], name: str, methods: dict[str, Any]) -> Experiment:
    """Look up the experiment that a side study varies, and check the methods that it will have."""
    if name not in experiments:
        raise InputError(f"{study}.experiment: there is no experiment {name}, or it is switched off")
    for key, method in methods.items():
        if getattr(method, "repeats", 1) > 1:
            raise InputError(f"{study}: {key} takes no repeats here")
    return experiments[name]


class Regimes(Settings):
    """Compares the methods as observations get sparser, and on noise that breaks their assumptions."""

    experiment: Name
    """The experiment to vary."""
    in_summary: bool = False
    """Make them in every run, and show them in its first findings and figure."""
    intervals: Annotated[list[Count], Field(min_length=1)]
    """Model steps between observations."""
    steps: Several = 200
    """Observations in a series, the same at every interval."""
    initial_spread: NonNegative
    """With `spin_up`, puts the start anywhere on the attractor."""
    spin_up: Index
    """Model steps before a series starts."""
    samples: Samples = Samples()
    """Only `train`, `validation` and `test` matter."""
    tuning: Several = 128
    """Validation series on which each method's best candidate is chosen."""
    shifts: Annotated[dict[Name, Shift], BeforeValidator(switched_on)] = Field(default={})
    """Departures from the prior, each measured at the first interval."""
    candidates: Annotated[dict[Name, Candidates], BeforeValidator(switched_on), Field(min_length=1)]
    """For each method, the settings to choose from."""

    def cases(self) -> dict[str, tuple[str, int, Shift]]:
        """Each variant's name, and its label, interval and shift."""
        cases = [(self.experiment, interval, Shift()) for interval in self.intervals]
        for name, shift in self.shifts.items():
            cases.append((f"{self.experiment}_{name}", self.intervals[0], shift))
        return {f"regimes-{label}-{interval}": (label, interval, shift) for label, interval, shift in cases}

    @staticmethod
    def named(variant: Experiment, method: str) -> list[str]:
        """A method's candidates that are switched on, under their names in a variant."""
        return [name for name in variant.estimators if name.rpartition("_")[0] == method]

    def home(self, name: str) -> str:
        """The unshifted variant whose networks and validation series serve this one."""
        return f"regimes-{self.experiment}-{self.cases()[name][1]}"

    def variants(self, experiments: dict[str, Experiment]) -> dict[str, Experiment]:
        estimators: dict[str, AnyEstimator] = {}
        for method, candidates in self.candidates.items():
            estimators |= {f"{method}_{k}": candidate for k, candidate in enumerate(candidates)}
        base = _base("regimes", experiments, self.experiment, estimators)
        system = self.model_dump(include={"steps", "initial_spread", "spin_up"})
        Q = base.assimilation.Q.model_copy(update={"steps": None})  # once per analysis; candidates scale it
        assimilation = base.assimilation.model_copy(update={"interval": 1, "Q": Q})
        common = {"assimilation": assimilation, "samples": self.samples, "estimators": estimators}
        return {
            name: _variant("regimes", base, system | {"stride": interval}, shift=shift, **common)
            for name, (_, interval, shift) in self.cases().items()
        }


class Disturbances(Settings):
    """Two experiments that break the paper's assumptions: the errors' size jumps and drifts, or the errors persist."""

    experiment: Name
    """The experiment to vary. It is observed at its analyses only, and its truth gets the filter's noise."""
    in_summary: bool = False
    """Make them in every run, and show them on its page."""
    steps: Annotated[Count, Field(ge=100)] = 400
    """Observations in a series."""
    length: PositiveRange = (1.5, 8)
    """The errors that persist have a first-order memory of so many observations, drawn evenly in its logarithm."""
    samples: Samples = Samples()
    """Only `train`, `validation`, `tuning` and `test` matter. Only the test series are disturbed."""
    methods: Annotated[dict[Name, AnyEstimator], BeforeValidator(switched_on), Field(min_length=1)]
    """Each runs as it is, and also with `--varying time` or `--correlated time` if it can."""

    def variants(self, experiments: dict[str, Experiment]) -> dict[str, Experiment]:
        base = _base("disturbances", experiments, self.experiment, self.methods)
        assimilation, interval = base.assimilation, base.assimilation.interval
        if len(base.system.initial_state()) > min(MOST_VARIABLES, base.system.H_shape[1]):
            raise InputError(f"disturbances.experiment: takes up to {MOST_VARIABLES} variables, all analysed")
        # One step of the variant is one interval of the experiment.
        system = {"steps": self.steps, "stride": base.system.stride * interval}
        Q = assimilation.Q.scaled(interval / (assimilation.Q.steps or interval))
        Q = Q.model_copy(update={"steps": None})
        update = {"interval": 1, "Q": Q, "perturbed_observations": not assimilation.square_root}
        changes = {"assimilation": assimilation.model_copy(update=update), "noisy_truth": True}
        variant = _variant(
            "disturbances", base, system, samples=self.samples, estimators=self.methods, **changes
        )
        return {f"disturbances-{self.experiment}": variant}


class Verdicts(Settings):
    """How intervals and verdicts are computed."""

    resamples: Annotated[int, Field(ge=100), Numeric] = 2000
    """Bootstrap resamples of the series."""
    assimilation_margin: Fraction = 0.01
    """Two assimilation scores tie if they differ by less than this share."""
    estimation_margin: Fraction = 0.1
    """Two estimates of R tie if their errors differ by less than this share."""
    time_ratio: Annotated[float, Field(ge=1), Numeric] = 1.5
    """Two times tie if the longer is less than so many times the shorter."""
    still_falling: Fraction = 0.02
    """A network is still learning if the last quarter of its updates lowered its validation error by this share."""


class Validation(Settings):
    """The check of the filter against outside benchmarks."""

    seeds: Count = 16
    """Runs that are averaged."""


class Pretraining(Settings):
    """The target `pretrain`, which makes the weights of the method `pretrained`."""

    shards: Count = 8
    """The number of jobs that simulate the prior."""
    series: Annotated[Count, Field(ge=1000)] = 280_000
    """The series of each job."""
    updates: Count = 16_000
    """The optimiser's steps, of 1,024 series each."""


class Config(Settings):
    """The whole study."""

    format_version: Literal[2] = 2
    """The version of this config's layout. A config of format 1 is migrated, with a line for each change."""
    run: Annotated[str, Field(coerce_numbers_to_str=True), FOLDER, NOT_REFERENCE]
    """Outputs go to `results/<run>/`."""
    side_run: bool = False
    """`publish` then copies only the tables, and into `results/reference/<run>/`."""
    seed: Annotated[Index, Field(lt=2**63)] = 2022
    """Seeds every random stream."""
    experiments: Annotated[dict[Name, Experiment], BeforeValidator(with_likes), Field(min_length=1)]
    """The twin experiments, under names of your choice."""
    sweeps: Annotated[dict[Name, Sweep], BeforeValidator(switched_on)] = Field(default={})
    """Keys to vary, under names of your choice. Each gives a table and a figure called `sweep_<name>`."""
    verdicts: Verdicts = Verdicts()
    """How intervals and verdicts are computed."""
    validation: Validation | None = None
    """The check of the filter against outside benchmarks; null leaves it out."""
    published_recipe: PublishedRecipe | None = None
    """The target `published_recipe`."""
    regimes: Regimes | None = None
    """The target `regimes`."""
    disturbances: Disturbances | None = None
    """The target `disturbances`."""
    pretraining: Pretraining = Pretraining()
    """The target `pretrain`."""

    _given: dict[str, Any] = PrivateAttr(default={})  # the experiments as they were written; `load` sets it

    @cached_property
    def points(self) -> dict[str, Point]:
        """The points of all sweeps, by the names of their folders."""
        points: dict[str, Point] = {}
        for name, sweep in self.sweeps.items():
            if sweep.experiment in self.experiments:
                points |= sweep.points(name, inherited(self._given, sweep.experiment))
            elif sweep.experiment not in self._given:
                raise InputError(f"sweeps.{name}.experiment: should be one of {', '.join(self.experiments)}")
        return points

    @property
    def swept(self) -> list[str]:
        """The sweeps whose experiments are switched on."""
        return [name for name, sweep in self.sweeps.items() if sweep.experiment in self.experiments]

    def in_summary(self, study: str) -> bool:
        """Whether a side study is part of every run."""
        settings = getattr(self, study)
        return getattr(settings, "in_summary", False) and settings.experiment in self.experiments

    def variants(self, study: str) -> dict[str, Experiment]:
        """Make the experiments of a side study."""
        if getattr(self, study) is None:
            raise InputError(f"{study}: is missing from the config")
        return getattr(self, study).variants(self.experiments)


def _plain(value: Any, base: Any) -> Any:
    """Read the text that --config and YAML leave of null and of 1e4, and put the keys in the order of `base`."""
    if isinstance(value, dict):
        base = base if isinstance(base, dict) else {}
        plain = {key: _plain(value[key], base.get(key)) for key in {**base, **value} if key in value}
        if plain.get("kind") == base.get("kind"):
            return plain
        # An overlay that changes a kind removes the old kind's keys by setting them to null.
        return {key: item for key, item in plain.items() if item is not None or key not in base}
    if isinstance(value, list | tuple):
        return [_plain(item, None) for item in value]
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d\d?", value):
        return float(value)
    return None if value in ("null", "None", "~") else value


def load(merged: dict[str, Any], base: str | Path | None = None) -> Config:
    """Migrate and validate a config.

    Entries keep their order in the file `base`, as Snakemake moves those that an overlay names to the front.
    """
    given = _plain(merged, read(base) if base else None)
    for note in migrate(given):
        logging.getLogger(__name__).warning("Config of format 1: %s", note)
    config = validated(Config, given)
    config._given = given["experiments"]
    config.points  # noqa: B018 - a bad sweep is refused here
    return config
