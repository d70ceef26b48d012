"""What a method finds in one set of data."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from obscov.arrays import Array
from obscov.data.records import Series

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Finding:
    """R and the limits of its intervals, each (channel, channel), before any repair.

    NaN in R marks a pair of channels that the data say nothing about.
    """

    R: Array
    low: Array
    high: Array
    _: KW_ONLY
    count: Array | None = None  # (channel, channel), the times used; by default, all that a pair shares
    used: Series | None = None  # the part of a series that R is about; by default, all
    stand_ins: Array | None = None  # (channel), variances for the channels whose estimate is not positive
    together: bool = True  # whether every pair of channels is expected to share observations
    extras: "xr.Dataset | None" = None  # further variables of the result

    def diagonal(self) -> Self:
        R, low, high = (np.diag(np.diag(matrix)) for matrix in (self.R, self.low, self.high))
        return replace(self, R=R, low=low, high=high)
