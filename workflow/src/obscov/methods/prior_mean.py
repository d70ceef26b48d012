"""The baseline that ignores the data: the mean R of the prior."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.methods.base import Estimate, Method, Problem, Usage

# The mean of so many draws is within 1% of the prior's, and adds 0.01% to the error that any constant answer has.
DRAWS = 4096


def mean_covariance(family: Family, rng: np.random.Generator) -> Array:
    """The mean matrix, which is not the matrix of the mean parameters."""
    return sum((family.matrix(family.draw(rng)[None])[0] for _ in range(DRAWS)), np.zeros(())) / DRAWS


class PriorMean(Method):
    """The mean R of the prior, whatever the observations. A method that does no better has learned nothing."""

    kind: Literal["prior_mean"] = "prior_mean"

    def sees(self, steps: int, interval: int) -> Usage:
        return Usage(0, 1)

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        mean = problem.once(mean_covariance, problem.family, problem.streams.prior())
        return Estimate.fitted(problem.family, np.tile(mean, (len(problem.series), 1, 1)), in_family=False)
