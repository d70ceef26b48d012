"""Undoing what sensors do to a series: they wrap around, flip quaternions, hold or fill in readings, and round.

A value that stands in for a reading lies on a line with its neighbours, as noise lets no reading do for long. A sensor
that is quiet beside its rounding does so too, and keeps its values.
"""

import re
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from obscov.arrays import Array
from obscov.errors import InputError, Log
from obscov.io.names import find, items, plain
from obscov.options import Layout
from obscov.series import FEWEST_TIMES, Series, left_out, usable, was_read
from obscov.variables import labelled

BEARINGS = r"[a-z]*dir(n|ection)?|drct|m?wd|dd|gdr|heading|hdg|bearing|azimuth|course|cog"
ANGLE = rf"(^|_)({BEARINGS}|yaw|roll|phase|theta|angle|lon\w*)(_|\d|$)"
DEGREES = r"°|deg(rees?)?([ _]?(t|true|m|mag|magnetic|east|from.*))?|arc_?degrees?|angular_degrees?"
SAMPLE = 5000  # values, which are enough to show a rounding or a hold
CHANCE = 1e-4  # that a channel of true readings loses a run
QUIET = 0.5  # the share of values that are in line by chance, from which on a sensor counts as quiet
BESIDE = 12  # values on either side of a run
PILE = 3  # a limit holds this many times as many values as the sensor's next few levels


def _unwrapped(values: Array, turn: float) -> Array:
    """Put each value within half a turn of its neighbours' mean, so that a spike stays a spike."""
    padded = np.pad(np.exp(2j * np.pi * values / turn), 2, "edge")
    turns = np.round(
        np.unwrap(np.angle(np.convolve(padded, np.ones(5), "valid"))) / (2 * np.pi) - values / turn
    )
    return values + turn * (turns - np.round(np.median(turns)))


def _turn_of_angle(angles: Array, name: str, unit: str, asked: bool) -> float:
    """The full turn of a channel that is an angle and wraps, or 0."""
    radians, degrees = re.fullmatch(r"rad(ians?)?", unit, re.I), re.fullmatch(DEGREES, unit, re.I)
    if not (asked or radians or degrees or re.search(ANGLE, plain(name))):
        return 0
    turn = 2 * np.pi if radians or (not degrees and np.ptp(angles) < 6.4) else 360
    fits = asked or 0.75 < np.ptp(angles) / turn < 1.01
    return turn if fits and np.abs(np.diff(angles)).max() > turn / 2 else 0


def _misses(steps: Array, wraps: Array, turn: float) -> Array:
    """The steps less the slope around them, once a `turn` is taken off those that wrap."""
    mended = steps - turn * np.sign(steps) * wraps
    return mended - np.convolve(np.pad(mended, 4, "reflect"), np.ones(9) / 9, "valid")


def _turn_of_integer(values: Array) -> float:
    """The range of an integer that overflows, or 0. Unlike a square wave's, its jumps vanish in the noise with it."""
    steps, span = np.diff(values), np.ptp(values)
    wraps = np.abs(steps) > span / 2
    usual = np.abs(steps[~wraps]).mean() if 0 < wraps.sum() < len(steps) else span
    if not 0 < usual < span / 10:
        return 0
    at_end = np.minimum(values - values.min(), values.max() - values) < usual / 2
    if np.convolve(wraps, [1, 1])[at_end].mean() < 0.3:  # it rests at an end without passing it
        return 0
    step, ways = rounding_step(values), np.sign(steps[wraps])
    units = np.append(10.0 ** -np.arange(7), step or 1)
    ranges = np.sort(units * 2 ** (np.floor(np.log2((span + step / 2) / units)) + 1))
    turns = [turn for turn in (2 * np.pi, 360) if 0.9 * turn < span <= turn]  # an angle of any name
    turns += list(ranges[np.abs(values).max() <= ranges / (2 if values.min() < 0 else 1) + step / 2])
    may_be_spikes = len(ways) < FEWEST_TIMES and (wraps[1:] & wraps[:-1]).any()
    if np.ptp(ways) and not may_be_spikes:  # with any other scale the jumps tell it; a sawtooth's go one way
        turns.append(span + max(step, np.mean(ways * _misses(steps, wraps, span)[wraps])))
    # Large steps cross more often: those that do are about 1.6 times the others, and more if many cross.
    allowed = 1.7 + 2.5 * wraps.mean() + 2 / len(ways) ** 0.5
    for turn in turns:
        misses = np.abs(_misses(steps, wraps, turn))
        if misses[wraps].mean() < allowed * misses[~wraps].mean():
            return float(turn)
    return 0


def unwrap(series: Series, layout: Layout, log: Log) -> Array:
    """Unwrap, in place, the angles and the integers that overflow. Return each channel's full turn, or 0."""
    turns = np.zeros(len(series.channels))
    if str(layout.angles or "").casefold() == "none":
        return turns
    asked = {find(name, list(series.channels), "angles") for name in items(layout.angles)}
    for c in np.flatnonzero(series.counts >= FEWEST_TIMES).tolist():
        label, rows = series.channels[c], series.rows_of(c)
        values, unit = series.values[rows, c], series.units.get(label, "")
        turns[c] = _turn_of_angle(values, str(label), unit, label in asked) or _turn_of_integer(values)
        if turns[c]:
            series.values[rows, c] = _unwrapped(values, turns[c])
    for turn in dict.fromkeys(turns[turns > 0]):
        was_read(log, f"{series.names(turns == turn)} as wrapping around every {turn:.6g}")
    return turns


