"""Which readings of two instruments go together: their channels, their clocks, and the turns of their angles."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.comparison.track import Track
from obscov.errors import InputError, Log, listed
from obscov.io.dates import seconds
from obscov.io.inputs import read_series
from obscov.io.names import find, items, plain
from obscov.options import CompareOptions, Layout
from obscov.series import FEWEST_TIMES, Series, left_out, was_read
from obscov.signal.sensors import unwrap

MOST_TWINS = 100


def read_reference(data: Any, times: Any, sensor: Series, options: CompareOptions, log: Log) -> Series:
    """Read the reference with the options of the sensor's file, or without them if they do not suit it."""
    expected = tuple(items(options.reference_channels) or map(str, sensor.channels))
    own = Log()
    layout = replace(options, channels=options.reference_channels, exclude=None, expected=expected)
    try:
        reference = read_series(data, times, layout, own)
    except InputError as error:
        own, bare = Log(), Layout(channels=layout.channels, missing=layout.missing, expected=expected)
        try:
            reference = read_series(data, times, bare, own)
        except InputError:
            raise error from None
    log.notes += [f"Reference: {note}" for note in own.notes]
    log.warnings += [f"Reference: {warning}" for warning in own.warnings]
    return reference


def _partners(sensor: Series, reference: Series, options: CompareOptions, log: Log) -> tuple[Series, Series]:
    """Both series with the same channels."""
    ours, theirs = list(sensor.channels), list(reference.channels)
    if options.reference_channels is not None:
        chosen = [find(name, theirs, "reference-channels") for name in items(options.reference_channels)]
        if len(chosen) not in (1, len(ours)):
            raise InputError(f"--reference-channels needs one name, or one for each of {listed(ours)}.")
        partners = dict(zip(ours, chosen * len(ours), strict=False))
    elif len(ours) == len(theirs) and (len(ours) == 1 or not (sensor.named or reference.named)):
        partners = dict(zip(ours, theirs, strict=True))
    else:
        partners = {}
        for name in ours if sensor.named and reference.named else ():
            alike = [other for other in theirs if plain(other) == plain(name)]
            if name in theirs or len(alike) == sum(plain(other) == plain(name) for other in ours) == 1:
                partners[name] = name if name in theirs else alike[0]
    if not partners:
        raise InputError(
            f"no channel in common: cannot tell which of the reference's {listed(theirs)} goes with {listed(ours)}. "
            "Give them the same names, or list the partners with --channels and --reference-channels."
        )
    if len(partners) < len(ours):
        left_out(log, f"{listed(name for name in ours if name not in partners)} as without a reference")
    for name, other in partners.items():
        own, their = sensor.units.get(name), reference.units.get(other)
        if own and their and plain(own) != plain(their):
            cause = f"{listed([name])} is in {own}, and its reference in {their}."
            log.doubt([name], f"{cause} If those units differ, only R_calibrated holds.")
    sensor = sensor.take(columns=sensor.channels.isin(partners))
    reference = reference.take(columns=[theirs.index(other) for other in partners.values()])
    units = {name: reference.units.get(other, "") for name, other in partners.items()}
    return sensor, replace(reference, channels=sensor.channels, units=units)


def _clock_of(reference: Series, sensor: Series) -> Array:
    """The reference's times on the sensor's `clock`. If one of them has no times, their rows go together."""
    if isinstance(sensor.times, pd.RangeIndex) or isinstance(reference.times, pd.RangeIndex):
        if len(sensor.times) != len(reference.times):
            raise InputError(
                f"cannot pair {len(sensor.times):,} rows with the reference's {len(reference.times):,}, as there are "
                "no times in one of the two. Add a column of times, or name it with --time."
            )
        return sensor.clock
    starts = [one.plain_times()[:1] for one in (sensor, reference)]
    if starts[0].dtype.kind == starts[1].dtype.kind != "u":  # exact, also for nanoseconds since 1970
        return reference.clock + seconds(starts[1] - starts[0])[0]
    return reference.clock + (seconds(starts[1])[0] - seconds(starts[0])[0])


def _fold(series: Series, channel: int, anchor: Track, turn: float) -> None:
    """Move a channel's values, in place, by whole turns to where they are nearest to the `anchor`."""
    apart = (series.values[:, channel] - np.interp(series.clock, anchor.times, anchor.values)) / turn
    centre = np.angle(np.nanmean(np.exp(2j * np.pi * apart))) / (2 * np.pi)
    series.values[:, channel] -= turn * np.round(apart - centre)


def with_reference(
    sensor: Series, reference: Series, options: CompareOptions, log: Log
) -> tuple[Series, list[Track]]:
    """The sensor's channels that have a reference, and each one's reference on the sensor's clock."""
    sensor, reference = _partners(sensor, reference, options, log)
    both = replace(
        sensor, values=np.vstack([sensor.values, reference.values])
    )  # they may wrap at other angles
    turns = np.max([unwrap(both, options, Log()), unwrap(reference, options, Log())], axis=0)
    clock = _clock_of(reference, sensor)
    tracks = [Track.of(clock, column) for column in reference.values.T]
    for c in np.flatnonzero(turns * (reference.counts > 0)).tolist():
        _fold(sensor, c, tracks[c], turns[c])
        was_read(log, f"{sensor.names(c)} as wrapping around every {turns[c]:.6g}")
    return sensor, tracks


def of_twins(series: Series, options: CompareOptions, log: Log) -> Series:
    """The times at which two twins or more have a reading. One with a clock of its own is read at the first one's."""
    if len(series.channels) < 2:
        raise InputError(
            f"{series.names(0)} is the only channel. Give --reference, or a column for each twin."
        )
    if len(series.channels) > MOST_TWINS:
        raise InputError(
            f"{len(series.channels):,} twins, but the limit is {MOST_TWINS}. Choose with --channels."
        )
    clock, values, turn = series.clock, series.values, unwrap(series, options, log).max()
    has_company = np.count_nonzero(~np.isnan(values), axis=1) > 1
    for c in range(1, len(series.channels)):
        if turn:
            _fold(series, c, Track.of(clock, values[:, 0]), turn)
        shared = has_company[series.rows_of(c)]
        if shared.mean() < 0.5:
            moved = np.where(np.isnan(values[:, 0]), np.nan, Track.of(clock, values[:, c]).at(clock))
            if np.isfinite(moved).sum() > 2 * shared.sum():
                values[:, c] = moved
                was_read(log, f"{series.names(c)} at the times of {series.names(0)}")
    series = series.take(np.count_nonzero(~np.isnan(values), axis=1) > 1)
    alone = series.counts < FEWEST_TIMES
    if alone.any():
        raise InputError(
            f"no time in common: fewer than {FEWEST_TIMES} readings of {series.names(alone)} stand beside a twin's."
        )
    return series
