"""Desroziers et al. (2005): R is the mean product of the analysis and background departures."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.repair import symmetrise, variances
from obscov.enkf.cycle import Filter
from obscov.enkf.record.passes import Pass
from obscov.estimators.departures import desroziers_statistic
from obscov.estimators.tuning import Tuning
from obscov.settings import Count, Fraction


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

    def update(self, filter: Filter, R: Array, b: Array) -> tuple[Array, Array]:
        residuals = filter.run(R)
        found = desroziers_statistic(residuals.d_b, residuals.d_a)
        # The statistic takes NaN for a gap, but here it means that the pass blew up.
        found[~np.isfinite(residuals.J_o)] = np.nan
        return blend(found, self.mu), b

    def rule(self, found: Pass, R: Array) -> Array:
        """A pair of channels moves by the mean of its own times. No eigenvalue moves more than threefold."""
        used = found.deviations > 0
        count = used.T.astype(float) @ used
        statistic = symmetrise(found.residuals.T @ found.innovations) / np.maximum(count, 1)
        root = np.linalg.cholesky(R)
        relative = np.linalg.solve(root, np.linalg.solve(root, np.where(count > 0, statistic, R)).T)
        values, vectors = np.linalg.eigh(relative)
        half = root @ vectors * np.sqrt(np.clip(values, 1 / 3, 3))
        return half @ half.T
