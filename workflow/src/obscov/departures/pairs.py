"""Pairs of observations: which may form one, a sample of them, and what the two methods take from it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from obscov.arrays import Array
from obscov.departures.data import WINDOW, Departures
from obscov.departures.grids import Grid, positions_by_key
from obscov.departures.resampling import GROUPS
from obscov.departures.tally import AT_ONCE, TERMS
from obscov.errors import InputError
from obscov.io.table import numbered

# The separations of --correlated, and what the two observations of a pair have in common.
SEPARATIONS = {
    "distance": "one cycle and level",
    "time": "one file, level and station or place",
    "pressure": "one cycle and station or place",
}
# Observations are at one level within this much of the logarithm of the pressure, or within this many metres.
LAYERS = {"pressure": 0.05, "height": 400, "level": 1}
SOUNDING = 1000  # km, the side of a box that holds most of one sounding's levels
FARTHEST = 1e30  # a larger coordinate is a fill value
# One file gives about so many products of pairs. A grid gets its share, within these limits.
PRODUCTS, FEWEST_PAIRS, MOST_PER_REPORT = 2e6, 20_000, 1000
# Bin k holds the separations from step^k on, in every file. Those below so many bins count as none at all.
CORRELATION_STEP, CORRELATION_BINS = 2 ** (1 / 3), 60
DIFFERENCE_STEP, DIFFERENCE_BINS = 2**0.5, 26
# A bin of differences takes this many pairs from one grid at most: as many as give so many products.
DIFFERENCE_PAIRS, DIFFERENCE_PRODUCTS = (1_000, 50_000), 1e8


def _levels(cycle: Departures) -> list[Array]:
    """Keys that are equal at one level. The channels of a radiance are at one, whatever the file states."""
    keys = []
    for name, thickness in LAYERS.items():
        values = cycle.columns[name]()[:, 0] if name in cycle.columns else None
        if values is not None and values.dtype.kind in "iuf":
            with np.errstate(all="ignore"):
                level = np.round((np.log(values) if name == "pressure" else values) / thickness)
            radiance = np.array([bool(channel.instrument) for channel in cycle.channels])[cycle.channel[:, 0]]
            keys.append(np.broadcast_to(np.where(radiance, 0, level), len(cycle.times)))
            if not np.isnan(values).any():
                break
    return keys


def _sites(cycle: Departures, boxed: bool) -> list[Array]:
    """Keys that are equal at one station or place. Some names stand for a whole satellite, which `boxed` cuts up."""
    rows, places = len(cycle.times), cycle.places
    if "station" not in cycle.columns:
        return [np.zeros(rows)] if places is None else list(places.T)
    names = np.broadcast_to(cycle.columns["station"]()[:, 0], rows)
    return [names, *(np.round(places.T / SOUNDING) if boxed and places is not None else ())]


def pairing(cycle: Departures, separation: str) -> tuple[Array, Array]:
    """The rows' places (row, axis) along a separation, and numbers that are equal for rows that may pair."""
    if separation == "time":
        return cycle.times[:, None], numbered(*_sites(cycle, boxed=False), *_levels(cycle))
    if separation == "distance":
        if cycle.places is None:
            raise InputError(
                "has no latitude and longitude, nor x and y, for the distances between the observations."
            )
        return cycle.places, numbered(cycle.cycle_of_rows, *_levels(cycle))
    if "pressure" not in cycle.columns or cycle.columns["pressure"]().dtype.kind not in "iuf":
        raise InputError("has no pressures, which --correlated pressure needs.")
    pressure = np.broadcast_to(cycle.columns["pressure"]()[:, 0], len(cycle.times)).astype(float)
    when, sites = cycle.cycle_of_rows, _sites(cycle, boxed=True)
    if cycle.dated and cycle.cycles is None:
        # A balloon's levels may each have their own time. So a window is one sounding, unless its levels repeat.
        window = np.round(cycle.times / WINDOW)
        levels = numbered(window, *sites, pressure, np.broadcast_to(cycle.channel[:, 0], len(window)))
        when = cycle.times if levels.max() + 1 < len(levels) / 2 else window
    return pressure[:, None], numbered(when, *sites)


def sample_offsets(count: int, reach: int, wanted: float) -> Iterator[tuple[Array, Array, Array]]:
    """Batches of pairs of positions less than `reach` apart, and how many pairs each stands for.

    All of the near ones are taken, and of the others a share that falls as one over their offset.
    """
    offsets, near = np.arange(1, reach), wanted / count
    for _ in range(8):
        near = wanted / count / (1 + np.log(max(reach / near, 1)))
    shares, phases = np.minimum(1, near / offsets), np.random.default_rng(0).random(len(offsets))
    sizes = np.ceil((count - offsets) * shares - phases).astype(int).clip(0)
    ends = np.cumsum(sizes)
    for batch in np.split(offsets - 1, np.searchsorted(ends, np.arange(AT_ONCE, sizes.sum(), AT_ONCE))):
        k = np.repeat(batch, sizes[batch])  # for each pair, the position of its offset
        if len(k):
            number = np.arange(len(k)) + (ends - sizes)[k[0]] - (ends - sizes)[k]
            first = np.minimum((number + phases[k]) / shares[k], count - 1 - offsets[k]).astype(int)
            yield first, first + offsets[k], 1 / shares[k]


