"""Values that stand in for readings: held, stuck, clipped, or drawn as a line between two others.

All of them lie on a line with their neighbours, as noise lets no reading do for long. A sensor that is quiet beside
its rounding does so too, and keeps its values.
"""

import numpy as np
from numpy.polynomial import Polynomial

from obscov.arrays import Array
from obscov.series import FEWEST_TIMES

SAMPLE = 5000  # values, which are enough to show a rounding or a hold
CHANCE = 1e-4  # that a channel of true readings loses a run
QUIET = 0.5  # the share of values that are in line by chance, from which on a sensor counts as quiet
BESIDE = 12  # values on either side of a run
PILE = 3  # a limit holds this many times as many values as the sensor's next few levels


def rounding_step(values: Array) -> float:
    """The step that the values are rounded to, or 0."""
    gaps = np.diff(np.unique(values[:SAMPLE]))
    if not len(gaps):
        return 0
    # A step of 1/16 that is printed with two decimals varies a little.
    is_single = gaps < 1.3 * gaps.min()
    step = float(gaps[is_single].mean())
    multiples = gaps[gaps < 4.5 * step] / step
    return step if np.abs(multiples - np.round(multiples)).max() < 0.2 and is_single.mean() > 0.3 else 0


def _last_digit(values: Array) -> float:
    """The decimal place to which the larger values were written, or else the arithmetic's resolution."""
    sizes, top = np.abs(values[:: 1 + len(values) // 500]), np.abs(values).max()
    sizes = sizes[sizes >= np.quantile(sizes, 0.75)]
    for step in 10.0 ** (np.floor(np.log10(top)) - np.arange(12)):
        if (np.abs(sizes / step - np.round(sizes / step)) < 1e-3).all():
            return float(step)
    is_single_precision = top < 1e38 and (sizes == np.float32(sizes)).all()
    return float(np.spacing(np.float32(top)) if is_single_precision else 2e-13 * top)


def new_readings(values: Array) -> Array | None:
    """Mark the new readings, if a slow sensor's are held over several rows. Return None if they are not.

    Coarse rounding repeats values too, but in runs of any length, and it then moves by a single step.
    """
    if np.mean(np.diff(values[:SAMPLE]) == 0) < 0.25:
        return None
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    runs = np.diff(starts, append=len(values))
    if len(runs) < 10 or np.mean(runs > 1) < 0.35:
        return None
    whole = runs[1:-1]
    shortest, usual = max(2, int(np.quantile(whole, 0.2))), np.median(whole)
    single_steps = np.abs(np.diff(values[starts])) < 1.5 * rounding_step(values)
    if np.mean(whole % shortest == 0) > 0.9:
        hold = float(shortest)
    elif single_steps.mean() < 0.3 and np.mean(whole <= 2 * usual + 1) > 0.9:
        hold = float(whole[whole <= 1.5 * usual + 1].mean())
    else:
        return None
    # A run of twice the usual length is two readings that agree.
    counts = np.maximum(1, np.floor((runs + 0.4) / hold)).astype(int)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    is_new = np.zeros(len(values), bool)
    is_new[np.repeat(starts, counts) + np.round(within * hold).astype(int)] = True
    return is_new


def _runs(marks: Array) -> tuple[Array, Array]:
    """The starts and the stops of the runs of True."""
    edges = np.flatnonzero(np.diff(marks, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _long_runs(flat: Array, values: Array) -> Array:
    """Mark the runs of `flat` that chance does not explain, unless the values on both sides are quiet too."""
    (starts, stops), marks = _runs(flat), np.zeros(len(flat), bool)
    lengths = stops - starts
    long = lengths >= 2 * BESIDE
    others = len(flat) - lengths[long].sum()
    is_switch = others < 2 * long.sum() + BESIDE
    share = max((lengths[~long].sum() + 1) / (others + 2), 0.01)  # of the values that are flat by chance
    if lengths.max(initial=0) < 5 or is_switch or share >= QUIET:
        return marks
    for k in np.flatnonzero(lengths > 1.5 * np.log(CHANCE / len(flat)) / np.log(share)):
        steps = np.diff(values[starts[k] : stops[k]])
        flickers = np.count_nonzero(np.diff(steps[steps != 0] > 0)) > 2 + 0.03 * len(steps)
        sides = slice(max(starts[k] - BESIDE, 0), starts[k]), slice(stops[k], stops[k] + BESIDE)
        noisy = (len(np.unique(values[side])) > 3 and flat[side].mean() < QUIET for side in sides)
        marks[starts[k] : stops[k]] = not flickers and any(noisy)
    return marks


def _stuck(times: Array, values: Array) -> Array:
    return _long_runs(np.diff(values, prepend=np.nan) == 0, values)


def _clipped(times: Array, values: Array) -> Array:
    """Mark values at a limit, and their neighbours, as near it only the errors that point away from it are left."""
    marks = np.zeros(len(values), bool)
    for signed in (values, -values):
        at_limit = signed == signed.max()
        if at_limit.sum() < FEWEST_TIMES:
            continue
        rest = signed[~at_limit]
        counts = np.unique(rest, return_counts=True)[1]
        is_noisy = len(counts) >= FEWEST_TIMES and np.mean(rest[1:] == rest[:-1]) < QUIET
        if is_noisy and at_limit.sum() > PILE * counts[-5:].max():
            stays = (at_limit[1:] & at_limit[:-1]).any()
            marks |= np.convolve(at_limit, np.ones(5), "same") > 0 if stays else at_limit
    return marks


def _straight(runs: Array, times: Array, values: Array, limit: float) -> Array:
    """Unmark the runs that curve, as a smooth signal does while its sensor is quiet."""
    marks = runs.copy()
    for run in map(slice, *_runs(runs)):
        axes = times[run], np.arange(run.start, run.stop)
        misses = [np.median(np.abs(Polynomial.fit(x, values[run], 1)(x) - values[run])) for x in axes]
        marks[run] = min(misses) < limit / 2
    return marks


def _interpolated(times: Array, values: Array) -> Array:
    """Mark the values in long lines; or in any, if far more are exactly in line than nearly so."""
    share = np.diff(times[:-1]) / (times[2:] - times[:-2])
    steps, spans = np.diff(values[:-1]), values[2:] - values[:-2]
    bends = np.minimum(np.abs(steps - spans / 2), np.abs(steps - share * spans))  # by row, or by time
    limit = 1.01 * _last_digit(values)
    flat = bends <= limit
    if flat.all() or flat.sum() < 5:
        return np.zeros(len(values), bool)
    least, usual = np.quantile(bends[~flat], [0.05, 0.5])
    nearly = np.count_nonzero(~flat & (bends <= max(2 * limit, 1.5 * float(least))))
    long = _long_runs(flat, values[1:-1])
    if usual < 4 * least or np.count_nonzero(flat & ~long) < max(0.3 * len(flat), 20 + 4 * int(nearly)):
        return _straight(np.pad(long, 1), times, values, limit)
    # A reading that falls between two rows bends both. The nearer one stands for it.
    starts, stops = _runs(~flat)
    twos = starts[stops - starts == 2]
    if len(twos) > 0.3 * len(starts):
        flat[twos + (bends[twos + 1] < bends[twos])] = True
    return np.pad(flat, 1)


CAUSES = {
    "that are at the end of its range, or next to such": _clipped,
    "that are stuck at one value": _stuck,
    "that lie on straight lines between others": _interpolated,
}


def no_readings(times: Array, values: Array) -> dict[str, Array]:
    """Mark the values of one channel that are left out, for each of the `CAUSES` that it shows."""
    marks, rows = {}, np.arange(len(values))
    for cause, test in CAUSES.items():
        if len(rows) < 2 * FEWEST_TIMES or np.ptp(values[rows]) == 0:
            break
        left_out = test(times[rows], values[rows])
        if left_out.any():
            marks[cause] = np.isin(np.arange(len(values)), rows[left_out])
            rows = rows[~left_out]
    return marks
