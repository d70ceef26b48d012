"""The baseline that ignores the data: the mean R of the prior."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.repair import make_usable
from obscov.estimators.base import Estimate, Estimator, Problem, Procedure, batch_for

# The mean of so many draws is within 1% of the prior's, and adds 0.01% to the error that any constant answer has.
DRAWS = 4096


def mean_covariance(family: Family, rng: np.random.Generator) -> Array:
    """The mean matrix, which is not the matrix of the mean parameters."""
    return sum((family.matrix(family.draw(rng)[None])[0] for _ in range(DRAWS)), np.zeros(())) / DRAWS


class PriorMean(Estimator):
    """The mean R of the prior, whatever the observations. A method that does no better has learned nothing."""

    kind: Literal["prior_mean"] = "prior_mean"

    def sees(self, steps: int, interval: int) -> tuple[int, int]:
        return 0, 1

    def prepare(self, context: Problem) -> Procedure:
        family = context.family
        R, repaired = make_usable(mean_covariance(family, context.streams.prior())[None])
        answer = family.parameters(R), R, repaired

        def run(series: range, y: Array) -> Estimate:
            return Estimate.of(*(part.repeat(len(series), axis=0) for part in answer))

        return Procedure(run, batch_for(1, family.p))
