"""Desroziers & Ivanov (2001) on a real record: with gaps, an unknown Q and an unknown first state."""

from typing import Literal

from obscov.arrays import Array
from obscov.filters.record import Pass
from obscov.methods.model_fit.method import Adaptive


def scaled_variances(last: Pass, R: Array) -> Array:
    """s_o = 2 J_o / Tr(I - HK), for each channel by itself, as in Chapnik et al. (2004)."""
    return R * (last.weighted @ R * last.weighted).sum(axis=0) / last.freedom(R)


class AdaptiveDI01(Adaptive):
    """Scales each variance until R settles, each time with the Q that is likeliest for that R."""

    kind: Literal["adaptive_di01"] = "adaptive_di01"

    correlates = False
    rule = scaled_variances
