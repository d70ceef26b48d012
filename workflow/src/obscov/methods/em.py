"""Expectation-maximisation of R with an ensemble Kalman smoother (Dreano et al., 2017)."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.filters.cycle import Filter, Smoother
from obscov.methods.iterative import Iterative
from obscov.settings import Count


class EM(Iterative):
    """Climbs the likelihood: R becomes the mean outer product of the smoothed members' residuals."""

    kind: Literal["em"] = "em"
    iterations: Count = 6
    """Updates of R."""
    perturbed_observations: bool | None = True
    """Whether its passes perturb the observations. Without, the smoother's spread is too small."""
    in_family: bool = True
    """Fit the family to each iterate, in place of keeping a free matrix."""

    def update(self, filter: Filter, R: Array, b: Array) -> tuple[Array, Array]:
        smoother = Smoother(filter.settings.interval)
        filter.run(R, watcher=smoother)
        system, members, p = filter.system, filter.settings.members, filter.y.shape[2]
        total = np.zeros((len(R), p, p))
        for step, X in smoother.backwards():
            residuals = system.observed_at(step * system.stride, X.reshape(len(X), -1).T)
            residuals = residuals.T.reshape(p, -1, members).swapaxes(0, 1)
            residuals -= filter.y[:, step - 1, :, None]
            total += residuals @ residuals.swapaxes(1, 2)
        return total / (members * (filter.y.shape[1] // filter.settings.interval)), b
