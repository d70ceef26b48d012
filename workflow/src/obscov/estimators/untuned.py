"""The random R from which the tuning methods start."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from obscov import moved
from obscov.arrays import Array
from obscov.estimators.base import Estimate, Estimator, Problem, Procedure, batch_for


def drawn(context: Problem, series: range) -> Estimate:
    family = context.family
    return Estimate.of(
        *family.project(np.array([family.draw(rng) for rng in context.streams.first_guess(series)]))
    )


class Untuned(Estimator):
    """A draw from the prior, the same from which DI01, D05 and EM start."""

    kind: Literal["untuned"] = "untuned"

    def sees(self, steps: int, interval: int) -> tuple[int, int]:
        return 0, 1

    def prepare(self, context: Problem) -> Procedure:
        def run(series: range, y: Array) -> Estimate:
            return drawn(context, series)

        return Procedure(run, batch_for(1, context.family.p))


if not TYPE_CHECKING:
    __getattr__ = moved.names_of(__name__)
