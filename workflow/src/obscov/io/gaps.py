"""Values that mark a gap, though nothing declares them."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from obscov.arrays import Array
from obscov.io.names import items
from obscov.log import Log, listed
from obscov.options import Layout
from obscov.series import FEWEST_TIMES, Series

_NINES = "99 99.9 99.99 999 999.9 999.99 999.999 9999 9999.9 9999.99 99999 99999.9 999999 9999999"
# DART's, the ends of short integers, and large fill values up to netCDF's default.
_FILLS = "888888 32767 32768 65535 2147483647 1e10 1e20 1e30 1e35 1e36 9.96921e36 9.969209968386869e36"
_SIZES = np.array(f"{_NINES} {_FILLS}".split(), float)
SENTINELS = np.union1d(_SIZES, _SIZES.astype(np.float32))
# A value that comes this often is a fill if it lies this many usual steps from the values before it, and from the rest.
REPEATS, WILD = 3, 12


def _blank_wild(values: Array) -> Counter[str]:
    """Put NaN in place of a fill that no list knows, such as 0 for no echo, or one after a change of units."""
    marks: Counter[str] = Counter()
    for mark in {np.fmin.reduce(values), np.fmax.reduce(values), 0.0}:
        count = np.count_nonzero(values == mark)
        if count < REPEATS:
            continue
        own = values[~np.isnan(values)]
        others = own[own != mark]
        if len(np.unique(others[:: 1 + len(others) // 2000])) < FEWEST_TIMES:
            continue
        steps = np.abs(np.diff(others))
        usual_step, jumps = np.median(steps[steps > 0]), np.abs(np.diff(own)[np.diff(own == mark)])
        neighbours = np.count_nonzero(np.abs(others - mark) < usual_step)
        if np.median(jumps) > WILD * usual_step and neighbours < count / REPEATS:
            values[values == mark], marks[f"{mark:.9g}"] = np.nan, int(count)
    return marks


def blank_sentinels(values: Array, layout: Layout) -> Counter[str]:
    """Put NaN in place of what marks a gap in one channel, and count each mark.

    999.9 can be a pressure. So a usual sentinel is a gap only if it lies outside the channel's other values,
    or recurs far more often than any of them.
    """
    marked = np.isinf(values)
    for mark in items(layout.missing):
        with suppress(ValueError):
            marked |= (values == float(mark)) | (values == float(np.float32(mark)))
    large = np.flatnonzero(np.abs(values) >= SENTINELS[0])
    suspect = np.zeros_like(marked)
    suspect[large] = np.isin(np.abs(values[large]), SENTINELS)
    if suspect.any():
        others, repeats = np.unique(values[~(suspect | marked | np.isnan(values))], return_counts=True)
        for mark, count in zip(*np.unique(values[suspect], return_counts=True), strict=True):
            likely = len(others) and abs(mark - (others[0] + others[-1]) / 2) <= 0.75 * np.ptp(others)
            if not likely or count > 3 * repeats.max():
                marked |= values == mark
    marks, counts = np.unique(values[marked], return_counts=True)
    values[marked] = np.nan
    return Counter({f"{mark:g}": int(count) for mark, count in zip(marks, counts, strict=True)})


def mark_gaps(series: Series, layout: Layout, log: Log) -> Series:
    """Put NaN in place of every mark of a gap. The series' own array may be changed."""
    values = np.require(series.values, float, ["F_CONTIGUOUS", "WRITEABLE"])
    marks: Counter[str] = Counter()
    for channel in values.T:
        marks += blank_sentinels(channel, layout) + _blank_wild(channel)
    if marks:
        spelled = ", ".join(f"{mark} ({count:,} times)" for mark, count in marks.items())
        log.warnings.append(f"Read as gaps: {spelled}.")
    counts = np.isnan(values).sum(axis=0)
    if counts.any():
        log.notes.append(
            f"Gaps: {counts.sum():,} of {values.size:,} values, most in "
            f"{listed([series.channels[counts.argmax()]])} ({counts.max():,})."
        )
    return replace(series, values=values)


def difference(terms: list[Array], layout: Layout, log: Log) -> Array:
    """The only term of a departure, or the first less the second, with NaN where either has a sentinel."""
    copies = [np.array(term, np.float32 if term.dtype == np.float32 else float, order="C") for term in terms]
    for term in copies:
        warnings = [f"Read {mark} as a gap." for mark in blank_sentinels(term.reshape(-1), layout)]
        log.warnings += [warning for warning in warnings if warning not in log.warnings]
    return copies[0] if len(copies) == 1 else copies[0] - copies[1]
