"""Desroziers et al. (2005): R is the mean product of the analysis and background departures."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import symmetrise, variances
from obscov.filters.cycle import Filter
from obscov.methods.iterative import Iterative
from obscov.settings import Count, Fraction


def desroziers_statistic(d_b: Array, d_a: Array) -> Array:
    """R = E[d_a d_b'], symmetrised, from d_b = y - H x_b and d_a = y - H x_a, which are (..., time, channel)."""
    return symmetrise(d_a.mT @ d_b / d_b.shape[-2])


def blend(R: Array, mu: float) -> Array:
    """The paper's hybrid regularisation, (1 - mu) R + mu Tr(R) I / p, which keeps the trace."""
    return (1 - mu) * R + mu * variances(R).mean(axis=-1)[..., None, None] * np.eye(R.shape[-1])


class D05(Iterative):
    """Estimates every entry of R, then regularises it."""

    kind: Literal["d05"] = "d05"
    iterations: Count = 3
    """Updates of R, the paper's q."""
    mu: Fraction = 0.2
    """Weight of the scaled identity in the blend."""

    def update(self, filter: Filter, R: Array, b: Array) -> tuple[Array, Array]:
        residuals = filter.run(R)
        return blend(desroziers_statistic(residuals.d_b, residuals.d_a), self.mu), b
