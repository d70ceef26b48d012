"""Time stamps that fall back or repeat while the rows are in order. The rows keep that order, and get rising times."""

from itertools import pairwise

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.log import Log
from obscov.series import FEWEST_TIMES

# Where counters wrap: at a power of two or of ten, or at a minute, an hour, a day, a week or a year.
_MODULI = np.outer([*2.0 ** np.arange(8, 33), 60, 3600, 86400, 604800], [1e-6, 1e-3, 1, 1e3, 1e6]).ravel()
_MODULI = np.append(_MODULI, [*10.0 ** np.arange(2, 10), 24, 365, 366])


def _summer_time_ended(times: pd.DatetimeIndex, falls: Array) -> bool:
    """True if each fall is of less than an hour, in a night of autumn on either hemisphere."""
    before, after = times[falls], times[falls + 1]
    fits = after.hour.isin([23, 0, 1, 2, 3]) & after.month.isin([3, 4, 9, 10, 11])
    # With one reading an hour, a time that stands twice is the only sign. So the day must be the usual one.
    fits &= (before - after < pd.Timedelta(hours=1)) & ((before > after) | (after.day_of_week == 6))
    return bool(fits.all() and (np.diff(after) > np.timedelta64(300, "D")).all())


def _counter_started_again(clock: Array, falls: Array, step: float) -> bool:
    """True if the clock wraps at a round number, or rises in long runs that each start near its beginning."""
    if len(falls) > len(clock) / FEWEST_TIMES or (np.diff(clock) == 0).mean() > 0.1:
        return False
    moduli = _MODULI[clock.max() <= _MODULI][:, None]
    if (
        clock.min() >= 0
        and (np.abs(moduli + clock[falls + 1] - clock[falls] - step) < 2.5 * step).all(1).any()
    ):
        return True
    # Runs that are all alike are rather several series, and runs that do not overlap are only out of order.
    runs = np.split(clock, falls + 1)
    return (
        clock[falls + 1].max() <= min(clock[0] + 0.05 * np.ptp(clock), clock.max() / 2)
        and all(len(run) >= FEWEST_TIMES and later[-1] > run[0] for run, later in pairwise(runs))
        and not all(np.array_equal(run, runs[0]) for run in runs)
    )


def bridged(times: pd.Index, log: Log) -> pd.Index:
    """Put the usual step in place of each fall, if summer time or a counter explains them all."""
    steps = np.diff(times)
    zero = steps[:0].sum()
    if not (steps > zero).any():
        return times
    usual = np.quantile(steps[steps > zero], 0.5, method="lower")
    dated = isinstance(times, pd.DatetimeIndex)
    hourly = dated and np.median(steps) >= np.timedelta64(1, "h")
    falls = np.flatnonzero(steps <= zero if hourly else steps < zero)
    unit = np.timedelta64(1, "s") if times.dtype.kind == "m" else 1
    if not len(falls) or not (
        _summer_time_ended(times, falls)
        if dated
        else _counter_started_again(times.to_numpy() / unit, falls, usual / unit)
    ):
        return times
    more = f" and {len(falls) - 1:,} more times" if len(falls) > 1 else ""
    log.notes.append(
        f"The time goes back after {times[falls[0]]}{more}. The rows keep their order, a step apart."
    )
    shifts = np.zeros_like(steps, shape=len(times))
    shifts[falls + 1] = usual - steps[falls]
    return times + np.cumsum(shifts)


def _spread(times: pd.Index, values: Array, log: Log) -> pd.Index:
    """Let the rows of one stamp share the time to the next, unless they are rather different channels."""
    codes, stamps = pd.factorize(times)
    counts = np.bincount(codes)
    usual = int(np.median(counts))
    if len(stamps) < 3:
        return times
    if usual > 1:
        to_next_row, to_next_stamp = (
            np.nanmedian(np.abs(values[k:] - values[:-k]), axis=0) for k in (1, usual)
        )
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
