"""What one pass of a filter through a record leaves behind, and the watch that it keeps on the signal."""

from dataclasses import dataclass

import numpy as np

from obscov.arrays import Array

# The signal counts as lost when the squared normalised innovations have exceeded ALLOWED per channel by LOST in all.
# One time adds at most MOST_AT_ONCE, as an outlier is no loss.
ALLOWED, LOST, MOST_AT_ONCE = 3, 30, 20
PENALTY = 15  # what a loss costs in log-likelihood, so that a filter cannot gain by giving up


@dataclass(frozen=True)
class Pass:
    """In scaled units, with S the covariance that the innovations should have. Time comes first, and a gap holds 0."""

    log_likelihood: float
    analysis: Array
    innovations: Array
    deviations: Array  # the roots of the diagonal of S
    weighted: Array  # S^-1 times the innovation
    precision: Array  # the sum of S^-1 over time
    losses: int
    blow_ups: int

    @property
    def used(self) -> Array:
        return self.deviations > 0

    def normalised(self, values: Array) -> Array:
        """The values over the innovations' expected deviations, with NaN in the gaps."""
        return values / np.where(self.used, self.deviations, np.nan)

    def freedom(self, R: Array) -> Array:
        """Each channel's diagonal entry of I - HK, summed over time."""
        return (R * self.precision).sum(axis=1)


class Watch:
    """A cumulative-sum test for a lost signal."""

    def __init__(self) -> None:
        self._evidence, self.onset = 0.0, 0

    def is_lost(self, time: int, square: float, channels: int) -> bool:
        """Add one time's squared normalised innovation. If the signal is lost, `onset` is when that began."""
        if self._evidence == 0:
            self.onset = time
        self._evidence = max(0, self._evidence + min(square - ALLOWED * channels, MOST_AT_ONCE))
        if self._evidence <= LOST:
            return False
        self._evidence = 0
        return True
