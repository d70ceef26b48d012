"""A network that has learned from simulated series to read R off the observations."""

from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.estimators.base import Estimate, Problem, Windowed
from obscov.networks.settings import BATCH, Training
from obscov.settings import Count, SettingError

if TYPE_CHECKING:
    from obscov.networks.network import Network


def _load(path: Path | None) -> "Network":
    from obscov.networks.network import Network

    assert path is not None
    return Network.load(path)


class Learned(Windowed):
    """A network that the workflow trains on simulated series."""

    kind: Literal["network"] = "network"
    training: Training = Training(recipe="default")
    """How it is trained."""
    threads: Count = 1
    """Threads for training. With more than one, results can differ in their last digits."""

    needs: ClassVar = {"network"}
    sample = "test"
    trained = True

    def check(self, steps: int, family: Family) -> None:
        try:
            self.training.check(self.window or steps, family)
        except SettingError as error:
            raise SettingError(f"training.{error.key}", str(error)) from None

    def batch_size(self, problem: Problem) -> int:
        return BATCH

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return Estimate.of(*problem.once(_load, problem.network).estimate(y))

    def fit(self, data: Series, problem: Problem) -> Finding:
        from obscov.networks.windows import averaged

        return averaged(problem.once(_load, problem.network), data, problem.log)
