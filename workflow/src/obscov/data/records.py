"""Observations and departures, as arrays of time by channel: in time order, with NaN in the gaps."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from obscov.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

# With fewer times, nothing is left to tell a trend from noise.
FEWEST_TIMES = 8


@dataclass(frozen=True)
class Records:
    times: "pd.Index"  # numbers or dates
    channels: "pd.Index"
    fields: list[Array]  # each (time, channel)
    named: bool = True  # whether the channels' labels are the user's
    pooled: bool = False  # whether times repeat, and a row's observations have nothing else in common

    @property
    def clock(self) -> Array:
        """The times as numbers from 0."""
        elapsed = self.times - self.times[0]
        return np.asarray(elapsed.total_seconds() if elapsed.dtype.kind == "m" else elapsed, dtype=float)

    def take(self, rows: Any = slice(None), columns: Any = slice(None)) -> Self:
        fields = [values[rows][:, columns] for values in self.fields]
        return replace(self, times=self.times[rows], channels=self.channels[columns], fields=fields)


class Series(Records):
    """Observations: one field."""

    @property
    def values(self) -> Array:
        return self.fields[0]


class Departures(Records):
    """Two fields with the same gaps: observation minus background, and observation minus analysis."""
