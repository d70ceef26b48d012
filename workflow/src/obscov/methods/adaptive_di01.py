"""Desroziers & Ivanov (2001) on a real record: with gaps, an unknown Q and an unknown first state."""

from typing import Literal

from obscov.arrays import Array
from obscov.filters.record.passes import Pass
from obscov.methods.model_fit.method import Adaptive


class AdaptiveDI01(Adaptive):
    """Scales each variance until R settles, each time with the Q that is likeliest for that R."""

    kind: Literal["adaptive_di01"] = "adaptive_di01"

    correlates = False

    def rule(self, last: Pass, R: Array) -> Array:
        """Each channel gets a factor of its own, as in Chapnik et al. (2004)."""
        return R * (last.residuals * last.weighted).sum(axis=0) / last.freedom
