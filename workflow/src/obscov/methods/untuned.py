"""The random R from which the tuning methods start."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.methods.base import Estimate, Method, Problem, Usage


def drawn(problem: Problem, series: range) -> Estimate:
    """A draw from the prior for each series, which knows nothing of its true R."""
    parameters = [problem.family.draw(rng) for rng in problem.streams.first_guess(series)]
    return Estimate.of(*problem.family.project(np.array(parameters)))


class Untuned(Method):
    """A draw from the prior, the same from which DI01, D05 and EM start."""

    kind: Literal["untuned"] = "untuned"

    def sees(self, steps: int, interval: int) -> Usage:
        return Usage(0, 1)

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        return drawn(problem, problem.series)
