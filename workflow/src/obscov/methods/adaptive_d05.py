"""Desroziers et al. (2005) on a real record: with gaps, an unknown Q and an unknown first state."""

from typing import Literal

import numpy as np
from scipy.linalg import eigh

from obscov.arrays import Array
from obscov.covariance.matrices import symmetrise
from obscov.filters.record import Pass
from obscov.methods.model_fit.method import Adaptive

LARGEST_FACTOR = 3  # by which one pass changes the variance in any direction


def desroziers_update(last: Pass, R: Array) -> Array:
    """The mean of d_a d_b' over the times that each pair of channels shares."""
    d_a, count = last.weighted @ R * last.used, last.used.T.astype(float) @ last.used
    statistic = symmetrise(d_a.T @ last.innovations) / np.maximum(count, 1)
    factors, vectors = eigh(np.where(count > 0, statistic, R), R)
    root = R @ vectors * np.sqrt(np.clip(factors, 1 / LARGEST_FACTOR, LARGEST_FACTOR))
    return root @ root.T


class AdaptiveD05(Adaptive):
    """Iterates Desroziers' statistic until R settles, each time with the Q that is likeliest for that R."""

    kind: Literal["adaptive_d05"] = "adaptive_d05"

    rule = desroziers_update
