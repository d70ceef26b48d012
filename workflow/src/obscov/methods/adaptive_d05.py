"""Desroziers et al. (2005) on a real record: with gaps, an unknown Q and an unknown first state."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.repair import symmetrise
from obscov.filters.record.passes import Pass
from obscov.methods.model_fit.method import Adaptive


class AdaptiveD05(Adaptive):
    """Iterates Desroziers' statistic until R settles, each time with the Q that is likeliest for that R."""

    kind: Literal["adaptive_d05"] = "adaptive_d05"

    def rule(self, last: Pass, R: Array) -> Array:
        """A pair of channels moves by the mean of its own times. No eigenvalue moves more than threefold."""
        used = last.deviations > 0
        count = used.T.astype(float) @ used
        statistic = symmetrise(last.residuals.T @ last.innovations) / np.maximum(count, 1)
        root = np.linalg.cholesky(R)
        relative = np.linalg.solve(root, np.linalg.solve(root, np.where(count > 0, statistic, R)).T)
        values, vectors = np.linalg.eigh(relative)
        half = root @ vectors * np.sqrt(np.clip(values, 1 / 3, 3))
        return half @ half.T
