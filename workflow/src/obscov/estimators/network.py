"""A network that has learned from simulated series to read R off the observations."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.estimators.base import Estimate, Problem, Windowed
from obscov.networks.settings import BATCH, Training
from obscov.settings import Count, SettingError
from obscov.userfile import fingerprint, sources

if TYPE_CHECKING:
    from obscov.networks.network import Network


class Learned(Windowed):
    """A network that the workflow trains on simulated series."""

    kind: Literal["network"] = "network"
    architecture: str
    """`lstm`, or a Python file whose function `build(channels, outputs)` returns a Keras model, which maps
    (batch, time, channel) to (batch, outputs)."""
    training: Training = Training(recipe="default")
    """How it is trained. The recipe is `default` unless it is set."""
    repeats: Annotated[Count, Field(le=100)] = 1
    """Train it from so many seeds, and score each on the same series. Intervals and verdicts then hold their spread."""
    threads: Count = 1
    """Threads for training. With more than one, results can differ in their last digits."""

    needs: ClassVar = {"network"}
    sample = "test"
    trained = True
    for_command: ClassVar = {"architecture": "lstm"}

    @model_validator(mode="before")
    @classmethod
    def _learns_by_default(cls, given: Any) -> Any:
        if cls is Learned and isinstance(given, dict) and isinstance(training := given.get("training"), dict):
            return given | {"training": {"recipe": "default"} | training}
        return given

    @property
    def is_own(self) -> bool:
        return self.architecture != "lstm"

    @property
    def trainer(self) -> str:
        """The class that trains it."""
        paper = "lstm:LSTMTrainer" if self.training.recipe == "default" else "plain:PlainTrainer"
        return f"obscov.networks.{'own:OwnTrainer' if self.is_own else paper}"

    def fingerprint(self) -> str:
        if self.is_own and not self.architecture.endswith(".py"):
            raise InputError(f"the architecture should be lstm or a .py file, not {self.architecture!r}")
        return fingerprint(sources(Path(self.architecture))) if self.is_own else ""

    def rehearse(self, y: Array, problem: Problem) -> None:
        from obscov.networks import own

        own.rehearse(self.architecture, len(y), problem.channels, len(problem.family.groups))

    def _load(self, path: Path | None) -> "Network":
        from obscov.networks import network, own

        assert path is not None
        return own.load(path, self.architecture) if self.is_own else network.Network.load(path)

    def check(self, steps: int, family: Family) -> None:
        try:
            self.fingerprint()
        except InputError as error:
            raise SettingError("architecture", str(error)) from None
        if self.is_own and self.training.recipe != "default":
            raise SettingError(
                "training", "only the paper's LSTM takes another recipe than default, or its keys"
            )
        try:
            self.training.check(self.window or steps, family)
        except SettingError as error:
            raise SettingError(f"training.{error.key}", str(error)) from None

    def batch_size(self, problem: Problem) -> int:
        return BATCH

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.of(*problem.once(self._load, problem.network).estimate(y))

    def fit(self, data: Series, problem: Problem) -> Finding:
        from obscov.networks.windows import averaged

        return averaged(problem.once(self._load, problem.network), data, problem.log)