class PairSampler:
    """Pairs of reports within each of the `sets`, spread evenly over the scales.

    Reports that follow each other in the `order` of a k-d tree lie near each other, so a sample of pairs by their
    offset in that order reaches every separation.
    """

    def __init__(self, places: Array, sets: Array) -> None:
        known = np.flatnonzero((np.abs(places) < FARTHEST).all(axis=1))
        self.extent = float(np.linalg.norm(np.ptp(places[known], axis=0))) if len(known) else 0
        self.order = known
        if self.extent:
            points = np.column_stack([places[known], 4 * self.extent * sets[known]])
            self.order = known[KDTree(points, leafsize=4, compact_nodes=False, balanced_tree=False).indices]
        self._places, self._sets = places[self.order].T.copy(), sets[self.order]

    def __bool__(self) -> bool:
        """True if any two reports lie apart."""
        return self.extent > 0

    def batches(self, wanted: float, nearest: float) -> Iterator[tuple[Array, ...]]:
        """The two positions in the `order`, the separation and the weight of pairs that lie beyond `nearest`."""
        count, sets = len(self.order), self._sets
        wanted = min(max(wanted, FEWEST_PAIRS), MOST_PER_REPORT * count)
        for i, j, weight in sample_offsets(count, int(np.bincount(sets).max()), wanted):
            separation = np.sqrt(sum((axis[i] - axis[j]) ** 2 for axis in self._places))
            kept = (sets[i] == sets[j]) & (separation > nearest)
            yield i[kept], j[kept], separation[kept], weight[kept]


def tally_pairs(grid: Grid, sampler: PairSampler, groups: Array, share: float) -> tuple[Array, Array]:
    """The cells and terms of Desroziers' products of pairs. The grid has this `share` of its file's values."""
    assert grid.oma is not None
    order, p, step = sampler.order, len(grid.channels), np.log(CORRELATION_STEP)
    groups, present = groups[grid.rows[order]], grid.present[order]
    b, a = (np.where(present, values[order], 0).astype(float) for values in (grid.omb, grid.oma))
    lowest = np.floor(np.log(sampler.extent) / step) + 2 - CORRELATION_BINS
    sums = np.zeros((len(TERMS), CORRELATION_BINS * GROUPS, p))
    for batch in sampler.batches(PRODUCTS * share / p, CORRELATION_STEP**lowest):
        for i, j, apart, weight in zip(*(np.array_split(values, p) for values in batch), strict=True):
            # Separations that are powers of 2 lie at an edge, and rounding must not split them.
            bins = (np.log(apart) / step + 1e-3 - lowest).astype(int)
            cells = (bins[:, None] * GROUPS + groups[i]).ravel()  # a pair is in two groups
            adder = sparse.csc_array(
                (np.ones(len(cells)), cells, 2 * np.arange(len(i) + 1)), (len(sums[0]), len(i))
            )
            both, b1, b2, a1, a2 = present[i] & present[j], b[i], b[j], a[i], a[j]
            own, across = a1 * b1 + a2 * b2, a1 * b2 + a2 * b1
            doubled = (2, 2 * apart[:, None], b1 + b2, a1 + a2, own, across, 2 * weight[:, None])
            for total, values in zip(sums, doubled, strict=True):
                total += adder @ (both * values) / 2
    cell, channel = np.nonzero(sums[0])
    columns = [
        np.full(len(cell), grid.stratum),
        grid.channels[channel],
        cell // GROUPS + lowest,
        cell % GROUPS,
    ]
    return np.column_stack(columns), sums[:, cell, channel].T


def differences(grid: Grid, sampler: PairSampler) -> Iterator[tuple[int, Grid]]:
    """Each bin of distance up to half the extent, and the differences over √2 of the pairs in it.

    The root of a pair's distance stands as its `assumed` deviation, so that the moments hold the mean distance.
    """
    top = int(np.floor(np.log(sampler.extent / 2) / np.log(DIFFERENCE_STEP)))
    nearest, farthest = DIFFERENCE_STEP ** (top + 1 - DIFFERENCE_BINS), DIFFERENCE_STEP ** (top + 1)
    batches = [
        (i[r <= farthest], j[r <= farthest], r[r <= farthest])
        for i, j, r, _ in sampler.batches(PRODUCTS, nearest)
    ]
    if not batches:
        return
    first, second, distance = map(np.concatenate, zip(*batches, strict=True))
    # A bin holds its upper edge, whatever the rounding.
    bins = np.ceil(np.log(distance) / np.log(DIFFERENCE_STEP) - 1e-9).astype(np.int16) - 1
    most = int(np.clip(DIFFERENCE_PRODUCTS / len(grid.channels) ** 2, *DIFFERENCE_PAIRS))
    rng = np.random.default_rng(0)
    for number, pairs in positions_by_key(bins):
        pairs = pairs if len(pairs) <= most else rng.choice(pairs, most, replace=False)
        i, j = sampler.order[first[pairs]], sampler.order[second[pairs]]
        present, halved = grid.present[i] & grid.present[j], (grid.omb[i] - grid.omb[j]) * 0.5**0.5
        roots = np.broadcast_to(np.sqrt(distance[pairs])[:, None], present.shape)
        yield number, replace(grid, rows=grid.rows[i], present=present, omb=halved, oma=None, assumed=roots)
