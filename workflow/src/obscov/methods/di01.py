"""Desroziers & Ivanov (2001): scale B and R until the cost function's terms have their expected size."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.filters.cycle import Filter
from obscov.methods.tuning import Tuning
from obscov.settings import Count


class DI01(Tuning):
    """Tunes one factor on R and one on B; the correlations stay as first guessed."""

    kind: Literal["di01"] = "di01"
    iterations: Count = 2
    """Updates of R, the paper's q."""
    keep_B: bool = True
    """Use its factor on B in the final assimilation too. If false, that differs from the others' in R alone."""

    adaptive_kind = "adaptive_di01"

    def final_factor(self, b: Array) -> Array:
        return b if self.keep_B else np.ones_like(b)

    def update(self, filter: Filter, R: Array, b: Array) -> tuple[Array, Array]:
        residuals = filter.run(R, b)
        s_b = 2 * residuals.J_b / residuals.trace_HK
        s_o = 2 * residuals.J_o / (residuals.d_b[0].size - residuals.trace_HK)
        return s_o[:, None, None] * R, s_b * b
