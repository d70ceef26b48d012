"""R from a second instrument: a reference, or twins."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from obscov.api.keywords import documents
from obscov.arrays import Array
from obscov.comparison import pairing, persistence, twins
from obscov.comparison.intervals import covariance, mean_with_limits
from obscov.comparison.reference import Calibration, calibrate, gain, has_slower_rate, paired
from obscov.comparison.track import Track
from obscov.covariance.matrices import make_usable
from obscov.errors import InputError, Log, time_at
from obscov.finding import Finding
from obscov.io import naming
from obscov.io.inputs import read_series
from obscov.noise.distance import with_limits
from obscov.options import CompareOptions
from obscov.result.dataset import Result, counted, told
from obscov.series import FEWEST_TIMES, ROUNDING, Series, left_out, pair_counts, usable
from obscov.variables import labelled

ROUGH = 0.25  # the share of R from which on an interpolated reference's roughness is a doubt
SPIKE = 5  # standard deviations of the bulk of the errors


def _are_alike(a: Array, b: Array) -> bool:
    """True if two channels differ by a constant, but for the arithmetic's rounding."""
    known = ~np.isnan(a - b)
    return bool(known.sum() >= FEWEST_TIMES and np.ptp((a - b)[known]) <= 1e-13 * np.abs(a[known]).max())


def _explain(errors: Series, fits: list[Calibration], variances: Array, log: Log) -> None:
    gains, delays, rivals, sparse, roughness = np.transpose(
        [(fit.gain[0], fit.delay.limits[0], fit.delay.rival, fit.is_sparse, fit.roughness) for fit in fits]
    )
    notes = {
        "The data show no gain or delay for {}, as the reference varies too little beside the errors.": np.isnan(
            gains
        ),
        "The data show no delay for {}, as the signal's slope changes too little.": np.isnan(delays)
        & ~np.isnan(gains),
        "The signal of {} repeats, so other delays fit as well as the one that is given.": ~np.isnan(rivals),
        "The reference of {} is too slow to interpolate, so only its times count, and set the time step.": sparse
        > 0,
    }
    log.notes += [note.format(errors.names(which)) for note, which in notes.items() if which.any()]
    log.notes.append("R is that of the differences, so it includes the reference's own error.")
    rough = roughness > ROUGH * variances
    log.doubt(
        errors.channels[rough],
        f"The reference of {errors.names(rough)} is interpolated, and scatters from one reading to the next. Much of R "
        "may be that scatter. A faster or quieter reference would settle it.",
    )


def _beside_reference(
    sensor: Series, reference: Series, options: CompareOptions, log: Log
) -> tuple[Series, Finding]:
    """The differences, and their R with the calibration."""
    spans = [f"{time_at(one.times, 0)} to {time_at(one.times, -1)}" for one in (sensor, reference)]
    sensor, references = pairing.with_reference(sensor, reference, options, log)
    differences, calibrated = np.full((2, *sensor.values.shape), np.nan)
    fits, alike = dict[int, Calibration](), list[int]()
    for c, other in enumerate(references):
        own, rows = Track.of(sensor.clock, sensor.values[:, c]), sensor.rows_of(c)
        if len(other.times) < (2 if len(set(other.values[:FEWEST_TIMES])) == 1 else FEWEST_TIMES):
            continue
        _, y, x = pairs = paired(own, other, 0, has_slower_rate(other, own))
        if _are_alike(y, x):
            alike.append(c)
        elif len(y) >= FEWEST_TIMES:
            fits[c], differences[rows, c], calibrated[rows, c] = calibrate(own, other, pairs)
    if alike and not fits:
        raise InputError(
            f"{sensor.names(alike)} equals its reference but for a constant, so it shows no error."
        )
    if not fits:
        raise InputError(
            f"no time in common: fewer than {FEWEST_TIMES} readings have a reference. The times are {spans[0]}, and "
            f"the reference's are {spans[1]}. Check its gaps, and that both have one origin, unit and time zone."
        )
    kept = np.isin(range(len(references)), list(fits))
    if not kept.all():
        left_out(log, f"{sensor.names(~kept)} as equal to the reference, or with too few times in common")
    errors, calibrated = replace(sensor, values=differences).take(columns=kept), calibrated[:, kept]
    finding = covariance(errors.values)
    _explain(errors, list(fits.values()), np.diag(finding.R), log)
    arrays = with_limits("bias", np.transpose([mean_with_limits(column) for column in errors.values.T]))
    arrays |= with_limits("gain", np.transpose([fit.gain for fit in fits.values()]))
    arrays |= with_limits("delay", np.transpose([fit.delay.limits for fit in fits.values()]))
    arrays["offset"] = np.nanmean(calibrated, axis=0)
    left = pd.DataFrame(calibrated).cov().fillna(0).to_numpy()
    arrays["R_calibrated"] = make_usable(left + ROUNDING**2 * np.diag(np.diag(finding.R)))[0]
    return errors, finding.adding(labelled(arrays))


def _two_twins(series: Series, log: Log) -> twins.Twins:
    """Each has half the variance of their difference, and may have all of it or none."""
    first, second = series.values.T
    found, half = covariance((second - first)[:, None]), np.eye(2) / 2
    limits = [matrix.item() for matrix in (found.R, found.low, found.high)]
    log.doubt(
        None,
        "Two twins show only the variance of their difference, {:.4g} ({:.4g} to {:.4g}). R gives each one half, which "
        "is right if they are alike. A third twin or a reference would settle it.".format(*limits),
        believed=False,
    )
    finding = Finding(found.R * half, 0 * half, 2 * found.high * half)
    return twins.Twins(
        finding.adding(labelled(with_limits("difference_variance", limits))),
        np.transpose([np.zeros(3), mean_with_limits(second - first)]),
        np.transpose([np.ones(3), gain(second, first)]),
        np.transpose([first - second, second - first]),
        [],
    )


