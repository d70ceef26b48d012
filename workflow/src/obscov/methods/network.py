"""A network that has learned from simulated series to read R off the observations."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, cast

import numpy as np
from pydantic import Field, model_validator

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.methods.base import Estimate, Problem, Usage, Windowed
from obscov.networks.settings import BATCH, Training
from obscov.settings import Count, SettingError
from obscov.userfile import fingerprint, sources

if TYPE_CHECKING:
    from obscov.networks.stored import Stored

DENOISER = "denoiser"


class Learned(Windowed):
    """A network that the workflow trains on simulated series."""

    kind: Literal["network"] = "network"
    architecture: str
    """`denoiser`, `lstm`, or a Python file whose function `build(channels, outputs)` returns a Keras model, which maps
    (batch, time, channel) to (batch, outputs). Denoisers that differ only in their `window` share one training."""
    training: Training = Training(recipe="default")
    """How it is trained. The recipe is `default`, or `denoiser` for that architecture, unless it is set."""
    repeats: Annotated[Count, Field(le=100)] = 1
    """Train it from so many seeds, and score each on the same series. Intervals and verdicts then hold their spread."""
    threads: Count = 1
    """Threads for training. With more than one, results can differ in their last digits."""

    needs: ClassVar = {"network"}
    sample = "test"
    trained = True
    follows_errors = True
    for_command: ClassVar = {"architecture": "lstm"}

    @model_validator(mode="before")
    @classmethod
    def _learns_by_default(cls, given: Any) -> Any:
        if (
            cls is Learned
            and isinstance(given, dict)
            and isinstance(training := given.get("training", {}), dict)
        ):
            recipe = DENOISER if given.get("architecture") == DENOISER else "default"
            return given | {"training": {"recipe": recipe} | training}
        return given

    @property
    def is_own(self) -> bool:
        return self.architecture not in ("lstm", DENOISER)

    @property
    def trainer(self) -> str:
        """The class that trains it."""
        if self.architecture == DENOISER:
            return "obscov.networks.denoiser.trainer:DenoiserTrainer"
        paper = "lstm:LSTMTrainer" if self.training.recipe == "default" else "plain:PlainTrainer"
        return f"obscov.networks.{'own:OwnTrainer' if self.is_own else paper}"

    def fingerprint(self) -> str:
        if self.is_own and not self.architecture.endswith(".py"):
            raise InputError(
                f"the architecture should be denoiser, lstm or a .py file, not {self.architecture!r}"
            )
        return fingerprint(sources(Path(self.architecture))) if self.is_own else ""

    def rehearse(self, y: Array, problem: Problem) -> None:
        from obscov.networks import own

        own.rehearse(self.architecture, len(y), problem.channels, len(problem.family.groups))

    def _load(self, path: Path | None) -> "Stored":
        from obscov.networks import loading, own

        assert path is not None
        return own.load(path, self.architecture) if self.is_own else loading.load(path)

    def check(self, steps: int, family: Family) -> None:
        try:
            self.fingerprint()
        except InputError as error:
            raise SettingError("architecture", str(error)) from None
        if (self.architecture == DENOISER) != (self.training.recipe == DENOISER):
            raise SettingError("training.recipe", "the recipe denoiser goes with the architecture denoiser")
        if self.is_own and self.training.recipe != "default":
            raise SettingError(
                "training", "only the paper's LSTM takes another recipe than default, or its keys"
            )
        try:
            self.training.check(self.window or steps, family)
        except SettingError as error:
            raise SettingError(f"training.{error.key}", str(error)) from None

    def sees(self, steps: int, interval: int) -> Usage:
        """A denoiser also takes a series that is shorter than its window."""
        window = self.window or steps
        return Usage(min(window, steps) if self.architecture == DENOISER else window, 1)

    def allows_for(self, disturbance: str) -> bool:
        return self.architecture == DENOISER and (disturbance == "varying" or self.training.correlated)

    def places(self, problem: Problem) -> Array | None:
        places = problem.once(self._load, problem.network).record.get("places")
        return None if places is None else np.array(places)

    def batch_size(self, problem: Problem) -> int:
        return BATCH

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.of(*problem.once(self._load, problem.network).estimate(y))

    def fit(self, data: Series, problem: Problem) -> Finding:
        from obscov.noise.correlated import describe, from_errors
        from obscov.noise.independence import second_opinion

        network = problem.once(self._load, problem.network)
        problem.log.warnings += network.failures()
        finding = network.examine(data, log := problem.log)
        if finding.errors is None and (problem.varying or problem.correlated):
            raise InputError(
                "--varying and --correlated need each value's error, which only a denoiser finds."
            )
        if problem.correlated and not network.knows_memory:
            raise InputError(
                "the network has learned from independent errors only. Train one with `obscov train --correlated time`."
            )
        if not network.knows_memory:
            return second_opinion(finding, log)
        fits = from_errors(finding)
        if problem.correlated:
            return finding.adding(describe(cast(Series, finding.used), fits, log))
        if any(fit.memory.thinning > 1 for fit in fits):
            log.warnings.append(
                "The errors persist in time. R is their whole covariance, and so is too small for a filter that takes "
                "them to be independent. Give --correlated time."
            )
        return finding
