"""What the command tells an estimator: the same as the study does."""

from pathlib import Path

from obscov.covariance.diagonal import Diagonal
from obscov.covariance.full import Full
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.estimators.base import Estimator, Problem
from obscov.seeds import Seeds, Streams
from obscov.systems.base import System

STRUCTURES = {"full": Full, "diagonal": Diagonal}


def examine(
    estimator: Estimator,
    series: Series,
    structure: str = "full",
    system: System | None = None,
    network: Path | None = None,
    seed: int = 0,
) -> Finding:
    steps, channels = series.values.shape
    # The family gives the structure only. No method of the command draws from its prior.
    family = STRUCTURES[structure](variance=(0, 1)).bind(channels, None)
    problem = Problem(family, steps, channels, Streams(Seeds(seed, "user"), "test"), system, network=network)
    procedure = estimator.prepare(problem)
    assert procedure.examine is not None
    return procedure.examine(series)
