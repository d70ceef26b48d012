"""What a method finds in one set of data: R, its limits, and the error of each value."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from obscov.arrays import Array
from obscov.series import Series

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Errors:
    """A method's estimate of each value's error. The mean of their squares is the variance there plus `leak`."""

    values: Array  # (time, channel), in the channel's `unit`, with NaN in the gaps
    unit: Array  # (channel), about the errors' standard deviation
    leak: Array  # (channel), the variance of the signal that is left in them, in that unit
    signal: Array | None = None  # (time, channel), if it is not the observations less the errors
    # (channel), the share of their variance that a smoother has taken from the neighbouring times
    spill: Array | None = None

    def level(self, series: Series, channel: int) -> Array:
        """The signal, as the method sees it."""
        if self.signal is not None:
            return self.signal[:, channel]
        return series.values[:, channel] - self.unit[channel] * self.values[:, channel]

    def take(self, rows: Array) -> Self:
        signal = None if self.signal is None else self.signal[rows]
        return replace(self, values=self.values[rows], signal=signal)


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
    errors: Errors | None = None  # at the times of the series that R is about

    def adding(self, variables: "xr.Dataset") -> Self:
        if self.extras is not None:
            variables = self.extras.merge(variables, combine_attrs="no_conflicts")
        return replace(self, extras=variables)

    def diagonal(self) -> Self:
        R, low, high = (np.diag(np.diag(matrix)) for matrix in (self.R, self.low, self.high))
        return replace(self, R=R, low=low, high=high)
