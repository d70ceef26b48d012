"""Desroziers & Ivanov (2001): scale B and R until the cost function's terms have their expected size."""

from dataclasses import replace
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.filters.cycle import Filter
from obscov.methods.base import Estimate, Problem
from obscov.methods.iterative import Iterative
from obscov.settings import Count


class DI01(Iterative):
    """Tunes one factor on R and one on B; the correlations stay as first guessed."""

    kind: Literal["di01"] = "di01"
    iterations: Count = 2
    """Updates of R, the paper's q."""
    keep_B: bool = True
    """Use its factor on B in the final assimilation too. If false, that differs from the others' in R alone."""

    def update(self, filter: Filter, R: Array, b: Array) -> tuple[Array, Array]:
        """s_b = 2 J_b / Tr(HK) and s_o = 2 J_o / Tr(I - HK), with each term summed over the analyses."""
        residuals = filter.run(R, b)
        s_b = 2 * residuals.J_b / residuals.trace_HK
        s_o = 2 * residuals.J_o / (residuals.d_b[0].size - residuals.trace_HK)
        return s_o[:, None, None] * R, s_b * b

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        estimate = super().fit_batch(y, problem)
        return estimate if self.keep_B else replace(estimate, b=np.ones(len(y)))
