"""The config of one experiment."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Annotated, Any, Self

import yaml
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from obscov.covariance import AnyFamily, Family
from obscov.errors import InputError
from obscov.filters.localisation import places
from obscov.filters.settings import Assimilation
from obscov.methods.base import Method, Usage
from obscov.methods.network import Learned
from obscov.methods.registry import AnyEstimator
from obscov.networks.recipes import DENOISER
from obscov.settings import Count, Index, Numeric, Positive, Range, SettingError, Settings, Several
from obscov.study.code import study_folder
from obscov.study.inheritance import with_likes
from obscov.study.scores.names import FREE_RUN, OWN_KINDS, TRUE_R, split_run
from obscov.systems import AnySystem


@cache
def published_numbers() -> dict[str, Any]:
    """Read the numbers and claims of the paper, for each of its experiments."""
    return dict(yaml.safe_load((study_folder() / "config" / "published.yaml").read_text(encoding="utf-8")))


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise ValueError(
            "a name becomes a file name and a target: use up to 40 letters, digits and _, a letter first"
        )
    return name


Name = Annotated[str, AfterValidator(_plain_name)]


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Put a part's key before the path of its faults."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", str(error)) from None


class Samples(Settings):
    """How many series each purpose gets. Training, validation and test series never overlap."""

    train: Several = 2048
    """Series to train the networks. The recipe `default` takes only their truths, and draws R and the noise anew."""
    validation: Several = 256
    """Series that no method trains on. They give a network's intervals."""
    tuning: Several | None = None
    """The first so many of them make every method's choices: a network's epoch, or the keys under `tune`.
    By default, all."""
    test: Several = 1000
    """Series on which the networks' estimates are scored. The counts below take the first of them, at most all."""
    assimilate: Several = 100
    """Series that are assimilated, and on which the tuning methods run."""
    floor: Several = 1000
    """Series for the floor, `detrend` and `likelihood`."""
    sweep: Several = 200
    """Series for the figure of error against window length. A method with fewer `series` is a single point there."""
    controls: Several = 2000
    """Series for `scaling` and for the figure that explains DI01; at most those that are assimilated."""
    timing: Several = 12
    """Series that are timed."""
    shard: Count = 5000
    """Series in a job that runs the filter. Results do not depend on it."""
    test_shard: Count = 5000
    """Series in a job that estimates without the filter. Results do not depend on it."""

    def count(self, purpose: str) -> int:
        """Count the series of a purpose, within those of which it takes the first."""
        if purpose == "tuning":
            return min(self.tuning or self.validation, self.validation)
        if purpose == "controls":
            return min(self.controls, self.count("assimilate"))
        wanted: int = getattr(self, purpose)
        return wanted if purpose in ("train", "validation") else min(wanted, self.test)


class Shift(Settings):
    """How the test series differ from the prior that the methods are given."""

    variance: Range | None = None
    """Draw the variances from this range instead."""
    degrees_of_freedom: Annotated[float, Field(gt=2), Numeric] | None = None
    """Draw Student-t noise with the same R, in place of Gaussian noise."""


class Shown(Settings):
    """What the tables and figures single out. Methods that are switched off are skipped."""

    variables: Annotated[list[Index], Field(min_length=1)] | None = None
    """State variables with a row of their own. By default, the first three."""
    parameters: Annotated[list[str], Field(min_length=1)] | None = None
    """Parameters drawn as predicted against true. By default, four."""
    scatter: list[str] | None = None
    """Methods in that figure. By default, the networks, or all if there is none. Your own are always added."""
    error_curves: bool = True
    """Draw the normalised error over time. It is undefined for a variable whose truth stays at zero."""
    matrices: list[str] = Field(default=[])
    """Methods whose matrices are drawn beside the true ones. If there are any, your own are added."""
    di01: str | None = None
    """The method of kind `di01` that is run from several starts, for the figure that explains it."""