def _among_twins(series: Series, options: CompareOptions, log: Log) -> tuple[Series, Finding]:
    """Each twin's differences from the others, and the R of their own errors."""
    series = pairing.of_twins(series, options, log)
    for pair in map(list, combinations(range(len(series.channels)), 2)):
        if _are_alike(*series.values[:1000, pair].T) and _are_alike(*series.values[:, pair].T):
            raise InputError(
                f"{series.names(pair)} are equal but for a constant. Leave one out with --exclude."
            )
    fit = _two_twins(series, log) if len(series.channels) == 2 else twins.fit(series.values)
    unknown = np.isnan(fit.gain[0])
    if unknown.any():
        log.notes.append(f"The data show no gain for {series.names(unknown)}, so it is taken to be 1.")
    log.notes.append(
        f"R is on the scale of {series.names(0)}. It lacks the errors that twins share, and those of real sensors of "
        "one make correlate by 0.3 to 0.9."
    )
    if fit.sharing:
        log.doubt(
            None,
            f"The twins' errors are not independent, which shows most in {series.names(fit.sharing)}. R is wrong "
            "if some share errors, or if one does not follow the signal. A reference would settle it.",
        )
    arrays = with_limits("bias", fit.bias) | with_limits("gain", fit.gain)
    units = dict.fromkeys(series.channels[~unknown], series.units.get(series.channels[0], ""))
    return replace(series, values=fit.differences, units=series.units | units), fit.finding.adding(
        labelled(arrays)
    )


def _note_spikes(errors: Series, log: Log) -> None:
    shares = []
    for c, column in enumerate(errors.values.T):
        values = column[~np.isnan(column)]
        sizes = np.abs(values - np.median(values))
        bulk = values[sizes <= SPIKE * (np.quantile(sizes, 0.9) / ndtri(0.95) or np.inf)]
        if bulk.var() < 0.99 * values.var():
            shares.append(f"{1 - bulk.var() / values.var():.0%} for {errors.names(c)}")
    if shares:
        log.notes.append(f"Spikes stay in, and their share of R is {', '.join(shares)}.")


@documents(CompareOptions)
def compare(
    data: Any, reference: Any = None, *, times: Any = None, reference_times: Any = None, **keywords: Any
) -> xr.Dataset:
    """Find a sensor's errors beside a reference, or those of several twins beside each other.

    Parameters
    ----------
    data : path, array, DataFrame or xarray object
        The sensor's readings, time by channel. Without a reference, the channels are twins that read one quantity.
    reference : path, array, DataFrame or xarray object, optional
        What a better instrument read, at any times. Channels pair by name, or by order if each has one or no names.
    times, reference_times : array, optional
        The times of plain arrays. Without times, the rows go together.

    Returns
    -------
    xarray.Dataset
        `R` with its limits and its `verdict`; `bias` and `gain` with theirs; the errors' `length`, `time_constant`,
        `nugget`, `thinning`, `inflation` and `allan_deviation`; and each `difference`. A reference adds `delay`,
        `offset` and `R_calibrated`. A gain or a delay that the data do not show is NaN.

    Raises
    ------
    obscov.errors.InputError
        For data that cannot be used. Each failed check gives an `obscov.errors.EstimateWarning`.

    Examples
    --------
    >>> t, noise = np.arange(5000), np.random.default_rng(0).normal(0, 0.01, 5000)
    >>> result = obscov.compare(1.1 * np.sin((t - 2.5) / 40) + noise, np.sin(t / 40))
    >>> round(result.gain.item(), 2), round(result.delay.item(), 1)
    (1.1, 2.5)
    """
    options, log = CompareOptions.of(keywords), Log()
    if reference is None and (options.reference_channels is not None or reference_times is not None):
        raise InputError("the reference's channels or times are given, but there is no --reference.")
    with naming(data):
        layout = options if reference is None else replace(options, expected=("",))
        series = usable(read_series(data, times, layout, log), log)
    if reference is None:
        with naming(data):
            errors, finding = _among_twins(series, options, log)
    else:
        with naming(reference):
            other = pairing.read_reference(reference, reference_times, series, options, log)
        errors, finding = _beside_reference(series, other, options, log)
    errors, channels = errors.take(~np.isnan(errors.values).all(axis=1)), errors.channels
    _note_spikes(errors, log)
    memory = persistence.describe(errors, log)
    units = [errors.units.get(label, "") for label in channels]
    result = Result(channels, errors.named, units, log, remedy="A longer record")
    result.add_R({0: finding}, np.ones((1, len(channels)), bool), None, "")
    result.variables["count"] = pair_counts(errors.values)[None]
    span = f"{len(errors.times):,} times from {time_at(errors.times, 0)} to {time_at(errors.times, -1)}"
    log.notes.append(f"Used {span}, and {counted(channels)}.")
    series_of_errors = labelled({"difference": errors.values}, {"time": errors.plain_times()})
    dataset = xr.merge(
        [result.dataset({}), finding.extras or {}, memory, series_of_errors], combine_attrs="no_conflicts"
    )
    return dataset.assign_attrs(told("twins" if reference is None else "reference", errors.named, log))
