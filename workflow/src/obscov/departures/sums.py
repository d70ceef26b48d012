"""All that the methods need of any number of files. Sums merge without loss, in any order."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import scipy

from obscov.arrays import Array
from obscov.departures.readers.common import Channel, common_unit
from obscov.errors import InputError

MOST_CELLS = 12_000_000
Stratum = tuple[str, ...]  # a label for each key of --by
# The intervals come from leaving out one group of reports at a time. Each report is in one block of its file and in
# one group of cycles. A prime number of groups takes evenly spaced cycles in turn.
BLOCKS, CYCLE_GROUPS = 16, 17
GROUPS = BLOCKS + CYCLE_GROUPS
# The last axis of the moments; b is observation minus background, and a minus analysis. Means and products are those
# of the reports that hold both channels. The products are centred, so that a large bias costs no precision.
MOMENTS = ("count", "mean_b", "mean_a", "bb", "ab", "aa")
COUNT, MEAN_B, MEAN_A, BB, AB, AA = range(len(MOMENTS))
FACTORS = ((0, 0), (1, 0), (2, 0), (1, 1), (2, 1), (2, 2))  # of each moment, among 1, b and a
# The sums over the values whose assumed variance v is known. Sums of format version 1 lack the last five.
ASSUMED = ("count", "v", "count with weights", "1/v", "b/v", "a/v", "ab/v")
ROWS = 1024  # a file in single precision is multiplied in it, so many reports at a time, and summed in double
SMALLEST_SINGLE, LARGEST = 1e-25, 1e120  # sums of squares
CANCELLING = 0.99  # single precision does not do if centring takes away this share of a sum of squares
# The columns of a tally: a cell, and its plain sums. A tally of single values ends in bb and aa. One of pairs holds
# the means over the two, and ends in the product across them and the number of pairs that its sample stands for. One
# of neighbours ends in their mean ab, the product across them, and half the square of their difference in b.
CELL = ("stratum", "channel", "bin", "group")
STRATUM, CHANNEL, BIN, GROUP = range(len(CELL))
TERMS = ("count", "key", "b", "a", "ab", "bb or across", "aa or population")


class Grid(NamedTuple):
    """Channels that share reports, in one stratum. The arrays are (report, channel), and count where `present`."""

    stratum: int
    rows: Array  # (report), one of each report's rows in the departures
    channels: Array
    present: Array
    fields: list[Array]
    assumed: Array | None
    take: Callable[[Array], Array] = np.asarray  # arranges an array of the departures' shape likewise


def _add_products(moments: Array, weights: Array, means: Array, square: bool) -> None:
    """Add the weighted products of the `means` to the `moments`, which are of pairs of channels if `square`."""
    partners = np.swapaxes(means, -2, -3) if square else means
    for product, x, y in ((BB, MEAN_B, MEAN_B), (AB, MEAN_A, MEAN_B), (AA, MEAN_A, MEAN_A)):
        moments[..., product] += weights * means[..., x] * partners[..., y]


def _merged(first: Array, second: Array, square: bool) -> Array:
    """The moments of two samples together (Chan et al., 1979)."""
    both, step = first + second, second[..., :BB] - first[..., :BB]
    share = second[..., COUNT] / np.maximum(both[..., COUNT], 1)
    for mean in (MEAN_B, MEAN_A):
        both[..., mean] = first[..., mean] + share * step[..., mean]
    _add_products(both, first[..., COUNT] * share, step, square)
    return both


def _centred(sums: Array, origin: Array, square: bool) -> Array:
    """The moments, from plain `sums` (MOMENTS, ...) of the values less their `origin` ([b, a], channel)."""
    moments = np.moveaxis(sums, 0, -1)
    moments[..., MEAN_B:BB] /= np.maximum(moments[..., [COUNT]], 1)
    _add_products(moments, -moments[..., COUNT], moments, square)
    moments[..., MEAN_B:BB] += (origin.T[:, None] if square else origin.T) * (moments[..., [COUNT]] > 0)
    return moments


@np.errstate(all="ignore")
def _lost(grid: Grid, kept: Array, origin: Array) -> Array:
    """The moments of each pair of channels over the reports in which one of the two is present, but not `kept`."""
    rows = np.flatnonzero((kept != grid.present).any(axis=1))
    present, kept, analysed = grid.present[rows], kept[rows], len(grid.fields) > 1
    shifted = [np.where(present, values[rows] - origin[k], 0) for k, values in enumerate(grid.fields)]
    whole, (i, c) = [1.0 * present, shifted[0], shifted[-1] * analysed], np.nonzero(present & ~kept)
    lost = [scipy.sparse.csr_array((x[i, c], (c, i)), present.T.shape) for x in whole]
    # With x = kept + lost, the products of all less those of the kept are lost * whole + whole * lost - lost * lost.
    sums = [lost[x] @ whole[y] + (lost[y] @ whole[x]).T - (lost[x] @ lost[y].T).toarray() for x, y in FACTORS]
    return _centred(np.array(sums), origin, square=True)


@np.errstate(all="ignore")
def _moments(grid: Grid, groups: Array, dtype: np.dtype | type) -> tuple[Array, Array]:
    """The moments of each pair of channels, and of each channel in each group. Without an analysis, a is 0."""
    p, fields = len(grid.channels), grid.fields
    pairs, grouped = np.zeros((len(MOMENTS), p, p)), np.zeros((len(MOMENTS), GROUPS, p))
    # The sums are about each channel's first value, which usually lies near its mean.
    first, origin = (grid.present.argmax(axis=0), np.arange(p)), np.zeros((2, p), dtype)
    origin[: len(fields)] = [np.where(grid.present[first], values[first], 0) for values in fields]
    for rows in (slice(start, start + ROWS) for start in range(0, len(groups), ROWS)):
        present, membership = grid.present[rows], np.zeros((GROUPS, len(groups[rows])), dtype)
        membership[groups[rows].T, np.arange(len(present))] = 1
        shifted = [np.where(present, values[rows] - origin[k], 0) for k, values in enumerate(fields)]
        ones, complete, met = present.astype(dtype), present.all(), membership.any(axis=1)
        factors, membership = (ones, shifted[0], shifted[-1]), membership[met]
        for k, (x, y) in enumerate((factors[x], factors[y]) for x, y in FACTORS):
            if len(fields) > 1 or k in (COUNT, MEAN_B, BB):
                pairs[k] += x.sum(axis=0)[:, None] if complete and y is ones else x.T @ y
                grouped[k, met] += membership @ (x if y is ones else x * y)
    own = np.diagonal(pairs, axis1=1, axis2=2)
    sums, squares = own[[MEAN_B, MEAN_A]], own[[BB, AA]]
    precise = (squares == 0) | ((squares > SMALLEST_SINGLE) & (sums**2 < CANCELLING * own[COUNT] * squares))
    if dtype != np.float64 and not (np.isfinite(pairs).all() and precise.all()):
        return _moments(grid, groups, np.float64)
    return _centred(pairs, origin, square=True), _centred(grouped, origin, square=False)


class Moments(NamedTuple):
    pairs: Array  # (stratum, channel, channel, MOMENTS)
    groups: Array  # (stratum, group, channel, MOMENTS)
    assumed: Array  # (stratum, channel, ASSUMED)

    @classmethod
    def zeros(cls, strata: int, channels: int, copies: int = 1) -> Self:
        """Empty moments, if there is room for so many `copies` of them."""
        if copies * strata * channels * (channels + GROUPS) > MOST_CELLS:
            advice = "Give --by the edges of bins, or choose less with --channels or --where."
            raise InputError(f"{strata:,} strata of {channels:,} channels are too many. {advice}")
        pairs, groups = (np.zeros((strata, rows, channels, len(MOMENTS))) for rows in (channels, GROUPS))
        return cls(pairs, groups, np.zeros((strata, channels, len(ASSUMED))))

    def own(self, moment: int) -> Array:
        """One moment of each channel with itself, (stratum, channel)."""
        return np.diagonal(self.pairs[..., moment], axis1=1, axis2=2)

    def enter(self, grid: Grid, groups: Array) -> None:
        """Fill in the grid's stratum and channels. `groups` are those of the cycle's rows."""
        omb, oma = grid.fields[0], grid.fields[-1]
        pairs, grouped = _moments(grid, groups[grid.rows], np.result_type(omb, oma, np.float32))
        if not np.abs(pairs).max() < LARGEST:
            raise InputError("some departures are beyond 1e+60. Change their units, or give --missing.")
        self.pairs[grid.stratum][np.ix_(grid.channels, grid.channels)] = pairs
        self.groups[grid.stratum][:, grid.channels] = grouped
        if grid.assumed is None:
            return
        size = max(ROWS, 2**16 // len(grid.channels))  # the rows that fit the processor's cache
        for rows in (slice(start, start + size) for start in range(0, len(omb), size)):
            known = grid.present[rows] & (grid.assumed[rows] > 0) & (grid.assumed[rows] < np.inf)
            deviation, b, a = (np.where(known, values[rows], 0) for values in (grid.assumed, omb, oma))
            v, ones = np.square(deviation, dtype=float), np.ones(len(known))
            w = np.divide(1, v, out=np.zeros_like(v), where=known)
            count, wb = ones @ known, w * b
            totals = [count, ones @ v, count, ones @ w, ones @ wb, ones @ (w * a), ones @ (wb * a)]
            self.assumed[grid.stratum, grid.channels] += np.transpose(totals)

    def add(self, other: Self, strata: Array, channels: Array) -> None:
        """Merge in moments whose strata and channels have these positions here. A channel at -1 is left out."""
        kept, own = slice(None) if (channels >= 0).all() else channels >= 0, channels[channels >= 0]
        pairs, groups = np.ix_(strata, own, own), np.ix_(strata, np.arange(GROUPS), own)
        self.pairs[pairs] = _merged(self.pairs[pairs], other.pairs[:, kept][:, :, kept], square=True)
        self.groups[groups] = _merged(self.groups[groups], other.groups[:, :, kept], square=False)
        self.assumed[np.ix_(strata, own)] += other.assumed[:, kept]


def _bin_width(keys: Array, most: int) -> float:
    """The smallest power of 2 at which sorted keys fill at most so many bins, or 0 if there are no more of them."""

    def fits(power: int) -> bool:
        return int(np.count_nonzero(np.diff(np.floor(keys / 2.0**power)))) < most

    top = int(np.frexp(np.abs(keys).max(initial=0))[1])
    powers = range(max(top - 200, -1000), min(top, 1023) + 1)
    return 2.0 ** powers[bisect_left(powers[:-1], True, key=fits)] if len(keys) > most else 0


class Tally(NamedTuple):
    """Plain sums in bins of a key. Tallies merge into the one that all their values would give."""

    rows: Array  # (row, CELL + TERMS), for each cell that holds values
    most: int  # the bins widen until there are no more than this
    width: float = 0  # of the bins; at 0, each key has its own

    @classmethod
    def of(cls, columns: Sequence[Any] | Array, most: int, width: float = 0) -> Self:
        """Sum up values, in the order of the cells. The `columns` broadcast, and have the keys for the bins."""
        stratum, channel, keys, group, *terms = np.broadcast_arrays(*columns)
        position, keys = pd.factorize(keys, sort=True)
        width = max(width, _bin_width(keys, most))
        edges, bins = np.unique(np.floor(keys / width) * width if width else keys, return_inverse=True)
        cells = [x.astype(np.intp, copy=False) for x in (stratum, channel, bins[position], group)]
        shape = [x.max(initial=0) + 1 for x in cells]
        cell, filled = pd.factorize(np.ravel_multi_index(cells, shape), sort=True)
        stratum, channel, bins, group = np.unravel_index(filled, shape)
        totals = [np.bincount(cell, term) for term in terms]
        return cls(np.column_stack([stratum, channel, edges[bins], group, *totals]), most, width)

    @classmethod
    def merged(cls, tallies: list[Self], most: int) -> Self:
        rows = np.vstack([np.zeros((0, len(CELL + TERMS))), *(tally.rows for tally in tallies)])
        return cls.of(rows.T, most, max((tally.width for tally in tallies), default=0))

    def parts(self) -> dict[tuple[int, int], Array]:
        """The rows of each stratum and channel."""
        starts = np.flatnonzero(np.diff(self.rows[:, :BIN], axis=0, prepend=-1).any(axis=1))
        parts = np.split(self.rows, starts)[1:]
        return {(int(rows[0, STRATUM]), int(rows[0, CHANNEL])): rows for rows in parts}

    def mean_keys(self) -> pd.Series:
        """The mean key of each bin over all strata and channels, indexed by the bin."""
        totals = pd.DataFrame(self.rows, columns=[*CELL, *TERMS]).groupby("bin").sum()
        return totals["key"] / totals["count"]


@dataclass
class Facts:
    """What the sums were made of. Stored sums hold these fields by name. Channels go by their full names."""

    settings: dict[str, Any]  # the options that chose the values
    parts: dict[str, str] = field(default_factory=dict)  # each cycle's fingerprint, and its file's name
    # By fingerprint: the first and last time, those of any stated cycles, the channels' kinds, and the satellites.
    footprints: dict[str, Any] = field(default_factory=dict)
    files: int = 0
    forms: list[str] = field(default_factory=list)
    values: int = 0  # read
    dropped: dict[str, int] = field(default_factory=dict)  # by each rule
    removed: dict[str, int] = field(default_factory=dict)  # likewise, but these still count in `R_raw`
    span: list[float] = field(default_factory=list)  # the first and the last time
    time_step: float = 0  # the usual one of a series
    known: list[str] = field(default_factory=list)  # all channels
    units: dict[str, str] = field(default_factory=dict)  # of each channel that was asked for
    platforms: dict[str, list[str]] = field(default_factory=dict)  # by instrument
    # All that any file stated: the variables that were `simulated` in channels, the channels that GSI only
    # `monitored`, the `varying_column` with its `varying_factor`, the channels at several `levels`, and the unit of
    # the `distances`, which is empty for sums without neighbours.
    stated: dict[str, list[str]] = field(default_factory=dict)
    codes: dict[str, str] = field(default_factory=dict)  # this and the rest are as in `Departures`
    dated: bool = True
    named: bool = True
    series: bool = True
    instrument_channels: int = 0
    distance_unit: str = "km"

    def count_removed(self, rule: str, count: int | np.integer) -> None:
        self.removed[rule] = self.removed.get(rule, 0) + int(count)

    def add(self, other: Self) -> None:
        for name, unit in other.units.items():
            self.units[name] = common_unit(self.units.get(name, ""), unit, (f"{name!r} so far", "here it"))
        for rule, count in other.dropped.items():
            self.dropped[rule] = self.dropped.get(rule, 0) + count
        for rule, count in other.removed.items():
            self.count_removed(rule, count)
        for ours, theirs in ((self.platforms, other.platforms), (self.stated, other.stated)):
            ours |= {name: sorted({*ours.get(name, []), *more}) for name, more in theirs.items()}
        self.parts |= other.parts
        self.footprints |= other.footprints
        self.codes |= other.codes
        self.files += other.files
        self.values += other.values
        self.forms = sorted({*self.forms, *other.forms})
        self.known = list(dict.fromkeys(self.known + other.known))
        times = sorted(self.span + other.span)
        self.span = times[:1] + times[-1:]
        self.time_step = min(filter(None, (self.time_step, other.time_step)), default=0)
        self.dated &= other.dated
        self.named &= other.named
        self.series &= other.series
        self.instrument_channels = max(self.instrument_channels, other.instrument_channels)


def _positions(some: list[Any], among: list[Any]) -> Array:
    position = {one: i for i, one in enumerate(among)}
    return np.array([position.get(one, -1) for one in some], np.intp)


@dataclass
class Sums:
    facts: Facts
    strata: list[Stratum]
    channels: list[Channel]
    doubted: list[str | None] = field(default_factory=list)  # as in `Log`, when the sums were stored

    def __post_init__(self) -> None:
        self.moments = Moments.zeros(len(self.strata), len(self.channels))
        self._plain: Self | None = None
        self.tallies: dict[str, Tally] = {}  # "cycles", "neighbours", "varying" and "correlated"
        # For Hollingsworth and Lönnberg's method: the moments of the differences of pairs, by their bin of distance.
        self.neighbours: dict[int, Moments] = {}

    @property
    def plain(self) -> Self:
        """The moments and the neighbours of all accepted values, with those that were `removed` from these sums."""
        return self._plain or self

    def separate_plain(self) -> Self:
        """The plain sums, with arrays of their own from now on."""
        if self._plain is None:
            self._plain = replace(self)
            self._plain.moments, self._plain.neighbours = deepcopy((self.moments, self.neighbours))
        return self._plain

    def _moments_of(self, distance_bin: int | None) -> Moments:
        if distance_bin is None:
            return self.moments
        if distance_bin not in self.neighbours:
            copies = len(self.neighbours) + 2
            self.neighbours[distance_bin] = Moments.zeros(len(self.strata), len(self.channels), copies)
        return self.neighbours[distance_bin]

    def enter(self, grid: Grid, kept: Array, groups: Array, distance_bin: int | None = None) -> None:
        """Fill in a grid of departures or of their differences. Those that are not `kept` count only as plain ones."""
        moments, (rows, columns) = self._moments_of(distance_bin), np.ix_(grid.channels, grid.channels)
        block = grid.stratum, rows, columns
        moments.enter(grid._replace(present=kept), groups)
        if kept is not grid.present or self._plain:
            pairs, plain = moments.pairs[block], self.separate_plain()._moments_of(distance_bin)
            for ours, theirs in ((plain.groups, moments.groups), (plain.assumed, moments.assumed)):
                ours[grid.stratum][..., grid.channels, :] = theirs[grid.stratum][..., grid.channels, :]
            lost, first = _lost(grid, kept, np.diagonal(pairs)[MEAN_B:BB]), (grid.stratum, 0, grid.channels)
            plain.pairs[block] = _merged(pairs, lost, square=True)
            # Nothing resamples the plain groups, so any one of them can take what was lost.
            plain.groups[first] = _merged(moments.groups[first], np.diagonal(lost).T, square=False)

    def _add(self, other: Self) -> Self:
        strata, channels = _positions(other.strata, self.strata), _positions(other.channels, self.channels)
        pairs = [(self.separate_plain(), other.plain)] if self._plain or other._plain else []
        for ours, theirs in [*pairs, (self, other)]:
            for distance_bin in [None, *theirs.neighbours]:
                ours._moments_of(distance_bin).add(theirs._moments_of(distance_bin), strata, channels)
        for name, tally in other.tallies.items():
            s, c = tally.rows[:, :BIN].T.astype(int)
            rows = np.column_stack([strata[s], channels[c], tally.rows[:, BIN:]])[channels[c] >= 0]
            before = [self.tallies[name]] if name in self.tallies else []
            self.tallies[name] = Tally.merged([*before, tally._replace(rows=rows)], tally.most)
        return self

    def on(self, strata: list[Stratum], channels: list[Channel]) -> Self:
        """The same sums with more strata, or with other channels."""
        same = (strata, channels) == (self.strata, self.channels)
        return self if same else replace(self, strata=strata, channels=channels)._add(self)

    def only(self, positions: Sequence[int] | Array) -> Self:
        return self.on(self.strata, [self.channels[i] for i in positions])

    def plus(self, other: Self) -> Self:
        """Both together. These sums may be changed, and are not to be used again."""
        self.facts.add(other.facts)
        if other.neighbours or other.facts.settings.get("correlated") == "distance":
            common_unit(self.facts.distance_unit, other.facts.distance_unit, ("distance so far", "here it"))
        channels = self.channels or other.channels
        if other.channels and channels != other.channels:
            channels = sorted({*channels, *other.channels}, key=Channel.sort_key)
        return self.on(list(dict.fromkeys(self.strata + other.strata)), channels)._add(other)

    def labels(self) -> pd.Index:
        """The channels' labels, with the instrument only where they alone would not tell them apart."""
        instruments = {one.instrument for one in self.channels} - {""}
        labels = {str(one.label) for one in self.channels}
        distinct = len(instruments) < 2 and len(labels) == len(self.channels)
        return pd.Index([one.label if distinct else one.full_name for one in self.channels])
