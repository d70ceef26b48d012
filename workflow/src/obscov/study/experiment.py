"""One twin experiment: its config, what follows from it, and a rehearsal of the user's own code before any job."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self
from unittest.mock import patch

import yaml
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from obscov.covariance import AnyFamily, Family
from obscov.errors import InputError
from obscov.filters.settings import Assimilation
from obscov.methods.base import SCHEDULING, Method, Usage
from obscov.methods.network import Learned
from obscov.methods.registry import AnyEstimator
from obscov.networks.recipes import DENOISER
from obscov.seeds import Seeds
from obscov.settings import Count, Index, Numeric, Positive, Range, SettingError, Settings, Several
from obscov.study.code import STUDY
from obscov.study.names import FREE_RUN, OWN_KINDS, TRUE_R, split_run
from obscov.study.overlays import with_likes
from obscov.study.trials import problem_of
from obscov.systems import AnySystem
from obscov.systems.base import places
from obscov.twin import Twin, simulate
from obscov.userfile import fingerprint

# The numbers and claims of the paper, for each of its experiments.
PUBLISHED = yaml.safe_load((STUDY / "config/published.yaml").read_text(encoding="utf-8"))
REHEARSED = Path(".snakemake/obscov_rehearsed")  # holds a mark for each method that has passed
# A rehearsal should neither print start-up messages nor keep a GPU from the jobs.
QUIET_TENSORFLOW = {"TF_CPP_MIN_LOG_LEVEL": "3", "TF_ENABLE_ONEDNN_OPTS": "0", "CUDA_VISIBLE_DEVICES": "-1"}


def matching(pattern: str, message: str) -> AfterValidator:
    """Make a validator that refuses any other text with this message."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(message)
        return text

    return AfterValidator(check)


NAMING = "a name becomes a file name and a target: use up to 40 letters, digits and _, a letter first"
Name = Annotated[str, matching(r"[A-Za-z]\w{0,39}", NAMING)]


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Put a part's key before the path of its faults."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", str(error)) from None
    except InputError as error:
        raise SettingError(key, str(error)) from None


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
    """Series for the floor, `detrend`, `likelihood` and `pretrained`."""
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
        family, variables = self.family, self.system.H_shape[1]
        with _under("assimilation"):
            self._check_against_system(self.assimilation, interval=self.assimilation.interval)
            self.assimilation.Q.check(self.system, "Q")
            if self.assimilation.B0 is not None:
                self.assimilation.B0.check(self.system, "B0")
        for name, method in self.estimators.items():
            if name in self.controls:
                raise SettingError(f"estimators.{name}", "this name is taken by a run that needs no estimate")
            with _under(f"estimators.{name}"):
                window, interval = self.views[name]
                self._check_against_system(method, window=window, interval=interval)
                method.check(self.system.steps, family)
        if self.published not in (None, *PUBLISHED):
            raise SettingError("published", f"should be one of {', '.join(PUBLISHED)}, or null")
        if max(self.shown.variables or [0]) >= variables:
            raise SettingError("shown.variables", f"the state has the variables 0 to {variables - 1}")
        names = list(family.groups)
        for name in self.shown.parameters or ():
            if name not in names:
                raise SettingError("shown.parameters", f"has no {name}; use {names[0]} to {names[-1]}")
        return self

    def _check_against_system(self, part: Settings, **lengths: int) -> None:
        """Check the filter or a method: its lengths in steps, and its localisation."""
        for key, length in lengths.items():
            if length > self.system.steps:
                raise SettingError(key, f"is {length}, longer than the series of {self.system.steps} steps")
        if getattr(part, "localise", None) is not None:
            with _under("localise"):
                places(self.system)

    def rehearse(self, name: str) -> None:
        """Try a method's own code on one simulated series, unless it has passed with that code and these settings."""
        method, system, seeds = self.estimators[name], self.system, Seeds(0, "rehearsal")
        code = method.fingerprint() + system.fingerprint()
        settings = method.model_dump(exclude=SCHEDULING), self.model_dump(include={"system", "covariance"})
        mark = REHEARSED / fingerprint([], f"{code} {settings}".encode())
        if mark.exists():
            return
        truth, drawn = simulate(system, [seeds.stream("truth")]), self.family.draw(seeds.stream("R"))
        twin = Twin(system, self.family, seeds, "rehearsal", truth, drawn[None])
        with patch.dict(os.environ, QUIET_TENSORFLOW):
            method.rehearse(twin.observations(range(1), self.views[name].last_step)[0], problem_of(twin))
        REHEARSED.mkdir(parents=True, exist_ok=True)
        mark.touch()

    @cached_property
    def views(self) -> dict[str, Usage]:
        """The observations that each method uses."""
        steps, interval = self.system.steps, self.assimilation.interval
        return {name: Usage(*method.sees(steps, interval)) for name, method in self.estimators.items()}

    @property
    def paper(self) -> dict[str, Any]:
        """The experiment's entry of `config/published.yaml`, if any."""
        return PUBLISHED.get(self.published, {})

    @property
    def networks(self) -> dict[str, Learned]:
        return {name: method for name, method in self.estimators.items() if isinstance(method, Learned)}

    @property
    def denoisers(self) -> list[str]:
        return [name for name, network in self.networks.items() if network.architecture == DENOISER]

    def trained_as(self, run: str) -> str:
        """Name the run whose network serves this one. A denoiser takes any window, so equal ones share the first's."""
        method, _ = split_run(run)
        for name in self.denoisers if method in self.denoisers else ():
            own, other = self.networks[method], self.networks[name]
            if (other.training, other.repeats) == (own.training, own.repeats):
                return name + run.removeprefix(method)
        return run

    @property
    def trainings(self) -> list[str]:
        """The runs that train a network of their own."""
        return [run for run in self.runs(*self.networks) if self.trained_as(run) == run]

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
        """Count the series that are assimilated, for each control and each method whose R goes into the filter."""
        most = self.samples.count("assimilate")
        own = {name: min(most, self.series(one)) for name, one in self.estimators.items() if one.assimilate}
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

    @cached_property
    def featured(self) -> Shown:
        """`shown` with its defaults filled in, the user's own methods added, and the absent ones left out."""
        shown, methods, names = self.shown, self.estimators, list(self.family.groups)
        evenly_spread = [names[k * (len(names) - 1) // 3] for k in range(4)]
        own = [name for name in methods if methods[name].kind in OWN_KINDS and name not in self.denoisers]
        scatter = [name for name in shown.scatter or [] if name in methods] or self.networks or methods
        matrices = [name for name in shown.matrices if name in methods]
        lists = {
            "variables": shown.variables or range(min(3, self.system.H_shape[1])),
            "parameters": shown.parameters or evenly_spread,
            "scatter": [*scatter, *own],
            "matrices": [*matrices, *own] if matrices else [],
        }
        distinct = {key: list(dict.fromkeys(items)) for key, items in lists.items()}
        di01 = shown.di01 if shown.di01 in methods and methods[shown.di01].kind == "di01" else None
        return shown.model_copy(update=distinct | {"di01": di01})
