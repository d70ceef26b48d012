"""One channel as a function of time, interpolated without smoothing its noise and never across a gap."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from obscov.arrays import BLOCK, Array

WINDOW, DEGREE = 5, 3  # the readings around a time, and the polynomial that is fitted to them
SAME_TIME = 0.01  # of a step; a time so near the end of a stretch is not yet in the gap


@dataclass(frozen=True)
class Track:
    times: Array
    values: Array  # without NaN

    @classmethod
    def of(cls, times: Array, column: Array) -> Self:
        return cls(times[~np.isnan(column)], column[~np.isnan(column)])

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.times)))

    @cached_property
    def _stretches(self) -> tuple[Array, Array]:
        """The first and the last row of each reading's stretch. The more the clock jitters, the longer is a gap."""
        pauses = np.diff(self.times)
        is_gap = pauses > 1.5 * self.step + 4 * (self.step - np.quantile(pauses, 0.25))
        stretch, ends = np.append(0, np.cumsum(is_gap)), np.flatnonzero(is_gap)
        return np.append(0, ends + 1)[stretch], np.append(ends, len(pauses))[stretch]

    @cached_property
    def roughness(self) -> float:
        """The variance of the noise and of the signal that the readings do not resolve, from fourth differences."""
        first = self._stretches[0]
        differences = np.diff(self.values, 4)[first[4:] == first[:-4]]
        return float(np.mean(differences**2) / 70) if len(differences) else float(self.values.var())

    def nearest(self, times: Array) -> Array:
        return np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)

    def at(self, times: Array) -> Array:
        """The values at these times, with NaN in the gaps and beyond the ends."""
        rows = self.nearest(times)
        first, last = (ends[rows] for ends in self._stretches)
        inside = np.maximum(self.times[first] - times, times - self.times[last]) <= SAME_TIME * self.step
        values, between = np.where(inside, self.values[rows], np.nan), inside & (times != self.times[rows])
        for block in np.array_split(np.flatnonzero(between & (last > first)), 1 + len(times) // BLOCK):
            values[block] += self._change(times[block], rows[block], first[block], last[block])
        return values

    def _change(self, times: Array, rows: Array, first: Array, last: Array) -> Array:
        """The change from the nearest `rows` to the `times`.

        A polynomial alone would average the noise, and most between two readings. So the nearest reading's residual
        is added, scaled to make up the noise's variance. The polynomial is built from orthogonal terms, and ends
        where too few or clustered readings would amplify the noise.
        """
        window = (
            np.maximum(first, np.minimum(rows - WINDOW // 2, last + 1 - WINDOW)) + np.arange(WINDOW)[:, None]
        )
        used, window = window <= last, np.minimum(window, last)
        count, y = used.sum(axis=0), self.values[window] - self.values[rows]
        # The last two rows, which take no part in the fit, are the wanted time and the nearest reading's.
        x = (np.vstack([self.times[window], times, self.times[rows]]) - times) / self.step
        term, previous = np.vstack([used, np.ones((2, len(times)))]), np.zeros_like(x)
        fitted, leverage, goes_on = np.zeros((2, len(times))), np.zeros((2, len(times))), count > 0
        for degree in range(DEGREE + 1):
            norm = np.sqrt(np.einsum("wt,wt->t", term[:WINDOW], term[:WINDOW]))
            term /= np.maximum(norm, 1e-12)
            if degree > 1:
                goes_on &= (count > degree + 1) & (leverage[0] + term[WINDOW] ** 2 <= 1)
            fitted += goes_on * term[WINDOW:] * np.einsum("wt,wt->t", term[:WINDOW], y)
            leverage += goes_on * term[WINDOW:] ** 2
            centre = np.einsum("wt,wt,wt->t", term[:WINDOW], term[:WINDOW], x[:WINDOW])
            term, previous = (x - centre) * term - norm * previous, term
        return fitted[0] - fitted[1] * np.sqrt(
            np.maximum(1 - leverage[0], 0) / np.maximum(1 - leverage[1], 1e-9)
        )
