"""The checks that need a file's single values: for a filter's spin-up, and for outliers."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from obscov.arrays import Array
from obscov.departures.columns import dates, varying_key
from obscov.departures.data import Departures
from obscov.departures.grids import grids
from obscov.log import Log
from obscov.series import FEWEST_TIMES, Series
from obscov.signal.outliers import warn_of_outliers

# A start is spin-up if its p-value is below this, and it adds this share to the variance.
SIGNIFICANCE, EXCESS = 1e-4, 0.03
OUTLIERS = 3  # the excess must outlast the loss of so many of the largest values


def _best_cut(squares: Array) -> int:
    """The cut in the first half that leaves the mean square with the least standard error; 0 if it is chance."""
    size = np.nanmean(squares / np.nanmean(squares, axis=0), axis=1)
    n = len(size)
    left = np.arange(n, 0, -1)
    mean, square = (np.cumsum(values[::-1])[::-1] / left for values in (size, size**2))
    variance = square - mean**2
    cut = int(np.argmin((variance / left)[: n // 2 + 1]))
    if cut == 0 or variance[cut] <= 0 or mean[0] < (1 + EXCESS) * mean[cut]:
        return 0
    dof = min(2 * mean[cut] ** 2 / variance[cut], squares.shape[1])
    return cut if fdtrc(dof * cut, dof * (n - cut), size[:cut].mean() / mean[cut]) < SIGNIFICANCE else 0


def spin_up(omb: Array) -> int:
    """The number of first rows of centred departures (time, channel) that are clearly larger than the rest."""
    squares = omb**2 / np.nanmean(omb**2, axis=0)
    cut = _best_cut(squares)
    largest = np.partition(np.nan_to_num(squares), -OUTLIERS, None)[-OUTLIERS]
    return (
        cut if cut and _best_cut(np.where(squares < largest, squares, np.nanmedian(squares, axis=0))) else 0
    )


def warn_of_spin_up_or_outliers(cycle: Departures, used: Array, varying: str | None, log: Log) -> bool:
    """Look at the largest grid of the departures. Returns whether it starts with spin-up."""
    grid = max(grids(cycle, used, np.zeros((1, 1), int)), key=lambda grid: np.count_nonzero(grid.present))
    order = np.argsort(cycle.times[grid.rows], kind="stable")
    values = np.where(grid.present, grid.omb, np.nan)[order].astype(float)
    usable = (grid.present.sum(axis=0) >= FEWEST_TIMES) & (np.nanmin(values, 0) < np.nanmax(values, 0))
    if not usable.any():
        return False
    filled = ~np.isnan(values[:, usable]).all(axis=1)
    values, rows = values[filled][:, usable], grid.rows[order[filled]]
    times, centred = cycle.times[rows], values - np.nanmean(values, axis=0)
    shown = pd.Index(dates(times) if cycle.dated else times if (times % 1).any() else times.astype(int))
    if varying:  # a large error is no outlier among others of a similar key that are all large
        keys = pd.Series(np.broadcast_to(varying_key(cycle, varying)[:, 0], len(used))[rows])
        classes = keys.rank().fillna(0) * np.clip(len(keys) // 100, 1, 20) // (len(keys) + 1)
        sizes = pd.DataFrame(np.abs(centred)).groupby(classes).transform("median").to_numpy()
        centred /= np.where(sizes > 0, sizes, 1)
    cut = spin_up(centred) if cycle.series else 0
    if cut:
        skip = np.count_nonzero(np.unique(cycle.times) <= times[cut - 1])
        log.warnings.append(
            f"The assimilation looks to be in spin-up until time {shown[cut - 1]}: the departures start much larger "
            f"than they end, which inflates R. Give --skip {skip} or more."
        )
    else:
        labels = pd.Index([cycle.channels[i].label for i in grid.channels[usable]])
        warn_of_outliers(Series(shown, labels, values), centred, log)
    return cut > 0
