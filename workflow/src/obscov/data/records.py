"""Observations as an array of time by channel: in time order, with NaN in the gaps."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from obscov.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

# With fewer times, nothing is left to tell a trend from noise.
FEWEST_TIMES = 8


@dataclass(frozen=True)
class Series:
    times: "pd.Index"  # numbers or dates
    channels: "pd.Index"
    values: Array  # (time, channel)
    named: bool = True  # whether the channels' labels are the user's
    units: dict[Any, str] = field(default_factory=dict)  # by label
    steps: Array | None = None  # (time), the number of each row's time step, where a model needs it
    places: "pd.DataFrame | None" = None  # by label: latitude and longitude, or other axes
    stated: dict[Any, float] = field(default_factory=dict)  # by label: the file's own standard deviations

    @property
    def clock(self) -> Array:
        """The times as numbers from 0."""
        elapsed = self.times - self.times[0]
        return np.asarray(elapsed.total_seconds() if elapsed.dtype.kind == "m" else elapsed, dtype=float)

    def plain_times(self) -> Array:
        """As netCDF can hold them: dates with a time zone are given in UTC."""
        return (self.times.tz_convert(None) if getattr(self.times, "tz", None) else self.times).to_numpy()

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> Self:
        values, steps = self.values[rows][:, columns], None if self.steps is None else self.steps[rows]
        return replace(
            self, times=self.times[rows], channels=self.channels[columns], values=values, steps=steps
        )

    def on_steps(self) -> Array:
        """The values with a row for every time step from 0, and NaN in the rows that the series lacks."""
        assert self.steps is not None
        y = np.full((self.steps[-1] + 1, len(self.channels)), np.nan)
        y[self.steps] = self.values
        return y
