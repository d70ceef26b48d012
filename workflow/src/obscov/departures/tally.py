"""Plain sums over departures in bins of a key. Two tallies merge into the one that all their values would give."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from obscov.arrays import Array

# What tells the rows apart. The group is one of those that are left out in turn for the intervals.
CELL = ("stratum", "channel", "bin", "group")
STRATUM, CHANNEL, BIN, GROUP = range(len(CELL))
# b is observation minus background, and a minus analysis. A tally of single values ends in bb and aa. One of pairs
# holds the means over the two, and ends in the product across them and the number of pairs that its sample stands for.
TERMS = ("count", "key", "b", "a", "ab", "bb or across", "aa or population")


def bin_width(keys: Array, most: int, least: float = 0) -> float:
    """The smallest power of 2 at which the keys fill at most so many bins, or 0 if no more of them differ."""
    if len(keys := np.unique(keys)) <= most:
        return least
    top = int(np.frexp(np.abs(keys).max())[1])
    powers = range(max(top - 200, -1000), min(top, 1023) + 1)
    fits = bisect_left(
        powers, True, key=lambda k: int(np.count_nonzero(np.diff(np.floor(keys / 2.0**k)))) < most
    )
    return max(least, 2.0 ** powers[min(fits, len(powers) - 1)])


def lower_edges(keys: Array, width: float) -> Array:
    return np.floor(keys / width) * width if width else keys


def _starts(cells: Array) -> Array:
    return np.flatnonzero(np.diff(cells, axis=0, prepend=np.nan).any(axis=1))


@dataclass(frozen=True)
class Tally:
    """Only the cells that hold values have a row, and those of a channel in a stratum follow each other, in order.

    Bins widen so that there are at `most` so many.
    """

    cells: Array  # (row, CELL)
    terms: Array  # (row, TERMS)
    most: int
    width: float = 0  # of the bins; at 0, each key has its own

    @classmethod
    def of(cls, parts: list[tuple[Array, Array]], most: int, width: float = 0) -> Self:
        """From cells and their terms, in any order."""
        cells, terms = (
            np.concatenate([np.zeros((0, len(names))), *(part[k] for part in parts)])
            for k, names in enumerate((CELL, TERMS))
        )
        width = bin_width(cells[:, BIN], most, width)
        cells[:, BIN] = lower_edges(cells[:, BIN], width)
        order = np.lexsort(cells.T[::-1])
        starts = _starts(cells := cells[order])
        return cls(
            cells[starts], np.add.reduceat(terms[order], starts) if len(starts) else terms, most, width
        )

    def plus(self, other: Self) -> Self:
        return self.of(
            [(one.cells, one.terms) for one in (self, other)], self.most, max(self.width, other.width)
        )

    def renumbered(self, strata: Array, channels: Array) -> Self:
        """With the new position of each stratum and channel. A channel at -1 is left out."""
        cells = self.cells.copy()
        for axis, places in ((STRATUM, strata), (CHANNEL, channels)):
            cells[:, axis] = places[cells[:, axis].astype(int)]
        kept = cells[:, CHANNEL] >= 0
        return replace(self, cells=cells[kept], terms=self.terms[kept])

    def parts(self) -> Iterator[tuple[int, int, Array, Array]]:
        """Each stratum and channel, with its cells and their terms."""
        starts = _starts(self.cells[:, :BIN])
        for start, stop in zip(starts, [*starts[1:], len(self.cells)], strict=False):
            cells = self.cells[start:stop]
            yield int(cells[0, STRATUM]), int(cells[0, CHANNEL]), cells, self.terms[start:stop]

    def keys(self) -> Array:
        """The mean key in each bin, over all strata and channels."""
        edges, where = np.unique(self.cells[:, BIN], return_inverse=True)
        return (
            np.bincount(where, self.terms[:, 1]) / np.bincount(where, self.terms[:, 0])
            if len(edges)
            else edges
        )
