"""From arrays of report by channel to their sums."""

import numpy as np

from obscov.arrays import Array
from obscov.departures.grids import Grid
from obscov.departures.sums import AA, AB, BB, COUNT, GROUPS, MEAN_A, MEAN_B, MOMENTS, Sums, centred
from obscov.errors import InputError

# A file in single precision is multiplied in it, this many reports at a time, and summed in double precision.
ROWS = 1024
# Squares of single precision must lie within these.
_SAFE = (1e-25, 1e30)


def _origin(values: Array, present: Array) -> Array:
    """Each channel's first value, which is within a few standard deviations of its mean."""
    first = present.argmax(axis=0), np.arange(present.shape[1])
    return np.where(present[first], values[first], 0)


@np.errstate(all="ignore")
def _moments(grid: Grid, groups: Array, dtype: type[np.floating]) -> tuple[Array, Array]:
    p = len(grid.channels)
    pairs, own = np.zeros((len(MOMENTS), p, p)), np.zeros((len(MOMENTS), GROUPS, p))
    fields = [grid.omb] if grid.oma is None else [grid.omb, grid.oma]
    origins = [_origin(values, grid.present).astype(dtype) for values in fields]
    for start in range(0, len(groups), ROWS):
        rows = slice(start, start + ROWS)
        present = grid.present[rows]
        m = present.astype(dtype)
        shifted = [np.where(present, x[rows] - origin, 0) for x, origin in zip(fields, origins, strict=True)]
        b, a = shifted[0], shifted[-1]
        terms = {COUNT: (m, m), MEAN_B: (b, m), BB: (b, b)}
        if grid.oma is not None:
            terms |= {MEAN_A: (a, m), AB: (a, b), AA: (a, a)}
        met = np.unique(groups[rows])
        member = (groups[rows, :, None] == met).any(axis=1).astype(dtype).T
        whole = present.all()
        for k, (x, y) in terms.items():
            pairs[k] += x.sum(axis=0)[:, None] if whole and y is m else x.T @ y
            own[k, met] += member @ (x if y is m else x * y)
    origin = np.stack([origins[0], origins[-1] * (len(fields) - 1)], axis=1).astype(float)
    return centred(np.moveaxis(pairs, 0, -1), origin, True), centred(np.moveaxis(own, 0, -1), origin, False)


def _assumed(grid: Grid) -> Array:
    """The sums of `ASSUMED`. Without an analysis, a is b."""
    assert grid.assumed is not None
    sums, size = np.zeros((6, len(grid.channels))), max(ROWS, 2**16 // len(grid.channels))
    for rows in (slice(start, start + size) for start in range(0, len(grid.rows), size)):
        known = grid.present[rows] & (grid.assumed[rows] > 0) & (grid.assumed[rows] < np.inf)
        v = np.square(np.where(known, grid.assumed[rows], 0), dtype=float)
        w = np.divide(1, v, out=np.zeros_like(v), where=known)
        b, a = (np.where(known, x[rows], 0) for x in (grid.omb, grid.omb if grid.oma is None else grid.oma))
        ones, wb = np.ones(len(v)), w * b
        sums += [ones @ known, ones @ v, ones @ w, ones @ wb, ones @ (w * a), ones @ (wb * a)]
    return sums[[0, 1, 0, 2, 3, 4, 5]].T


def enter(sums: Sums, grid: Grid, groups: Array) -> None:
    """Fill in the cells of the grid's stratum and channels. `groups` are those of the departures' rows."""
    single = all(values is None or values.dtype == np.float32 for values in (grid.omb, grid.oma))
    pairs, own = _moments(grid, groups[grid.rows], np.float32 if single else np.float64)
    squares = np.diagonal(pairs[..., BB])
    if single and not (np.isfinite(pairs).all() and ((squares == 0) | (squares > _SAFE[0])).all()):
        pairs, own = _moments(grid, groups[grid.rows], np.float64)
    if not np.abs(pairs).max() < _SAFE[1] ** 4:
        raise InputError(
            "some departures are beyond 1e+60. Change their units, or give a fill value to --missing."
        )
    sums.pairs[grid.stratum][np.ix_(grid.channels, grid.channels)] = pairs
    sums.groups[grid.stratum][:, grid.channels] = own
    if grid.assumed is not None:
        sums.assumed[grid.stratum, grid.channels] = _assumed(grid)