class Experiment(Settings):
    """A twin experiment: a system, the errors of its observations, a filter, and the methods that estimate R."""

    enabled: bool = True
    """Set to false to leave the experiment out."""
    like: str | None = None
    """Take the keys that are not given here from this other experiment. If that is switched off, so is this one."""
    system: AnySystem
    """The dynamics and the observation operator."""
    noisy_truth: bool = False
    """Give the truth the noise Q that the filter gives its members, at the same steps."""
    covariance: AnyFamily
    """The family of R and its prior."""
    shift: Shift = Shift()
    """How the test series differ from the prior."""
    samples: Samples = Samples()
    """How many series each purpose gets."""
    assimilation: Assimilation
    """The ensemble Kalman filter."""
    estimators: Annotated[dict[Name, AnyEstimator], BeforeValidator(with_likes), Field(min_length=1)]
    """The methods to compare, under names of your choice."""
    free_run: bool = False
    """Also score the ensemble without any update, as the method `free_run`."""
    scaling: list[Positive] = Field(default=[])
    """Also assimilate with the true R times each of these factors, and times 1."""
    shown: Shown = Shown()
    """What the tables and figures single out."""
    published: str | None = None
    """The entry of `config/published.yaml` whose numbers are shown beside this experiment's."""

    @cached_property
    def family(self) -> Family:
        """The family of R, on this system's channels."""
        channels = self.system.H_shape[0] // self.system.fields
        with _under("covariance"):
            return self.covariance.bind(channels, self.system.observation_coordinates())

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        family = self.family
        self._check_lengths()
        for name, method in self.estimators.items():
            if name in self.controls:
                runs = "with the true R" if name == TRUE_R else "without updates"
                raise SettingError(f"estimators.{name}", f"this name is taken by the runs {runs}")
            with _under(f"estimators.{name}"):
                method.check(self.system.steps, family)
                self._check_localisation(method)
        with _under("assimilation"):
            self.assimilation.Q.check(self.system, "Q")
            if self.assimilation.B0 is not None:
                self.assimilation.B0.check(self.system, "B0")
            self._check_localisation(self.assimilation)
        if self.published not in (None, *published_numbers()):
            raise SettingError("published", f"should be one of {', '.join(published_numbers())}, or null")
        variables, parameters = self.system.H_shape[1], list(family.groups)
        if max(self.shown_variables) >= variables:
            raise SettingError("shown.variables", f"the state has the variables 0 to {variables - 1}")
        for name in self.shown.parameters or ():
            if name not in parameters:
                raise SettingError(
                    "shown.parameters", f"has no {name}; they run from {parameters[0]} to {parameters[-1]}"
                )
        return self

    def _check_lengths(self) -> None:
        steps, lengths = self.system.steps, {"assimilation.interval": self.assimilation.interval}
        for name, (window, interval) in self.views.items():
            lengths |= {f"estimators.{name}.window": window, f"estimators.{name}.interval": interval}
        for key, length in lengths.items():
            if length > steps:
                raise SettingError(
                    key, f"is {length}, longer than the series of {steps} steps (system.steps)"
                )

    def _check_localisation(self, part: Settings) -> None:
        if getattr(part, "localise", None) is not None:
            try:
                places(self.system)
            except InputError as error:
                raise SettingError("localise", str(error)) from None

    @cached_property
    def views(self) -> dict[str, Usage]:
        """The observations that each method uses."""
        steps, interval = self.system.steps, self.assimilation.interval
        return {name: Usage(*method.sees(steps, interval)) for name, method in self.estimators.items()}

    @property
    def paper(self) -> dict[str, Any]:
        """The experiment's entry of `config/published.yaml`, if any."""
        return dict(published_numbers().get(self.published or "", {}))

    def network(self, run: str) -> Learned:
        """Look up the settings of a run's network."""
        method = self.estimators[split_run(run)[0]]
        if not isinstance(method, Learned):
            raise KeyError(run)
        return method

    def trained_as(self, run: str) -> str:
        """Name the run whose network serves this one. A denoiser takes any window, so equal ones share the first's."""
        method, own = split_run(run)[0], self.network(run)
        for name in self.denoisers if method in self.denoisers else ():
            other = self.network(name)
            if (other.training, other.repeats) == (own.training, own.repeats):
                return name + run.removeprefix(method)
        return run

    def runs(self, *methods: str) -> list[str]:
        """List the names under which the methods' files are stored: one for each repeat."""
        return [
            f"{name}-{repeat}" if repeat else name
            for name in dict.fromkeys(methods)
            for repeat in range(getattr(self.estimators.get(name), "repeats", 1))
        ]

    def series(self, estimator: Method) -> int:
        """Count the test series on which a method runs."""
        usual = max(self.samples.count(estimator.sample), self.samples.count("assimilate"))
        return min(estimator.series or usual, self.samples.test)

    def assimilated(self) -> dict[str, int]:
        """The methods whose R goes into the filter, and on how many series."""
        most = self.samples.count("assimilate")
        own = {
            name: min(most, self.series(method))
            for name, method in self.estimators.items()
            if method.assimilate
        }
        return {TRUE_R: most} | own | dict.fromkeys(self.controls, most)

    @property
    def controls(self) -> list[str]:
        """The assimilations that need no estimate."""
        return [TRUE_R, FREE_RUN] if self.free_run else [TRUE_R]

    @property
    def consistent(self) -> bool:
        """Whether the filter's assumptions are true. Only then is the true R the best one for `rmse` and `crps`."""
        Q = self.assimilation.Q
        noiseless = not Q.std and not any(map(any, Q.matrix or []))
        exact = self.assimilation.perturbed_observations or self.assimilation.square_root
        return exact and (self.noisy_truth or noiseless)

    def truths(self, split: str) -> int:
        """Count a split's true trajectories. Without any noise, all its series share one."""
        return self.samples.count(split) if self.system.initial_spread or self.noisy_truth else 1

    @cached_property
    def tuned(self) -> list[str]:
        """The methods that choose some of their settings on the validation series."""
        return [name for name, estimator in self.estimators.items() if estimator.candidates()]

    @property
    def networks(self) -> list[str]:
        return [name for name, estimator in self.estimators.items() if estimator.trained]

    @property
    def denoisers(self) -> list[str]:
        return [name for name in self.networks if self.network(name).architecture == DENOISER]

    @property
    def trainings(self) -> list[str]:
        """The networks that share no other's training."""
        return [name for name in self.networks if self.trained_as(name) == name]

    @property
    def shown_variables(self) -> list[int]:
        return list(dict.fromkeys(self.shown.variables or range(min(3, self.system.H_shape[1]))))

    @property
    def shown_parameters(self) -> list[str]:
        names = list(self.family.groups)
        evenly_spread = [names[k * (len(names) - 1) // 3] for k in range(4)]
        return list(dict.fromkeys(self.shown.parameters or evenly_spread))

    @property
    def shown_scatter(self) -> list[str]:
        wanted = [name for name in self.shown.scatter or [] if name in self.estimators]
        return self._with_own(wanted or self.networks or list(self.estimators))

    @property
    def shown_di01(self) -> str | None:
        method = self.estimators.get(self.shown.di01 or "")
        return self.shown.di01 if method and method.kind == "di01" else None

    @property
    def shown_matrices(self) -> list[str]:
        wanted = [name for name in self.shown.matrices if name in self.estimators]
        return wanted and self._with_own(wanted)

    def _with_own(self, names: list[str]) -> list[str]:
        """Add the user's own methods."""
        own = (
            name
            for name, method in self.estimators.items()
            if method.kind in OWN_KINDS and name not in self.denoisers
        )
        return list(dict.fromkeys([*names, *own]))
