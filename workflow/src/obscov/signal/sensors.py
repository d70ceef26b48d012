"""Undoing what sensors do to a series: they wrap angles, flip quaternions, hold or fill in readings, and round."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.io.names import find, items, plain
from obscov.log import Log, listed
from obscov.options import Layout
from obscov.series import FEWEST_TIMES, Series
from obscov.signal.readings import new_readings, no_readings, rounding_step
from obscov.variables import labelled

_ANGLE_WORDS = (
    r"[a-z]*dir(n|ection)?|drct|m?wd|dd|gdr|heading|hdg|bearing|azimuth|course|cog|yaw|roll|phase|theta|angle"
)
_ANGLE = rf"(^|_)({_ANGLE_WORDS}|lon\w*)(_|\d|$)"
_DEGREES = r"°|deg(rees?)?([ _]?(t|true|m|mag|magnetic|east|from.*))?|arc_?degrees?|angular_degrees?"


def _full_turn(values: Array, name: str, unit: str, asked: bool) -> float:
    """360 or 2π for an angle that wraps, and otherwise 0."""
    radians, degrees = (bool(re.fullmatch(pattern, unit, re.I)) for pattern in (r"rad(ians?)?", _DEGREES))
    if not (asked or radians or degrees or re.search(_ANGLE, plain(name))):
        return 0
    turn = 2 * np.pi if radians or (not degrees and np.ptp(values) < 6.4) else 360
    spans = asked or 0.75 * turn < np.ptp(values) < 1.01 * turn
    return turn if spans and (np.abs(np.diff(values)) > turn / 2).any() else 0


def _unwrap(angles: Array, turn: float) -> Array:
    """Put each angle within half a turn of its neighbours' mean, so that a spike stays a spike."""
    padded = np.pad(np.exp(2j * np.pi * angles / turn), 2, "edge")
    guide = np.unwrap(np.angle(np.convolve(padded, np.ones(5), "valid"))) * turn / (2 * np.pi)
    return angles + turn * np.round((guide - angles) / turn)


def unwrapped(series: Series, layout: Layout, log: Log) -> Series:
    """Make continuous curves of the channels that are angles by their name, their unit or --angles."""
    if str(layout.angles or "").casefold() == "none":
        return series
    asked = {find(name, list(series.channels), "angles") for name in items(layout.angles)}
    turns = {}
    for c in np.flatnonzero(series.counts >= FEWEST_TIMES).tolist():
        label, values = series.channels[c], series.values[series.rows_of(c), c]
        turn = _full_turn(values, str(label), series.units.get(label, ""), label in asked)
        if turn:
            turns[c] = turn
    if not turns:
        return series
    values = series.values.copy()
    for c, turn in turns.items():
        rows = series.rows_of(c)
        values[rows, c] = _unwrap(values[rows, c], turn)
    log.notes.append(f"Unwrapped as angles: {series.names(list(turns))}.")
    return replace(series, values=values)


def one_sign(series: Series, log: Log) -> Series:
    """Undo the flips of a quaternion's sign. Any four channels in a row that have unit length may be one."""
    for first in range(len(series.channels) - 3):
        four = slice(first, first + 4)
        lengths = np.linalg.norm(series.values[:: 1 + len(series.values) // 200, four], axis=1)
        if np.count_nonzero(np.abs(lengths - 1) < 0.1) <= 0.9 * np.count_nonzero(~np.isnan(lengths)):
            continue
        rows = np.flatnonzero(~np.isnan(series.values[:, four]).any(axis=1))
        quaternions = series.values[rows, four]
        # Only a change of sign leaves two neighbours that add up to nearly nothing.
        flips = np.linalg.norm(quaternions[1:] + quaternions[:-1], axis=1) < 0.7
        if flips.any():
            series = replace(series, values=series.values.copy())
            series.values[rows[1:], four] *= 1 - 2 * (np.cumsum(flips)[:, None] % 2)
            log.notes.append(
                f"Taken as a quaternion, whose sign means nothing: {listed(series.channels[four])}."
            )
    return series


def readings(series: Series, log: Log) -> Series:
    """Put gaps in place of the values that are no new readings."""
    blank, clock = np.zeros(series.values.shape, bool), series.clock
    held, counts = [], defaultdict[str, dict[Any, int]](dict)  # by cause and channel
    for c in np.flatnonzero(series.counts >= FEWEST_TIMES).tolist():
        rows = series.rows_of(c)
        is_new = new_readings(series.values[rows, c])
        if is_new is not None:
            held.append(c)
            blank[rows[~is_new], c], rows = True, rows[is_new]
        for cause, left_out in no_readings(clock[rows], series.values[rows, c]).items():
            blank[rows[left_out], c], counts[cause][series.channels[c]] = True, int(left_out.sum())
    if held:
        log.notes.append(f"Each reading is held over several rows, and counts once, in {series.names(held)}.")
    for cause, by_channel in counts.items():
        log.warnings.append(
            f"Left out as no readings: {sum(by_channel.values()):,} values of {listed(by_channel)} {cause}."
        )
    return replace(series, values=np.where(blank, np.nan, series.values)) if blank.any() else series


def with_stated(result: xr.Dataset, series: Series) -> xr.Dataset:
    """Add the standard deviations that the file states, if it has any."""
    stated = np.array([series.stated.get(label, np.nan) for label in series.channels])
    return (
        result if np.isnan(stated).all() else result.assign(labelled({"stated_standard_deviation": stated}))
    )


def warn_of_rounding(series: Series, R: Array, log: Log) -> None:
    steps = np.array([rounding_step(values[~np.isnan(values)]) for values in series.values.T])
    coarse = steps**2 > 1.5 * np.diag(R)
    if coarse.any():
        log.warnings.append(
            f"The values of {series.names(coarse)} are rounded more coarsely than their noise, to steps such as "
            f"{steps[coarse][0]:.3g}. R is then largely the rounding's error, and says little of the sensor."
        )
