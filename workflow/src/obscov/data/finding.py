"""What an estimator finds in one series."""

from dataclasses import dataclass

from obscov.arrays import Array


@dataclass(frozen=True)
class Finding:
    """R and the limits of its intervals, each (channel, channel). A method adds what else it found out.

    NaN marks a pair of channels that the data say nothing about.
    """

    R: Array
    low: Array
    high: Array
