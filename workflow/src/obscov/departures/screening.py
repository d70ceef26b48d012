"""The gross errors of one cycle, and the start that --skip names or that all cycles together show to be spin-up."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from obscov.arrays import Array
from obscov.departures.conditions import Plan
from obscov.departures.readers.common import Departures
from obscov.departures.sums import CELL, TERMS, Grid, Sums
from obscov.errors import InputError, Log
from obscov.robust import OUTLIER_DEVIATIONS, QUARTILE
from obscov.series import FEWEST_TIMES

Timeline = tuple[Array, Array | None]  # the distinct times of a file, and its cycles unless it is a series
GROSS, SPIN_UP = "are gross errors (see --keep-outliers)", "are of the spin-up (see --skip)"
SAMPLE, FEWEST_VALUES = 1000, 20  # a channel's scale is taken from a sample of rows, and needs so many values
# The limit doubles while the octave below it holds this many times the values beyond it. They are then a heavy tail:
# Student's t with 3 degrees of freedom has 7 times as many.
TAIL, OCTAVES = 2, 8
SIMILAR, LOUD = 64, 1.5  # so many values of a similar key raise the limit if they are this much larger
# A start is spin-up if its p-value is below this, it adds this share to the variance, and the first quarter of the
# record holds this share of what it adds. Otherwise the errors have changed.
SIGNIFICANCE, EXCESS, EARLY = 1e-4, 0.03, 0.8


def _quantiles(values: Array, levels: Array | list[float]) -> Array:
    """The quantiles (level, column) of columns with gaps. `np.nanquantile` would loop over the columns."""
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    return np.take_along_axis(np.sort(values, axis=0), np.outer(levels, counts - 1).astype(int), axis=0)


@np.errstate(all="ignore")
def gross_errors(grid: Grid, keys: list[Array]) -> tuple[Array, Array]:
    """The reports and the columns of the values whose O-B or O-A stands apart from its channel's tails.

    A value is measured against its assumed error and against those of similar `keys` (report), if these are large.
    """
    sample, p = np.arange(0, len(grid.rows), 1 + len(grid.rows) // SAMPLE), len(grid.channels)
    present, found = grid.present[sample], [np.zeros(0, int)]
    enough = present.sum(axis=0) >= FEWEST_VALUES
    for values in grid.fields if enough.any() else ():
        some = np.where(present, values[sample], np.nan)
        (centre,) = _quantiles(some, [0.5])
        usual, quartile = _quantiles(np.abs(some - centre), [0.5, 0.75])
        half = np.where(
            enough & (usual > 0), OUTLIER_DEVIATIONS / 2 * quartile / QUARTILE, np.inf
        )  # of the limit
        i, c = np.divmod(np.flatnonzero((np.abs(values - centre) > half) & grid.present), p)
        ratios, loudness = np.abs(values[i, c] - centre[c]) / half[c], np.ones(len(i))
        if not (ratios > 2).any():
            continue
        if grid.assumed is not None:
            (assumed,) = _quantiles(np.where(present, grid.assumed[sample], np.nan), [0.5])
            loudness = np.fmax(loudness, grid.assumed[i, c] / assumed[c])
        for key in filter(np.ptp, keys):
            order, width = np.argsort(key, kind="stable"), min(SIMILAR, len(key))
            first, last = (np.searchsorted(key[order], key[i], side) for side in ("left", "right"))
            rows = order[
                np.clip((first + last - width) // 2, 0, len(key) - width) + np.arange(width)[:, None]
            ]
            similar = np.where(grid.present[rows, c], np.abs(values[rows, c] - centre[c]), np.nan)
            # A channel with many gaps needs enough other values, or the one in question would be their quartile.
            (local,) = (
                _quantiles(similar, [0.75])
                / quartile[c]
                * (grid.present[rows, c].sum(axis=0) >= FEWEST_TIMES)
            )
            loudness = np.where(local > LOUD, np.fmax(loudness, local), loudness)
        octaves = np.clip(np.log2(ratios / loudness), 0, OCTAVES).astype(int)
        counts = np.bincount(octaves * p + c, ratios > loudness, (OCTAVES + 1) * p).reshape(-1, p)
        beyond = counts.sum(axis=0) - np.cumsum(counts, axis=0)
        apart = np.logical_or.accumulate(counts < TAIL * beyond)
        found.append((i * p + c)[(octaves > 0) & apart[octaves - 1, c]])
    return np.divmod(np.unique(np.concatenate(found)), p)


def timeline_of(cycle: Departures) -> Timeline:
    times = np.unique(cycle.times[np.isfinite(cycle.times)])
    return times, None if cycle.series else np.unique(cycle.cycle_of_rows)


def skipping(plan: Plan, timelines: list[Timeline], log: Log) -> Plan:
    """The plan without the first cycles; or without the first times, in a series or in a single cycle."""
    cycles = np.unique(np.concatenate([times if cycles is None else cycles for times, cycles in timelines]))
    by_cycle = len(cycles) > 1 and all(cycles is not None for _, cycles in timelines)
    steps = cycles if by_cycle else np.unique(np.concatenate([times for times, _ in timelines]))
    skip, what = plan.options.skip or 0, "cycles" if by_cycle else "times"
    if skip >= len(steps):
        raise InputError(f"--skip {skip} leaves none of the {len(steps):,} {what}.")
    log.notes.append(f"Skipped the first {skip:,} {what}.")
    return replace(plan, start=steps[skip], by_cycle=by_cycle)


def spin_up(squares: Array, counts: Array) -> int:
    """The number of first times whose mean `squares`, each of so many values, are clearly larger than the rest's.

    The cut is the one in the first half that leaves the mean with the least standard error.
    """
    left = np.arange(len(squares), 0, -1)
    mean, square = (np.cumsum(values[::-1])[::-1] / left for values in (squares, squares**2))
    variance = square - mean**2
    cut = int(np.argmin((variance / left)[: len(squares) // 2 + 1]))
    if cut == 0 or variance[cut] <= 0 or mean[0] < (1 + EXCESS) * mean[cut]:
        return 0
    added = squares[:cut] - mean[cut]
    if added[: len(squares) // 4].sum() < EARLY * added.sum():
        return 0
    dof = min(2 * mean[cut] ** 2 / variance[cut], np.median(counts))
    return cut if fdtrc(dof * cut, dof * left[cut], squares[:cut].mean() / mean[cut]) < SIGNIFICANCE else 0


@np.errstate(all="ignore")
def end_of_spin_up(sums: Sums) -> float | None:
    """The first cycle, or time of a series, after a spin-up that the O-B of all channels together shows."""
    if "cycles" not in sums.tallies:
        return None
    table = pd.DataFrame(sums.tallies["cycles"].rows, columns=[*CELL, *TERMS])
    n, b, bb = table["count"], table["b"], table["bb or across"]
    totals = table.groupby(["stratum", "channel"]).transform("sum")
    mean = totals["b"] / totals["count"]
    table["squares"] = (bb - 2 * mean * b + n * mean**2) / (
        totals["bb or across"] / totals["count"] - mean**2
    )
    times = table[np.isfinite(table["squares"])].groupby("bin").sum()
    if len(times) < FEWEST_TIMES:
        return None
    cut = spin_up(np.asarray(times["squares"] / times["count"]), np.asarray(times["count"]))
    return float(times.index[cut]) if cut else None
