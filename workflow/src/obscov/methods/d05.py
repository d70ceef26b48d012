"""Desroziers et al. (2005): R is the mean product of the analysis and background departures."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.repair import symmetrise, variances
from obscov.filters.cycle import Filter
from obscov.methods.tuning import Tuning
from obscov.settings import Count, Fraction


def desroziers_statistic(d_b: Array, d_a: Array) -> Array:
    """The symmetrised mean over time of d_a d_b^T, (..., channel, channel), from (..., time, channel).

    d_b is observation minus background and d_a observation minus analysis. NaN marks a gap: each entry uses
    the times that both its channels have, and is NaN if there are none.
    """
    d_b, d_a = np.asarray(d_b, dtype=float), np.asarray(d_a, dtype=float)
    R = np.swapaxes(d_a, -1, -2) @ d_b / d_b.shape[-2]
    if np.isnan(R).any():
        present = ~(np.isnan(d_b) | np.isnan(d_a))
        weights = present.astype(float)
        count = np.swapaxes(weights, -1, -2) @ weights
        R = np.swapaxes(np.where(present, d_a, 0), -1, -2) @ np.where(present, d_b, 0)
        R /= np.where(count > 0, count, np.nan)
    return symmetrise(R)


def blend(R: Array, mu: float) -> Array:
    """The paper's hybrid regularisation, which keeps the trace."""
    return (1 - mu) * R + mu * variances(R).mean(axis=-1)[..., None, None] * np.eye(R.shape[-1])


class D05(Tuning):
    """Estimates every entry of R, then regularises it."""

    kind: Literal["d05"] = "d05"
    iterations: Count = 3
    """Updates of R, the paper's q."""
    mu: Fraction = 0.2
    """Weight of the scaled identity in the blend."""

    adaptive_kind = "adaptive_d05"

    def update(self, filter: Filter, R: Array, b: Array) -> tuple[Array, Array]:
        residuals = filter.run(R)
        statistic = desroziers_statistic(residuals.d_b, residuals.d_a)
        # The statistic takes NaN for a gap, but here it means that the pass blew up.
        statistic[~np.isfinite(residuals.J_o)] = np.nan
        return blend(statistic, self.mu), b
