"""R from the departures of any assimilation system."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from obscov.data.records import Departures
from obscov.errors import InputError
from obscov.estimators.departures import desroziers_interval, spin_up
from obscov.files.readers.inputs import naming, read_departures
from obscov.files.readers.layout import Layout, Log, listed
from obscov.user.checks import pair_counts, usable, warn_of_outliers
from obscov.user.result import Raw, assemble, check_reconditioning


def _after(series: Departures, skip: int, log: Log) -> Departures:
    times = series.times.unique()
    if skip >= len(times):
        raise InputError(f"--skip {skip} leaves none of the {len(times):,} times.")
    if skip:
        log.notes.append(f"Skipped the first {skip:,} times.")
    return series.take(slice(series.times.searchsorted(times[skip]), None))


def desroziers(
    data: Any,
    analysis_departures: Any = None,
    *,
    skip: int = 0,
    times: Any = None,
    max_condition: float | None = None,
    recondition: str = "ridge",
    **layout: Any,
) -> xr.Dataset:
    """Estimate R from observation minus background and observation minus analysis (Desroziers et al., 2005).

    `data` is a path, a DataFrame or a Dataset that holds both. Or it holds the first, time by channel, and
    `analysis_departures` the second. `skip` drops the first times. The other arguments, the result and the
    errors are those of `estimate`; the result also has each channel's `bias` and `analysis_bias`, which were
    removed.
    """
    check_reconditioning(max_condition, recondition)
    if not isinstance(skip, int | np.integer) or skip < 0:
        raise InputError(f"--skip must be a count of times, not {skip}.")
    log, form = Log(), Layout(**layout)
    with naming(data):
        sources = [data] if analysis_departures is None else [data, analysis_departures]
        whole = read_departures(sources, times, form, log)
        series = usable(_after(replace(whole, pooled=whole.pooled or form.pool), skip, log), log)
    bias, analysis_bias = (np.nanmean(values, axis=0) for values in series.fields)
    d_b, d_a = series.fields[0] - bias, series.fields[1] - analysis_bias

    if cut := spin_up(d_b):
        settled = whole.times.unique().searchsorted(series.times[cut - 1], side="right")
        log.warnings.append(
            f"The assimilation looks to be in spin-up until time {series.times[cut - 1]}: the departures "
            f"start much larger than they end, which inflates R. Give --skip {settled} or more."
        )
    else:
        warn_of_outliers(series, d_b, log)
    background, analysis = (np.array([np.nanvar(column, ddof=1) for column in d.T]) for d in (d_b, d_a))
    if (worse := analysis >= background).mean() > 0.5:
        log.warnings.append(
            "The analysis is no closer to the observations than the background in "
            f"{listed(series.channels[worse])}. Are the two departures swapped, or were these observations "
            "not assimilated?"
        )

    count = pair_counts(d_b)
    if series.pooled:
        count = np.diag(np.diag(count))
        log.notes.append("Only variances were estimated: the covariances are set to 0.")
    raw = Raw(*desroziers_interval(d_b, d_a, count), count, stand_ins=background)
    return assemble(raw, series, "desroziers", max_condition, recondition, log).assign(
        bias=("channel", bias, {"long_name": "mean of observation minus background"}),
        analysis_bias=("channel", analysis_bias, {"long_name": "mean of observation minus analysis"}),
    )
