"""A network that has learned from simulated series to read R off the observations."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, cast

import numpy as np
from pydantic import Field, model_validator

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.errors import InputError
from obscov.finding import Finding
from obscov.methods.base import Estimate, Problem, Usage, Windowed
from obscov.networks.recipes import BATCH, DENOISER, LSTM, Training
from obscov.series import Series
from obscov.settings import Count, SettingError
from obscov.userfile import fingerprint, sources

if TYPE_CHECKING:
    from obscov.networks.stored import Network


class Learned(Windowed):
    """A network that the workflow trains on simulated series."""

    kind: Literal["network", "lstm"] = "network"
    """`lstm` is the paper's network, on which its claims are judged. `network` takes any `architecture`."""
    architecture: str = LSTM
    """`denoiser`, `lstm`, or a Python file whose function `build(channels, outputs)` returns a Keras model, which maps
    (batch, time, channel) to (batch, outputs). Denoisers that differ only in their `window` share one training."""
    training: Training = Training()
    """How it is trained. The recipe is `default`, or `denoiser` for that architecture, unless it is set."""
    repeats: Annotated[Count, Field(le=100)] = 1
    """Train it from so many seeds, and score each on the same series. Intervals and verdicts then hold their spread."""
    threads: Count = 1
    """Threads for training. With more than one, results can differ in their last digits."""

    needs: ClassVar = {"network"}
    sample = "test"
    trained = True
    follows_errors = True

    @model_validator(mode="before")
    @classmethod
    def _follow_the_architecture(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        kind, architecture, training = given.get("kind"), given.get("architecture"), given.get("training", {})
        if kind == "network" and architecture is None:
            raise SettingError("architecture", "is missing. Give denoiser, lstm or a .py file")
        if kind == "lstm" and architecture not in (None, LSTM):
            raise SettingError("architecture", "must be lstm for this kind. For another, use kind: network")
        if architecture == DENOISER and isinstance(training, dict):
            return given | {"training": {"recipe": DENOISER} | training}
        return given

    @property
    def is_own(self) -> bool:
        return self.architecture not in (LSTM, DENOISER)

    def fingerprint(self) -> str:
        if self.is_own and not self.architecture.endswith(".py"):
            raise InputError(
                f"the architecture should be denoiser, lstm or a .py file, not {self.architecture!r}"
            )
        return fingerprint(sources(Path(self.architecture))) if self.is_own else ""

    def rehearse(self, y: Array, problem: Problem) -> None:
        from obscov.networks.window import rehearse

        rehearse(self.architecture, len(y), problem.channels, len(problem.family.groups))

    def _network(self, problem: Problem) -> "Network":
        from obscov.networks.stored import cached

        assert problem.network is not None
        return cached(problem.network, self.architecture if self.is_own else None)

    def check(self, steps: int, family: Family) -> None:
        try:
            self.fingerprint()
        except InputError as error:
            raise SettingError("architecture", str(error)) from None
        self.training.check(self.architecture)

    def sees(self, steps: int, interval: int) -> Usage:
        """A denoiser also takes a series that is shorter than its window."""
        window = self.window or steps
        return Usage(min(window, steps) if self.architecture == DENOISER else window, 1)

    def allows_for(self, disturbance: str) -> bool:
        return self.architecture == DENOISER and (disturbance == "varying" or self.training.correlated)

    def places(self, problem: Problem) -> Array | None:
        places = self._network(problem).record.get("places")
        return None if places is None else np.array(places)

    def batch_size(self, problem: Problem) -> int:
        return BATCH

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.of(*self._network(problem).estimate(y))

    def fit(self, data: Series, problem: Problem) -> Finding:
        from obscov.networks.pretrained.reading import second_opinion
        from obscov.noise.memory import describe, from_errors, summary

        network, log = self._network(problem), problem.log
        network.warn_of_failures(log)
        finding = network.examine(data, log, problem.independent, problem.keep_outliers)
        if finding.errors is None and (problem.varying or problem.correlated):
            raise InputError(
                "--varying and --correlated need each value's error, which only a denoiser finds."
            )
        if problem.correlated and not network.knows_memory:
            raise InputError(
                "the network has learned from independent errors only. Train one with `obscov train --correlated time`."
            )
        if problem.independent:
            return finding
        if not network.knows_memory:
            return second_opinion(finding, log, sparse=True)
        fits = from_errors(finding)
        if problem.correlated:
            return finding.adding(describe(cast(Series, finding.used), fits, log))
        return finding.adding(summary([fit.memory for fit in fits]))
