"""What one pass of a filter through a record leaves behind, and the watch that it keeps on the signal."""

from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array

# The signal counts as lost when the squared normalised innovations have exceeded three per channel by this much in
# all. One time adds no more than its share, as an outlier is no loss.
EXPECTED, LOST, MOST_AT_ONCE = 3, 30, 20
# What a loss costs in log-likelihood, so that a filter cannot gain by giving up.
PENALTY = 15


@dataclass(frozen=True)
class Slopes:
    """The log-likelihood's gradient in R is (found - expected) / 2, and likewise in Q.

    `information` is its curvature in the chosen entries of R, followed by those of Q.
    """

    found: tuple[Array, Array]
    expected: tuple[Array, Array]
    information: Array


@dataclass(frozen=True)
class Pass:
    """In scaled units. Time comes first, and a gap holds 0."""

    log_likelihood: float
    analysis: Array
    forecast: Array  # of the observations
    innovations: Array
    deviations: Array  # that the innovations should have
    weighted: Array  # S^-1 times the innovation
    residuals: Array  # observation minus analysis
    freedom: Array  # (channel) the sum of 1 - HK over time
    losses: int
    blow_ups: int
    slopes: Slopes


class Watch:
    """A cumulative-sum test for a lost signal."""

    def __init__(self) -> None:
        self._evidence, self.onset = 0.0, 0

    def lost(self, time: int, square: float, channels: int) -> bool:
        if self._evidence == 0:
            self.onset = time
        self._evidence = max(0, self._evidence + min(square - EXPECTED * channels, MOST_AT_ONCE))
        if lost := self._evidence > LOST:
            self._evidence = 0
        return lost


def effects(vectors: Array, entries: Array) -> Array:
    """E v for the symmetric unit matrix E of each entry (2, parameter): (time, row, parameter) from v (time, row)."""
    (i, j), columns = entries, np.arange(entries.shape[1])
    found = np.zeros((*vectors.shape, len(columns)))
    found[:, i, columns], found[:, j, columns] = vectors[:, j], vectors[:, i]
    return found
