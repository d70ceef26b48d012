"""The key of --varying: what the size of a series' errors may depend on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.finding import Errors
from obscov.series import Series

PERIODS = {"hour": 24.0, "month": 12.0}
MEANINGS = {"level": "level of the signal", "hour": "hour of the day", "month": "month of the year"}


@dataclass(frozen=True)
class Key:
    """`time`, `level`, `hour` and `month` come from the series itself, unless a `column` is given."""

    name: str
    column: pd.DataFrame | None = None  # by time, with one column for all channels or one for each

    @property
    def period(self) -> float | None:
        return PERIODS.get(self.name.casefold())

    @property
    def is_time(self) -> bool:
        return self.column is None and self.name == "time"

    @property
    def is_own(self) -> bool:
        """Whether each channel has a key of its own."""
        return self.name == "level" if self.column is None else self.column.shape[1] > 1

    def of(self, series: Series, errors: Errors, channel: int) -> Array:
        """A channel's key at each time, and NaN where it is not known."""
        if self.column is not None:
            column = self.column[series.channels[channel]] if self.is_own else self.column.iloc[:, 0]
            return column.reindex(series.times).to_numpy(float)
        if self.name == "level":
            return errors.level(series, channel)
        if self.is_time:
            return series.clock
        times = pd.DatetimeIndex(series.times)
        return np.asarray(times.month if self.name == "month" else times.hour + times.minute / 60, float)

    def spelled(self, series: Series, value: float) -> str:
        """A value of the key as a user would write it. December is 12, and not 0."""
        if self.is_time:
            return str(series.times[np.searchsorted(series.clock, value)])
        return f"{12 if value == 0 and self.period == 12 else value:.4g}"
