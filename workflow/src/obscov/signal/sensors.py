"""Undoing what sensors do to a series, with a word on each."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.data.records import FEWEST_TIMES, Series
from obscov.io.layout import Layout, find, items, plain
from obscov.log import Log, listed
from obscov.signal import readings as sensor
from obscov.signal.stand_ins import no_readings

_ANGLE = (
    r"[a-z]*dir(n|ection)?|drct|m?wd|dd|gdr|heading|hdg|bearing|azimuth|course|cog|yaw|roll|phase|theta|angle"
)
_ANGLE = rf"(^|_)({_ANGLE}|lon\w*)(_|\d|$)"
_DEGREES = r"°|deg(rees?)?([ _]?(t|true|m|mag|magnetic|east|from.*))?|arc_?degrees?|angular_degrees?"


def _turn(values: Array, name: str, unit: str, asked: bool) -> float:
    """360 or 2π for an angle that wraps, and otherwise 0."""
    radians, degrees = (bool(re.fullmatch(pattern, unit, re.I)) for pattern in (r"rad(ians?)?", _DEGREES))
    if not (asked or radians or degrees or re.search(_ANGLE, plain(name))):
        return 0
    turn = 2 * np.pi if radians or (not degrees and np.ptp(values) < 6.4) else 360
    spans = asked or 0.75 * turn < np.ptp(values) < 1.01 * turn
    return turn if spans and (np.abs(np.diff(values)) > turn / 2).any() else 0


def unwrapped(series: Series, layout: Layout, log: Log) -> Series:
    if str(layout.angles or "").casefold() == "none":
        return series
    asked = {find(name, list(series.channels), "angles") for name in items(layout.angles)}
    values, found = series.values, list[object]()
    for c, label in enumerate(series.channels):
        rows = ~np.isnan(values[:, c])
        if rows.sum() >= FEWEST_TIMES and (
            turn := _turn(values[rows, c], str(label), series.units.get(label, ""), label in asked)
        ):
            values = values if found else values.copy()
            values[rows, c] = sensor.unwrapped(values[rows, c], turn)
            found.append(label)
    if found:
        log.notes.append(f"Unwrapped as angles: {listed(found)}.")
    return replace(series, values=values)


def one_sign(series: Series, log: Log) -> Series:
    """A quaternion and its negative are one rotation. Any four channels in a row that have unit length may be one."""
    for first in range(len(series.channels) - 3):
        some = series.values[:: 1 + len(series.values) // 200, first : first + 4]
        lengths = np.linalg.norm(some[~np.isnan(some).any(axis=1)], axis=1)
        if np.count_nonzero(np.abs(lengths - 1) < 0.1) <= 0.9 * len(lengths):
            continue
        rows = np.flatnonzero(~np.isnan(series.values[:, first : first + 4]).any(axis=1))
        four = series.values[rows, first : first + 4]
        # Only a change of sign leaves two neighbours that add up to nearly nothing.
        if (flips := np.linalg.norm(four[1:] + four[:-1], axis=1) < 0.7).any():
            series = replace(series, values=series.values.copy())
            series.values[rows[1:], first : first + 4] *= 1 - 2 * (np.cumsum(flips)[:, None] % 2)
            log.notes.append(
                f"Taken as a quaternion, whose sign means nothing: {listed(series.channels[first:][:4])}."
            )
    return series


def readings(series: Series, log: Log) -> Series:
    """With gaps in place of the values that are no new readings."""
    values, held, found, clock = series.values, list[object](), dict[str, dict[object, int]](), series.clock
    for c, label in enumerate(series.channels):
        rows = np.flatnonzero(~np.isnan(values[:, c]))
        if len(rows) < FEWEST_TIMES:
            continue
        kept = sensor.fresh(column := series.values[rows, c])
        held += [label] * (kept is not None)
        kept = np.ones(len(rows), bool) if kept is None else kept
        for cause, left_out in no_readings(clock[rows[kept]], column[kept]).items():
            found.setdefault(cause, {})[label] = int(left_out.sum())
            values = values.copy() if values is series.values else values
            values[rows[kept][left_out], c] = np.nan
        if not kept.all():
            values = values.copy() if values is series.values else values
            values[rows[~kept], c] = np.nan
    if held:
        log.notes.append(f"Each reading is held over several rows, and counts once, in {listed(held)}.")
    for cause, counts in found.items():
        log.warnings.append(
            f"Left out as no readings: {sum(counts.values()):,} values of {listed(counts)} {cause}."
        )
    return replace(series, values=values)


def with_stated(result: xr.Dataset, series: Series) -> xr.Dataset:
    if np.isnan(stated := np.array([series.stated.get(label, np.nan) for label in series.channels])).all():
        return result
    meaning = {"long_name": "root mean square of the standard deviations that the file states"}
    return result.assign(stated_standard_deviation=("channel", stated, meaning))


def warn_of_rounding(series: Series, R: Array, log: Log) -> None:
    steps = np.array([sensor.quantum(values[~np.isnan(values)]) for values in series.values.T])
    if (coarse := steps**2 > 1.5 * np.diag(R)).any():
        log.warnings.append(
            f"The values of {listed(series.channels[coarse])} are rounded more coarsely than their noise, to steps "
            f"such as {steps[coarse][0]:.3g}. R is then largely the rounding's error, and says little of the sensor."
        )
