"""Values that stand in for readings: held, clipped, or drawn as a line between two others.

All of them lie on a line with their neighbours, as noise lets no reading do for long. A sensor that is quiet beside
its rounding does so too, and keeps its values.
"""

import numpy as np
from numpy.polynomial import Polynomial

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES

CHANCE = 1e-4  # that a channel of readings loses a run
QUIET = 0.5  # the share of values that are in line by chance, from which on a sensor counts as quiet
BESIDE = 12  # values on either side of a run
PILE = 3  # a limit holds this many times as many values as the sensor's next few levels
CAUSES = {
    "stuck": "that are stuck at one value",
    "line": "that lie on straight lines between others",
    "clipped": "that are at the end of its range, or next to such",
}


def _resolution(values: Array) -> float:
    """The step to which the larger values were written, or the arithmetic's own."""
    sizes = np.abs(values[:: 1 + len(values) // 500])
    sizes, least = sizes[sizes >= np.quantile(sizes, 0.75)], 2e-13 * (top := np.abs(values).max())
    for step in 10.0 ** (np.floor(np.log10(top)) - np.arange(12)):
        if (np.abs(sizes / step - np.round(sizes / step)) < 1e-3).all():
            return float(step)
    return float(np.spacing(np.float32(top)) if top < 1e38 and (sizes == np.float32(sizes)).all() else least)


def _runs(flat: Array) -> tuple[Array, Array]:
    edges = np.flatnonzero(np.diff(flat, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _long_runs(flat: Array, values: Array) -> Array:
    """The runs that chance does not explain, unless the values on both sides are quiet too."""
    (starts, stops), found = _runs(flat), np.zeros(len(flat), bool)
    lengths = stops - starts
    if lengths.max(initial=0) < 5:
        return found
    long = lengths >= 2 * BESIDE
    if len(flat) - lengths[long].sum() < 2 * long.sum() + BESIDE:  # a switch
        return found
    share = max((lengths[~long].sum() + 1) / (len(flat) - lengths[long].sum() + 2), 0.01)
    totals = np.append(0, np.cumsum(flat))
    for k in np.flatnonzero((share < QUIET) & (lengths > 1.5 * np.log(CHANCE / len(flat)) / np.log(share))):
        steps = np.diff(values[starts[k] : stops[k]])
        if np.count_nonzero(np.diff(steps[steps != 0] > 0)) > 2 + 0.03 * len(
            steps
        ):  # a last digit that flickers
            continue
        sides = np.clip([[starts[k] - BESIDE, starts[k]], [stops[k], stops[k] + BESIDE]], 0, len(flat))
        if any(totals[b] - totals[a] < QUIET * (b - a) and len(np.unique(values[a:b])) > 3 for a, b in sides):
            found[starts[k] : stops[k]] = True
    return found


def _clipped(values: Array) -> Array:
    """With their neighbours, as near a limit only the errors that point away from it are left."""
    found = np.zeros(len(values), bool)
    for sign in (1, -1):
        if (count := np.count_nonzero(at := sign * values == (sign * values).max())) < FEWEST_TIMES:
            continue
        rest = values[~at]
        counts = np.unique(sign * rest, return_counts=True)[1]
        if (
            len(counts) >= FEWEST_TIMES
            and np.mean(rest[1:] == rest[:-1]) < QUIET
            and count > PILE * counts[-5:].max()
        ):
            found |= np.convolve(at, np.ones(5), "same") > 0 if (at[1:] & at[:-1]).any() else at
    return found


def _straight(runs: Array, times: Array, values: Array, limit: float) -> Array:
    """Without the runs that curve, as a smooth signal does while its sensor is quiet."""
    found = runs.copy()
    for run in map(slice, *_runs(runs)):
        axes = times[run], np.arange(run.start, run.stop)
        off = [np.median(np.abs(Polynomial.fit(x, values[run], 1)(x) - values[run])) for x in axes]
        found[run] = min(off) < limit / 2
    return found


def _drawn(times: Array, values: Array) -> Array:
    """The values in long lines; or in any, if far more are exactly in line than nearly so."""
    share = np.diff(times[:-1]) / (times[2:] - times[:-2])
    steps, spans = np.diff(values[:-1]), values[2:] - values[:-2]
    bends, limit = (
        np.minimum(np.abs(steps - spans / 2), np.abs(steps - share * spans)),
        1.01 * _resolution(values),
    )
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
    if np.mean(twos := stops - starts == 2) > 0.3:
        flat[starts[twos] + (bends[starts[twos] + 1] < bends[starts[twos]])] = True
    return np.pad(flat, 1)


def no_readings(times: Array, values: Array) -> dict[str, Array]:
    """For each cause that one channel shows, which of its values it leaves out."""
    tests = {
        "clipped": lambda rows: _clipped(values[rows]),
        "stuck": lambda rows: _long_runs(np.diff(values[rows], prepend=np.nan) == 0, values[rows]),
        "line": lambda rows: _drawn(times[rows], values[rows]),
    }
    found, rows = {}, np.arange(len(values))
    for name, test in tests.items():
        if len(rows) >= 2 * FEWEST_TIMES and np.ptp(values[rows]) and (left_out := test(rows)).any():
            found[CAUSES[name]] = np.isin(np.arange(len(values)), rows[left_out])
            rows = rows[~left_out]
    return found
