"""Targets outside the default run, made of variants of its experiments."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from obscov.errors import InputError
from obscov.methods.model_fit.filters import MOST_VARIABLES
from obscov.methods.network import Learned
from obscov.methods.registry import AnyEstimator
from obscov.networks.settings import Training
from obscov.settings import Count, Index, NonNegative, PositiveRange, Settings, Several
from obscov.study.experiment import Experiment, Name, Samples
from obscov.study.inheritance import switched_on
from obscov.twin import Shift


def _variant(base: Experiment, **changes: Any) -> Experiment:
    return Experiment.model_validate(base.model_dump() | changes)


def _base(experiments: dict[str, Experiment], name: str, key: str) -> Experiment:
    if name not in experiments:
        raise InputError(f"{key}: there is no experiment {name}, or it is switched off")
    return experiments[name]


def _network(base: Experiment, name: str, method: str, key: str) -> Learned:
    network = base.estimators.get(method)
    if not isinstance(network, Learned):
        raise InputError(f"{key}: experiment {name} has no network {method}")
    return network


def _as_long_as(network: Learned, base: Experiment) -> dict[str, Any]:
    """The system, with series that end where the network's window does."""
    return base.system.model_dump() | {
        "steps": max(network.window or base.system.steps, base.assimilation.interval)
    }


class Schooling(Settings):
    """The series and the training of one experiment's network."""

    samples: Samples = Samples()
    """Only `train`, `validation` and `tuning` matter."""
    training: Training
    """Replaces the network's own, but for its `units`."""


class PublishedRecipe(Settings):
    """Trains networks by the paper's own recipe, to draw their learning beside that of the default recipe."""

    method: Name
    """The network to train again."""
    experiments: Annotated[dict[Name, Schooling], BeforeValidator(switched_on)]
    """The experiments, each with its budget. Those that are switched off, or lack the network, are skipped."""

    def variants(self, experiments: dict[str, Experiment]) -> dict[str, Experiment]:
        variants = {}
        for name, own in self.experiments.items():
            if name in experiments and self.method in experiments[name].networks:
                base = experiments[name]
                network = _network(base, name, self.method, "published_recipe.method")
                training = own.training.model_copy(update={"units": network.training.units})
                estimators = {self.method: network.model_copy(update={"training": training, "repeats": 1})}
                variants[f"published_recipe-{name}"] = _variant(
                    base, system=_as_long_as(network, base), samples=own.samples, estimators=estimators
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
        plain = [(self.experiment, interval, Shift()) for interval in self.intervals]
        shifted = [
            (f"{self.experiment}_{name}", self.intervals[0], shift) for name, shift in self.shifts.items()
        ]
        return {f"regimes-{case[0]}-{case[1]}": case for case in plain + shifted}

    @staticmethod
    def named(variant: Experiment, method: str) -> list[str]:
        """A method's candidates that are switched on, under their names in a variant."""
        return [name for name in variant.estimators if name.rpartition("_")[0] == method]

    def home(self, name: str) -> str:
        """The unshifted variant whose networks and validation series serve this one."""
        return f"regimes-{self.experiment}-{self.cases()[name][1]}"

    def variants(self, experiments: dict[str, Experiment]) -> dict[str, Experiment]:
        base = _base(experiments, self.experiment, "regimes.experiment")
        system = base.system.model_dump() | self.model_dump(include={"steps", "initial_spread", "spin_up"})
        Q = base.assimilation.Q.model_copy(update={"steps": None})  # once per analysis; candidates scale it
        assimilation = base.assimilation.model_copy(update={"interval": 1, "Q": Q})
        estimators = {
            f"{method}_{k}": one for method, all_ in self.candidates.items() for k, one in enumerate(all_)
        }
        if repeated := [name for name, method in estimators.items() if getattr(method, "repeats", 1) > 1]:
            raise InputError(
                f"regimes.candidates.{repeated[0].rpartition('_')[0]}: a candidate takes no repeats"
            )
        common = {"assimilation": assimilation, "samples": self.samples, "estimators": estimators}
        return {
            name: _variant(base, system=system | {"stride": interval}, shift=shift, **common)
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
        base = _base(experiments, self.experiment, "disturbances.experiment")
        filter, size = base.assimilation, len(base.system.initial_state())
        if size > min(MOST_VARIABLES, base.system.H_shape[1]):
            raise InputError(
                f"disturbances.experiment: its Kalman filter takes up to {MOST_VARIABLES} variables, all of them "
                f"analysed, and {self.experiment} has {size}"
            )
        if repeated := [name for name, method in self.methods.items() if getattr(method, "repeats", 1) > 1]:
            raise InputError(f"disturbances.methods.{repeated[0]}: takes no repeats here")
        Q = filter.Q.scaled(filter.interval / (filter.Q.steps or filter.interval)).model_copy(
            update={"steps": None}
        )
        changes = {"interval": 1, "Q": Q, "perturbed_observations": not filter.square_root}
        variant = _variant(
            base,
            system=base.system.model_dump()
            | {"steps": self.steps, "stride": base.system.stride * filter.interval},
            noisy_truth=True,
            assimilation=filter.model_copy(update=changes),
            samples=self.samples,
            estimators=self.methods,
        )
        return {f"disturbances-{self.experiment}": variant}
