"""Rows whose times repeat or run backward: downloads that overlap, clocks that go back, counters that start again."""

from itertools import pairwise

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES
from obscov.log import Log

# Where counters wrap: at a power of two or of ten, or at a minute, an hour, a day or a week, in any usual unit.
_SPANS = np.outer([60, 3600, 86400, 604800], [1, 1e3, 1e6]).ravel()
_MODULI = np.concatenate(
    [
        np.outer(2.0 ** np.arange(8, 33), [1, 1e-3, 1e-6]).ravel(),
        10.0 ** np.arange(2, 10),
        _SPANS,
        [24, 365, 366],
    ]
)
# How long a restart took is not known, so it counts as a pause of this many steps.
PAUSE = 20
_HOUR = pd.Timedelta(hours=1)


def _autumns(times: pd.DatetimeIndex, log: Log) -> pd.Index | None:
    """With an hour added after each night in which the clocks went back, if that is all that is out of order."""
    steps = times[1:] - times[:-1]
    hourly = np.median(steps / _HOUR) >= 1
    after = times[1:][back := (steps <= pd.Timedelta(0) if hourly else steps < pd.Timedelta(0))]
    night = after.hour.isin([23, 0, 1, 2, 3]) & after.month.isin([3, 4, 9, 10, 11])
    # With one reading an hour, a time that stands twice is the only sign. So the day must be the usual one.
    fits = night & (steps[back] > -_HOUR) & ((after.day_of_week == 6) | (not hourly))
    if not len(after) or not fits.all() or (np.diff(after) < np.timedelta64(300, "D")).any():
        return None
    log.notes.append(f"The clocks went back at {after[0]}, and the later times were moved on by an hour.")
    return times + pd.to_timedelta(np.append(0, np.cumsum(back)), unit="h")


def _unwrapped(clock: Array, log: Log) -> Array | None:
    """A counter that rises in long runs, each of which starts near its beginning."""
    steps = np.diff(clock)
    drops = np.flatnonzero(steps < 0)
    if not 0 < len(drops) <= len(clock) / FEWEST_TIMES or (steps == 0).mean() > 0.1:
        return None
    step, runs = np.median(steps[steps > 0]), np.split(clock, drops + 1)
    misses = np.abs(_MODULI[:, None] + steps[drops] - step).max(axis=1)
    if (fits := (misses < 2.5 * step) & (clock.max() <= _MODULI) & (clock.min() >= 0)).any():
        modulus = _MODULI[fits][misses[fits].argmin()]
        log.notes.append(f"The time wraps at {modulus:.10g}, and was counted on.")
        return clock + modulus * np.append(0, np.cumsum(steps < 0))
    # Runs that are all alike are rather several series, and runs that do not overlap are only out of order.
    starts = np.array([run[0] for run in runs])
    overlap = all(run[-1] > earlier[0] for earlier, run in pairwise(runs))
    latest = starts[1:].max()
    near_zero = latest <= starts[0] + 0.05 * np.ptp(clock) and latest < 0.5 * clock.max()
    if (
        not (overlap and near_zero)
        or min(map(len, runs[:-1])) < FEWEST_TIMES
        or all(np.array_equal(run, runs[0]) for run in runs)
    ):
        return None
    log.notes.append(
        f"The time starts again {len(drops):,} time{'s' * (len(drops) > 1)}, and the rows were kept in order."
    )
    return clock[0] + np.append(0, np.cumsum(np.where(steps < 0, PAUSE * step, steps)))


def spread(times: pd.Index, values: Array, log: Log) -> pd.Index:
    """Rising times, where new readings came under one stamp: they keep their order, and share the time to the next.

    The times stay as they are if the rows of each stamp are rather different channels.
    """
    codes, stamps = pd.factorize(times)
    counts = np.bincount(codes)
    within = np.arange(len(times)) - np.repeat(np.cumsum(counts) - counts, counts)
    if len(stamps) < 3:
        return times
    if (usual := int(np.median(counts))) > 1:
        near, round_ = (np.nanmedian(np.abs(values[k:] - values[:-k]), axis=0) for k in (1, usual))
        if (near > 1.5 * round_).any():
            return times
    pauses = np.diff(
        stamps.to_numpy(), append=stamps.to_numpy()[-1:] + (stamps[-1:] - stamps[-2:-1]).to_numpy()
    )
    longest = np.median(pauses) * np.maximum(counts / max(usual, 1), 1)
    log.notes.append(
        f"{np.count_nonzero(within):,} new readings repeat the time before them, and keep their order."
    )
    origin = stamps[0] if stamps.dtype.kind in "iu" and abs(stamps[0]) > 2**50 else 0 * pauses[0]
    times = times.as_unit("ns") if isinstance(times, pd.DatetimeIndex | pd.TimedeltaIndex) else times
    shifts = np.minimum(pauses, longest) + (np.timedelta64(0, "ns") if times.dtype.kind in "mM" else 0)
    return times - origin + shifts[codes] * (within / counts[codes])


def mended(times: pd.Index, log: Log) -> pd.Index | None:
    """The times in the order of their rows, if a clock or a counter explains why they are not."""
    if isinstance(times, pd.DatetimeIndex):
        return _autumns(times, log)
    clocks = times.dtype.kind == "m"
    found = _unwrapped(np.asarray(times.total_seconds() if clocks else times, float), log)
    if found is None:
        return None
    return (
        pd.to_timedelta(found, unit="s")
        if clocks
        else pd.Index(found if (found % 1).any() else found.astype(np.int64))
    )