def _align_quaternions(series: Series, log: Log) -> None:
    """Undo, in place, the flips of a quaternion's sign. Any four channels in a row that have unit length may be one."""
    for first in range(len(series.channels) - 3):
        four = series.values[:, first : first + 4]
        lengths = np.linalg.norm(four[:: 1 + len(four) // 200], axis=1)
        if np.count_nonzero(np.abs(lengths - 1) < 0.1) <= 0.9 * np.count_nonzero(~np.isnan(lengths)):
            continue
        rows = np.flatnonzero(~np.isnan(four).any(axis=1))
        # Only a change of sign leaves two neighbours that add up to nearly nothing.
        flips = np.linalg.norm(four[rows[1:]] + four[rows[:-1]], axis=1) < 0.7
        if flips.any():
            four[rows[1:][np.cumsum(flips) % 2 == 1]] *= -1
            was_read(log, f"{series.names(first + np.arange(4))} as a quaternion, whose sign means nothing")


def rounding_step(values: Array) -> float:
    """The step that the values are rounded to, or 0."""
    gaps = np.diff(np.unique(values[:SAMPLE]))
    if not len(gaps):
        return 0
    is_single = gaps < 1.3 * gaps.min()  # a step of 1/16 that is printed with two decimals varies a little
    step = float(gaps[is_single].mean())
    multiples = gaps[gaps < 4.5 * step] / step
    return step if np.abs(multiples - np.round(multiples)).max() < 0.2 and is_single.mean() > 0.3 else 0


def _last_digit(values: Array) -> float:
    """The decimal place to which the larger values were written, or else the arithmetic's resolution."""
    sizes, top = np.abs(values[:: 1 + len(values) // 500]), np.abs(values).max()
    sizes, steps = np.sort(sizes)[3 * len(sizes) // 4 :], 10.0 ** (np.floor(np.log10(top)) - np.arange(12))
    multiples = sizes / steps[:, None]
    fits = (np.abs(multiples - np.round(multiples)) < 1e-3).all(axis=1)
    if fits.any():
        return float(steps[fits.argmax()])
    is_single_precision = top < 1e38 and (sizes == np.float32(sizes)).all()
    return float(np.spacing(np.float32(top)) if is_single_precision else 2e-13 * top)


def _held(times: Array, values: Array) -> Array:
    """Mark the repeats of a slow sensor's readings. Rounding repeats values too, but in runs of any length."""
    marks = np.diff(values, prepend=np.nan) == 0
    starts = np.flatnonzero(~marks)
    runs = np.diff(starts, append=len(values))
    if marks[1:SAMPLE].mean() < 0.25 or len(runs) < 10 or np.mean(runs > 1) < 0.35:
        return np.zeros_like(marks)
    whole, changes = runs[1:-1], np.diff(values[starts])
    single_steps = np.abs(changes) < 1.5 * rounding_step(values)
    if np.mean(single_steps[1:] & (changes[1:] * changes[:-1] > 0)) > 0.7:  # a steady drift, rounded
        return np.zeros_like(marks)
    hold, usual = max(2, int(np.quantile(whole, 0.2))), np.median(whole)
    if np.mean(whole % hold == 0) <= 0.9:  # a sensor with a clock of its own, or just rounding
        if single_steps.mean() >= 0.3 or np.mean(whole <= 2 * usual + 1) <= 0.9:
            return np.zeros_like(marks)
        hold = whole[whole <= 1.5 * usual + 1].mean()
    counts = np.maximum(1, (runs + 0.4) // hold).astype(int)  # a long run is several readings that agree
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    marks[np.repeat(starts, counts) + np.round(within * hold).astype(int)] = False
    return marks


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
    """Mark the long runs of one value."""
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


def _are_drawn(flat: Array, sloping: Array, bends: Array, rises: Array, nearly: int) -> bool:
    """True if many lines of like length meet in kinks, and each rises in its own way, unlike a sweep's."""
    starts, stops = _runs(~flat)
    are_kinks, lines = stops - starts <= 2, flat & sloping
    next_run = np.minimum(np.searchsorted(starts, np.flatnonzero(lines)), len(starts) - 1)
    slopes = rises[_runs(lines)[0]]
    are_many = min(are_kinks.sum(), len(slopes)) >= np.clip(len(flat) / 30, 5, 30)
    if not are_many or are_kinks[next_run].sum() < max(0.3 * len(flat), 20 + 4 * nearly):
        return False
    are_new = np.quantile(np.abs(slopes[2:] - slopes[:-2]), 0.3) > 0.2 * np.quantile(bends[~flat], 0.75)
    short, long = np.quantile(np.diff(starts), [0.25, 0.75])
    return bool(are_new and long < 2 * short + 10 and nearly < 0.35 * np.sum(~flat))


def _interpolated(times: Array, values: Array) -> Array:
    """Mark the values in long lines; or in any, if far more are in line, but for rounding, than nearly so."""
    pauses, widths = np.diff(times), times[2:] - times[:-2]
    steps, spans = np.diff(values[:-1]), values[2:] - values[:-2]
    bends = np.minimum(
        np.abs(steps - spans / 2), np.abs(steps - spans * pauses[:-1] / widths)
    )  # by row, or time
    digit, tick, pause = _last_digit(values), _last_digit(pauses), np.median(pauses)
    # Uneven times may have been rounded after the line was drawn.
    is_uneven = tick < pause / 4 and np.mean(np.abs(np.diff(pauses)) > tick / 2) > 0.2
    limits = 1.01 * (digit + is_uneven * tick * np.abs(spans) / widths)
    flat = bends <= limits
    if flat.all() or flat.sum() < 5:
        return np.zeros(len(values), bool)
    long, nearly = _long_runs(flat, values[1:-1]), np.sum(~flat & (bends <= 2 * limits))
    if _are_drawn(flat, (np.abs(spans) > 2.5 * digit) & ~long, bends, spans * pause / widths, nearly):
        starts, stops = _runs(~flat)
        twos = starts[stops - starts == 2]
        if len(twos) > 0.3 * len(starts):  # a reading between two rows bends both; the nearer is kept
            flat[twos + (bends[twos + 1] < bends[twos])] = True
        return np.pad(flat, 1)
    marks, noise = np.pad(long, 1), np.median(bends[~flat])
    for rows in map(np.arange, *_runs(marks)):  # a smooth signal curves while its sensor is quiet
        misses = [Polynomial.fit(x, values[rows], 1)(x) - values[rows] for x in (times[rows], rows)]
        limit = max(digit, min(np.median(limits[rows - 1]), noise / 10))
        marks[rows] = np.median(np.abs(misses), axis=1).min() < limit / 2
    return marks


def _rests_at_zero(values: Array) -> bool:
    """True for a quantity such as rain, which is mostly 0, and rises from there and returns."""
    is_mostly_zero = 3 * np.count_nonzero(values) < len(values) and values.min() == 0
    return bool(is_mostly_zero and len(_runs(values == 0)[0]) > 1)


RULES = {
    _held: "that repeat a held reading",
    _clipped: "that are at the end of its range, or next to such",
    _stuck: "that are stuck at one value",
    _interpolated: "that lie on straight lines between others",
}


def readings(series: Series, log: Log) -> Series:
    """Put gaps in place of the values that are no new readings. Each rule sees what those before it have left."""
    blank, clock, is_left = np.zeros(series.values.shape, bool), series.clock, False
    lost = {rule: np.zeros(len(series.channels), int) for rule in RULES}
    for c in range(len(series.channels)):
        rows = series.rows_of(c)
        times, values = clock[rows], series.values[rows, c]
        for rule in () if _rests_at_zero(values) else RULES:
            if len(rows) >= 2 * FEWEST_TIMES and np.ptp(values) > 0:
                marks = rule(times, values)
                blank[rows[marks], c], lost[rule][c] = True, marks.sum()
                rows, times, values = rows[~marks], times[~marks], values[~marks]
        is_left |= len(rows) >= FEWEST_TIMES and np.ptp(values) > 0
    told = [rule for rule in RULES if lost[rule].any()]
    for rule in told:
        what = f"{lost[rule].sum():,} values of {series.names(lost[rule] > 0)} {RULES[rule]}"
        if not is_left and rule is told[-1]:
            raise InputError(f"too few readings are left without the {what}. R needs a channel with noise.")
        left_out(log, what)
    return replace(series, values=np.where(blank, np.nan, series.values)) if told else series


def cleaned(series: Series, layout: Layout, log: Log) -> Series:
    """The true readings of the usable channels, with continuous angles and quaternions."""
    series = replace(series, values=series.values.copy(order="K"))
    _align_quaternions(series, log)
    unwrap(series, layout, log)
    return usable(readings(series, log), log)


def with_stated(result: xr.Dataset, series: Series) -> xr.Dataset:
    """Add the standard deviations that the file states, if it has any."""
    stated = np.array([series.stated.get(label, np.nan) for label in series.channels])
    if np.isnan(stated).all():
        return result
    return result.assign(labelled({"stated_standard_deviation": stated}))


def warn_of_rounding(series: Series, R: Array, log: Log) -> None:
    """Doubt an R that is well below the variance of rounding, step² / 12, which is part of the error."""
    steps = np.array([rounding_step(values[~np.isnan(values)]) for values in series.values.T])
    coarse = steps**2 / 12 > 1.5 * np.diag(R)
    if coarse.any():
        step = steps[coarse][0]
        cause = (
            f"The values of {series.names(coarse)} are rounded to steps such as {step:.3g} and seldom change. R is "
            f"below the rounding's own deviation of {step / 12**0.5:.3g}, so use that, or record more digits."
        )
        log.doubt(series.channels[coarse], cause)
