"""Checks of a series that the methods share."""

import numpy as np

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES, Series
from obscov.errors import InputError
from obscov.log import Log, listed

# Fourth powers of values within this factor of 1 neither overflow nor vanish.
LARGEST_SCALE = 1e60


def usable(series: Series, log: Log) -> Series:
    """Without the channels that have too few values, and the times that have none."""
    present = ~np.isnan(series.values)
    counts = present.sum(axis=0)
    if counts.max() < FEWEST_TIMES:
        hint = " If the rows are channels, give --transpose." * (len(counts) >= FEWEST_TIMES)
        raise InputError(
            f"too few rows: no channel has more than {counts.max()} values, and R needs {FEWEST_TIMES}.{hint}"
        )
    lowest, highest = np.fmin.reduce(series.values), np.fmax.reduce(series.values)
    few, constant = counts < FEWEST_TIMES, (lowest == highest) & (counts >= FEWEST_TIMES)
    if (few | constant).all():
        raise InputError(
            f"constant channel: {listed(series.channels[constant])} never changes from {lowest[constant][0]:g}, so it "
            "shows no error."
        )
    for said, which, where in (
        ("as constant", constant, log.notes),
        ("as empty", counts == 0, log.notes),
        (f"with fewer than {FEWEST_TIMES} values", few & (counts > 0), log.warnings),
    ):
        where += [f"Left out, {said}: {listed(series.channels[which])}."] * bool(which.any())
    if not (kept := ~few & ~constant).all():
        series, present, lowest, highest = (
            series.take(columns=kept),
            present[:, kept],
            lowest[kept],
            highest[kept],
        )
    if not (filled := present.any(axis=1)).all():
        series = series.take(filled)
    if (extreme := np.abs(np.log(np.maximum(-lowest, highest))) > np.log(LARGEST_SCALE)).any():
        raise InputError(
            f"the values of {listed(series.channels[extreme])} are beyond {LARGEST_SCALE:g} or all below "
            f"{1 / LARGEST_SCALE:g}. Change their units, or give a fill value to --missing."
        )
    return series


def pair_counts(values: Array) -> Array:
    """The number of times that each pair of channels shares."""
    present = (~np.isnan(values)).astype(np.float32 if len(values) < 2**24 else float)
    return (present.T @ present).astype(np.int32)
