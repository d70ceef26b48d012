"""Plain sums over departures in bins of a key. Two tallies merge into the one that all their values would give."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import Departures

# What tells the rows apart. The group is one of those that are left out in turn for the intervals.
CELL = ("stratum", "channel", "bin", "group")
STRATUM, CHANNEL, BIN, GROUP = range(len(CELL))
# b is observation minus background, and a minus analysis. A tally of single values ends in bb and aa. One of pairs
# holds the means over the two, and ends in the product across them and the number of pairs that its sample stands for.
TERMS = ("count", "key", "b", "a", "ab", "bb or across", "aa or population")
AT_ONCE = 2**18  # values or pairs


def _bin_width(keys: Array, most: int) -> float:
    """The smallest power of 2 at which the keys fill at most so many bins, or 0 if no more of them differ."""
    keys = np.unique(keys)
    if len(keys) <= most:
        return 0

    def fits(power: int) -> bool:
        return int(np.count_nonzero(np.diff(np.floor(keys / 2.0**power)))) < most

    top = int(np.frexp(np.abs(keys).max())[1])
    powers = range(max(top - 200, -1000), min(top, 1023) + 1)
    return 2.0 ** powers[min(bisect_left(powers, True, key=fits), len(powers) - 1)]


def _lower_edges(keys: Array, width: float) -> Array:
    return np.floor(keys / width) * width if width else keys


def _run_starts(cells: Array) -> Array:
    return np.flatnonzero(np.diff(cells, axis=0, prepend=np.nan).any(axis=1))


@dataclass(frozen=True)
class Tally:
    """A row for each cell that holds values, in the order of `CELL`."""

    cells: Array  # (row, CELL)
    terms: Array  # (row, TERMS)
    most: int  # the bins widen until there are no more than this
    width: float = 0  # of the bins; at 0, each key has its own

    @classmethod
    def of(cls, parts: list[tuple[Array, Array]], most: int, width: float = 0) -> Self:
        """Sum up pairs of cells and terms, which may come in any order."""
        cells = np.concatenate([np.zeros((0, len(CELL))), *(part[0] for part in parts)])
        terms = np.concatenate([np.zeros((0, len(TERMS))), *(part[1] for part in parts)])
        width = max(width, _bin_width(cells[:, BIN], most))
        cells[:, BIN] = _lower_edges(cells[:, BIN], width)
        order = np.lexsort(cells.T[::-1])
        starts = _run_starts(cells[order])
        return cls(cells[order[starts]], np.add.reduceat(terms[order], starts), most, width)

    def plus(self, other: Self) -> Self:
        parts = [(self.cells, self.terms), (other.cells, other.terms)]
        return self.of(parts, self.most, max(self.width, other.width))

    def renumbered(self, strata: Array, channels: Array) -> Self:
        """Give each stratum and channel its new position. A channel at -1 is left out."""
        cells = self.cells.copy()
        for axis, positions in ((STRATUM, strata), (CHANNEL, channels)):
            cells[:, axis] = positions[cells[:, axis].astype(int)]
        kept = cells[:, CHANNEL] >= 0
        return replace(self, cells=cells[kept], terms=self.terms[kept])

    def parts(self) -> Iterator[tuple[int, int, Array, Array]]:
        """Each stratum and channel, with its cells and their terms."""
        starts = _run_starts(self.cells[:, :BIN])
        for cells, terms in zip(*(np.split(x, starts)[1:] for x in (self.cells, self.terms)), strict=True):
            yield int(cells[0, STRATUM]), int(cells[0, CHANNEL]), cells, terms

    def mean_keys(self) -> pd.Series:
        """The mean key of each bin over all strata and channels, indexed by the bin."""
        totals = pd.DataFrame(self.terms[:, :2]).groupby(self.cells[:, BIN]).sum()
        return totals[1] / totals[0]


def tally_values(
    cycle: Departures, used: Array, rows: Array, cells: tuple[Array, Array], key: Array, most: int
) -> Tally:
    """Tally the `used` values of these `rows`. Their strata and channels (`cells`) and the `key` broadcast."""
    own_keys = key[rows] if len(key) > 1 else key
    width, parts = _bin_width(own_keys[np.isfinite(own_keys)], most), []
    fields = (cycle.omb, cycle.omb if cycle.oma is None else cycle.oma, *cells)
    for some in np.array_split(rows, 1 + len(rows) * used.shape[1] // AT_ONCE):
        keys = np.broadcast_to(key, used.shape)[some]
        kept = used[some] & np.isfinite(keys)
        b, a, stratum, channel = (np.broadcast_to(values, used.shape)[some][kept] for values in fields)
        b, a, keys = b.astype(float), a.astype(float), keys[kept].astype(float)
        bins, edges = pd.factorize(_lower_edges(keys, width))
        shape = stratum.max(initial=0) + 1, channel.max(initial=0) + 1, len(edges) + 1
        cell, filled = pd.factorize(np.ravel_multi_index((stratum, channel, bins), shape))
        terms = [np.bincount(cell, weights) for weights in (None, keys, b, a, a * b, b * b, a * a)]
        stratum, channel, bins = np.unravel_index(filled, shape)
        parts.append((np.column_stack([stratum, channel, edges[bins], 0 * bins]), np.column_stack(terms)))
    return Tally.of(parts, most, width)
