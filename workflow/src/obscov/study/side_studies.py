"""Targets outside the default run, made of variants of its experiments."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from obscov.errors import InputError
from obscov.methods.model_fit.likelihood import MOST_VARIABLES
from obscov.methods.registry import AnyEstimator
from obscov.networks.recipes import Training
from obscov.settings import Count, Index, NonNegative, PositiveRange, Settings, Several
from obscov.study.experiment import Experiment, Name, Samples, Shift
from obscov.study.faults import validated
from obscov.study.inheritance import switched_on


def _variant(study: str, base: Experiment, system: dict[str, Any], **changes: Any) -> Experiment:
    """Copy an experiment, with some keys of its system changed and some of its own replaced."""
    given = base.model_dump() | changes
    given["system"] |= system
    return validated(Experiment, given, f"{study} makes an invalid experiment: ")


def _base(study: str, experiments: dict[str, Experiment], name: str) -> Experiment:
    if name not in experiments:
        raise InputError(f"{study}.experiment: there is no experiment {name}, or it is switched off")
    return experiments[name]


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
            if name not in experiments or self.method not in experiments[name].networks:
                continue
            base = experiments[name]
            network = base.network(self.method)
            training = budget.training.model_copy(update={"units": network.training.units})
            variants[f"published_recipe-{name}"] = _variant(
                "published_recipe",
                base,
                # The series end where the network's window does.
                system={"steps": max(network.window or base.system.steps, base.assimilation.interval)},
                samples=budget.samples,
                estimators={self.method: network.model_copy(update={"training": training, "repeats": 1})},
            )
        return variants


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
    candidates: Annotated[
        dict[Name, Annotated[list[AnyEstimator], Field(min_length=1)]],
        BeforeValidator(switched_on),
        Field(min_length=1),
    ]
    """For each method, the settings to choose from."""

    def cases(self) -> dict[str, tuple[str, int, Shift]]:
        """Each variant's name, and its label, interval and shift."""
        cases = [(self.experiment, interval, Shift()) for interval in self.intervals]
        cases += [
            (f"{self.experiment}_{name}", self.intervals[0], shift) for name, shift in self.shifts.items()
        ]
        return {f"regimes-{label}-{interval}": (label, interval, shift) for label, interval, shift in cases}

    @staticmethod
    def named(variant: Experiment, method: str) -> list[str]:
        """A method's candidates that are switched on, under their names in a variant."""
        return [name for name in variant.estimators if name.rpartition("_")[0] == method]

    def home(self, name: str) -> str:
        """The unshifted variant whose networks and validation series serve this one."""
        return f"regimes-{self.experiment}-{self.cases()[name][1]}"

    def variants(self, experiments: dict[str, Experiment]) -> dict[str, Experiment]:
        base = _base("regimes", experiments, self.experiment)
        estimators: dict[str, AnyEstimator] = {}
        for method, candidates in self.candidates.items():
            if any(getattr(candidate, "repeats", 1) > 1 for candidate in candidates):
                raise InputError(f"regimes.candidates.{method}: a candidate takes no repeats")
            estimators |= {f"{method}_{k}": candidate for k, candidate in enumerate(candidates)}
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
        base = _base("disturbances", experiments, self.experiment)
        assimilation, size = base.assimilation, len(base.system.initial_state())
        if size > min(MOST_VARIABLES, base.system.H_shape[1]):
            raise InputError(
                f"disturbances.experiment: its Kalman filter takes up to {MOST_VARIABLES} variables, all of them "
                f"analysed, and {self.experiment} has {size}"
            )
        for name, method in self.methods.items():
            if getattr(method, "repeats", 1) > 1:
                raise InputError(f"disturbances.methods.{name}: takes no repeats here")
        # One step of the variant is one interval of the experiment.
        interval = assimilation.interval
        Q = assimilation.Q.scaled(interval / (assimilation.Q.steps or interval)).model_copy(
            update={"steps": None}
        )
        changes = {"interval": 1, "Q": Q, "perturbed_observations": not assimilation.square_root}
        variant = _variant(
            "disturbances",
            base,
            system={"steps": self.steps, "stride": base.system.stride * interval},
            noisy_truth=True,
            assimilation=assimilation.model_copy(update=changes),
            samples=self.samples,
            estimators=self.methods,
        )
        return {f"disturbances-{self.experiment}": variant}
