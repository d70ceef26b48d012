"""The way from the user's data to the Dataset: sums, then the method, then the checks."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from obscov.atomic import writing
from obscov.departures import checks
from obscov.departures.channels import usable_channels
from obscov.departures.correlated import add_correlations
from obscov.departures.desroziers import desroziers
from obscov.departures.gather import Progress, sum_files, sum_objects
from obscov.departures.hollingsworth import hollingsworth
from obscov.departures.plan import Plan
from obscov.departures.readers import reading, sources
from obscov.departures.stored import write_sums
from obscov.departures.sums import Sums
from obscov.departures.varying import add_deviations, warn_of_change
from obscov.errors import InputError, TooFew
from obscov.io.sniff import naming
from obscov.log import Log
from obscov.options import HollingsworthOptions
from obscov.result.dataset import inflated, told


def file_names(data: Any) -> list[Any]:
    """The names that the data consist of, or none if they are in memory."""
    given = list(data) if isinstance(data, list | tuple) else [data]
    return given if all(isinstance(one, str | os.PathLike) for one in given) else []


def _cycles(data: list[Any], log: Log) -> list[sources.Cycle]:
    """The cycles of files; none for objects, or for one file of series for each departure."""
    if len(data) == 1:
        return sources.cycles(sources.files(file_names(data[0]), log), log)
    is_pair = file_names(data) and reading.is_gsi_pair(*map(Path, data))
    return [sources.Cycle(tuple(map(Path, data)))] if is_pair else []


def _from_sums(sums: Sums, plan: Plan, log: Log) -> xr.Dataset:
    method = desroziers if plan.analysis else hollingsworth
    result = method(*usable_channels(sums, plan.options, log), plan, log)
    if plan.varying:
        add_deviations(result, plan.varying)
    if plan.correlated:
        add_correlations(result, plan.correlated)
    if plan.varying != "time" and not sums.spin_up:
        warn_of_change(result)
    for check in (checks.assumed_errors, checks.bias, checks.conditioning, checks.satellites):
        check(result)
    return result.dataset()


def estimate(
    data: list[Any],
    options: HollingsworthOptions,
    progress: Progress | None,
    times: Any = None,
    store: Path | None = None,
) -> xr.Dataset:
    """Estimate R by the method whose `options` these are, and `store` the sums.

    `data` has one entry that holds all departures, or one for O-B and one for O-A.
    """
    plan, log = Plan.of(options), Log()
    cycles = _cycles(data, log)
    if not cycles:
        sums = sum_objects(data, times, plan, log)
    elif times is None:
        sums, plan = sum_files(cycles, plan, progress, log)
    else:
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
    facts = sums.facts
    files = f" in {facts.files:,} file{'s' * (facts.files > 1)}" if facts.files else ""
    log.notes.append(f"Read {facts.values:,} values{files} ({', '.join(facts.forms)}).")
    if any(facts.dropped.values()):
        log.notes.append(f"Dropped: {facts.dropped_in_words()}.")
    with naming(str(cycles[0]) if len(cycles) == 1 else None):
        try:
            dataset = _from_sums(sums, plan, log)
        except TooFew as error:
            if not store:
                raise
            log.warnings.append(f"These sums give no R by themselves: {error}")
            dataset = xr.Dataset()
    if store:
        with writing(store) as path:
            write_sums(sums, path)
    dataset.attrs |= told("desroziers" if plan.analysis else "hollingsworth", facts.named, log)
    return inflated(dataset, options.inflate) if dataset else dataset
