"""Time stamps that fall back or repeat while the rows are in order. The rows keep that order, and get rising times."""

from itertools import pairwise

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.io import dates
from obscov.log import Log
from obscov.series import FEWEST_TIMES

# Where counters wrap: at a power of two or of ten, or at a minute, an hour, a day, a week or a year.
_MODULI = np.outer([*2.0 ** np.arange(8, 33), 60, 3600, 86400, 604800], [1e-6, 1e-3, 1, 1e3, 1e6]).ravel()
_MODULI = np.append(_MODULI, [*10.0 ** np.arange(2, 10), 24, 365, 366])
# How long a restart took is not known, so it counts as a pause of this many steps.
PAUSE = 20
_HOUR = np.timedelta64(1, "h")


def _summer_time(times: pd.DatetimeIndex) -> Array | None:
    """The hour that each step lacks, if the clock falls only by less than that, in a night of autumn."""
    steps = np.diff(times)
    hourly = np.median(steps) >= _HOUR
    falls = steps <= 0 * _HOUR if hourly else steps < 0 * _HOUR
    after = times[1:][falls]
    fits = after.hour.isin([23, 0, 1, 2, 3]) & after.month.isin([3, 4, 9, 10, 11]) & (steps[falls] > -_HOUR)
    # With one reading an hour, a time that stands twice is the only sign. So the day must be the usual one.
    fits &= (after.day_of_week == 6) | (not hourly)
    yearly = (np.diff(after) > np.timedelta64(300, "D")).all()
    return falls * _HOUR if falls.any() and fits.all() and yearly else None


def _counter(clock: Array) -> Array | None:
    """The count that each step lacks, if the clock wraps at a round number or starts again near its beginning."""
    steps = np.diff(clock)
    falls = steps < 0
    if not 0 < falls.sum() <= len(clock) / FEWEST_TIMES or (steps == 0).mean() > 0.1:
        return None
    usual, moduli = np.median(steps[steps > 0]), _MODULI[clock.max() <= _MODULI]
    misses = np.abs(moduli[:, None] + steps[falls] - usual).max(axis=1)
    if clock.min() >= 0 and (misses < 2.5 * usual).any():
        return falls * moduli[misses.argmin()]
    # Runs that are all alike are rather several series, and runs that do not overlap are only out of order.
    runs = np.split(clock, np.flatnonzero(falls) + 1)
    restarts = (
        clock[1:][falls].max() <= min(clock[0] + 0.05 * np.ptp(clock), clock.max() / 2)
        and all(len(run) >= FEWEST_TIMES and later[-1] > run[0] for run, later in pairwise(runs))
        and not all(np.array_equal(run, runs[0]) for run in runs)
    )
    return falls * (PAUSE * usual - steps) if restarts else None


def bridged(times: pd.Index, log: Log) -> pd.Index:
    """Move the later times on at each fall, if the end of summer time or a counter explains them all."""
    if isinstance(times, pd.DatetimeIndex):
        lacking = _summer_time(times) if len(times) > 1 else None
    else:
        lacking = _counter(dates.seconds(times.to_numpy())[0])
    if lacking is None:
        return times
    falls = np.flatnonzero(lacking)
    more = f", and {len(falls)} times in all" if len(falls) > 1 else ""
    log.notes.append(f"The clock goes back after {times[falls[0]]}{more}. The rows keep their order.")
    shifts = np.cumsum(np.insert(lacking, 0, 0))
    if times.dtype.kind == "m":
        return times + pd.to_timedelta(shifts, unit="s")
    return times + (shifts.astype(int) if times.dtype.kind == "i" and not (shifts % 1).any() else shifts)


def _spread(times: pd.Index, values: Array, log: Log) -> pd.Index:
    """Let the rows of one stamp share the time to the next, unless they are rather different channels."""
    codes, stamps = pd.factorize(times)
    counts = np.bincount(codes)
    usual = int(np.median(counts))
    if len(stamps) < 3:
        return times
    if usual > 1:
        to_next_row = np.nanmedian(np.abs(values[1:] - values[:-1]), axis=0)
        to_next_stamp = np.nanmedian(np.abs(values[usual:] - values[:-usual]), axis=0)
        if (to_next_row > 1.5 * to_next_stamp).any():
            return times
    rank = np.arange(len(times)) - (np.cumsum(counts) - counts)[codes]
    log.notes.append(
        f"{np.count_nonzero(rank):,} new readings repeat the time before them, and keep their order."
    )
    if times.dtype.kind in "mM":
        times, stamps = times.as_unit("ns"), stamps.as_unit("ns")
    elif abs(stamps[0]) > 2**50:  # too large for a float to hold fractions of a step
        times = times - stamps[0]
    pauses = np.diff(stamps)[np.minimum(np.arange(len(stamps)), len(stamps) - 2)]
    pauses = np.minimum(pauses, np.median(pauses) * np.maximum(counts / usual, 1))
    return times + pauses[codes] * (rank / counts[codes])


def repaired(times: pd.Index, values: Array, log: Log) -> tuple[pd.Index, Array]:
    """The times of the rows that repeat no other, and which rows these are. Unexplained times stay as they are."""
    times = bridged(times, log)
    if times.is_unique:
        return times, np.ones(len(times), bool)
    is_new = ~pd.DataFrame(values).assign(time=times).duplicated().to_numpy()
    times = bridged(times[is_new], log)  # downloads that overlap may have hidden the cause
    if times.has_duplicates and times.is_monotonic_increasing:
        times = _spread(times, values[is_new], log)
    return times, is_new
