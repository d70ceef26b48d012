"""R from the departures of any assimilation system."""

import os
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from obscov.api.keywords import documents
from obscov.atomic import writing
from obscov.departures import methods, structure
from obscov.departures.conditions import Plan
from obscov.departures.diagnosis import usable_channels
from obscov.departures.gather import Progress, is_gsi, sum_files, sum_objects
from obscov.departures.readers import sources
from obscov.departures.screening import end_of_spin_up
from obscov.departures.stored import write_sums
from obscov.departures.sums import Sums
from obscov.errors import InputError, Log, TooFew
from obscov.io import naming
from obscov.options import DesroziersOptions, HollingsworthOptions
from obscov.outputs import check_outputs
from obscov.result.dataset import inflated, told

SPIN_UP = (
    "The start looks like spin-up, which inflates R. Leave out more of it with --skip or --where; stored sums have to "
    "be made again without it."
)


def _file_names(data: Any) -> list[Any]:
    """The names that the data consist of, or none if they are in memory."""
    given = list(data) if isinstance(data, list | tuple) else [data]
    return given if all(isinstance(one, str | os.PathLike) for one in given) else []


def input_files(names: list[Any]) -> list[Path]:
    """Every file that these names lead to: the lists, what they name, and the partners of GSI's files."""
    lists = [Path(name[1:]) for name in map(os.fspath, names) if name.startswith("@")]
    cycles = sources.cycles(sources.files(names, Log()), Log())
    return [path for cycle in cycles for path in cycle.paths] + lists


def _spin_up_ends(sums: Sums, plan: Plan) -> float | None:
    """None also if the user keeps the start, or asks how the errors change with time."""
    return None if plan.options.skip == 0 or plan.varying == "time" else end_of_spin_up(sums)


def _from_sums(sums: Sums, plan: Plan, in_spin_up: bool, log: Log) -> xr.Dataset:
    method = methods.desroziers if plan.analysis else methods.hollingsworth
    result = method(*usable_channels(sums, plan.options, log), plan, log)
    if plan.varying:
        structure.add_deviations(result, plan.varying)
    if plan.correlated:
        structure.add_correlations(result, plan.correlated)
    if in_spin_up:
        log.doubt(None, SPIN_UP)
    elif plan.varying != "time":
        structure.warn_of_change(result)
    result.warn_of_faults()
    log.notes.append(methods.DEFINITIONS[method.__name__])
    return result.by_keys()


def _estimate(data: list[Any], plan: Plan, progress: Progress | None, times: Any = None) -> xr.Dataset:
    """`data` has one entry that holds all departures, or one for O-B and one for O-A."""
    log, store, cycles = Log(), getattr(plan.options, "sums", None), []
    if len(data) == 1:
        cycles = sources.cycles(sources.files(_file_names(data[0]), log), log)
    elif _file_names(data) and is_gsi(Path(data[0])):
        cycles = [sources.Cycle(tuple(map(Path, data)))]
    if times is not None and (cycles or len(data) == 1):
        raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")

    def summed(plan: Plan, log: Log) -> tuple[Sums, Plan, Log]:
        if cycles:
            return *sum_files(cycles, plan, progress, log), log
        return sum_objects(data, times, plan, log), plan, log

    before = deepcopy(log)
    sums, adopted, log = summed(plan, log)
    settled = _spin_up_ends(sums, adopted)
    if (
        settled is not None and plan.options.skip is None
    ):  # only all cycles together show it, so they are read again
        sums, adopted, log = summed(replace(plan, settled=settled), before)
        settled = _spin_up_ends(sums, adopted)
    plan = adopted
    sums.doubted = [None if label is None else str(label) for label in log.doubted]
    with naming(str(cycles[0]) if len(cycles) == 1 else None):
        try:
            dataset = _from_sums(sums, plan, settled is not None, log)
        except TooFew as error:
            if not store:
                raise
            log.warnings.append(f"These sums give no R by themselves: {error}")
            dataset = xr.Dataset()
    if store:
        with writing(store) as path:
            write_sums(sums, path)
    dataset.attrs |= told("desroziers" if plan.analysis else "hollingsworth", sums.facts.named, log)
    return inflated(dataset, plan.options.inflate) if dataset else dataset


@documents(DesroziersOptions)
def desroziers(
    data: Any,
    analysis_departures: Any = None,
    *,
    times: Any = None,
    progress: Progress | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Estimate R from observation minus background and observation minus analysis (Desroziers et al., 2005).

    Parameters
    ----------
    data : path, list of paths, DataFrame, Dataset or array
        Files of JEDI, GSI, ECMWF or DART, tables, or stored sums. A path may be a glob, a folder or `@list`. An array
        holds observation minus background, time by channel.
    analysis_departures : path, DataFrame or array, optional
        Observation minus analysis, if `data` does not hold it.
    times : array, optional
        The times of plain arrays.
    progress : callable, optional
        It is called with the number of files that are done, and the number of all.

    Returns
    -------
    xarray.Dataset
        `R`, `R_low`, `R_high`, `R_raw`, `count` and `HBHt` on (channel, channel_2), and each channel's
        `standard_deviation`, `bias` and `analysis_bias`. Where the files state the errors that were assumed, there are
        also `assumed_standard_deviation` and `ratio`. Each column of `by` adds a dimension. `varying` adds the
        `deviation` with its band, and `correlated` the `correlation`, `length`, `nugget` and `thinning`.

    Examples
    --------
    >>> omb = np.random.default_rng(0).normal(size=(5000, 2))
    >>> obscov.desroziers(omb, omb / 4).standard_deviation.round(1).values.tolist()
    [0.5, 0.5]
    """
    options = DesroziersOptions.of(keywords)
    given = [data] if analysis_departures is None else [data, analysis_departures]
    if options.sums:
        inputs = input_files([name for one in given for name in _file_names(one)])
        check_outputs({"sums": options.sums}, inputs, options.force)
    return _estimate(given, Plan(options), progress, times)


@documents(HollingsworthOptions)
def hollingsworth(data: Any, *, progress: Progress | None = None, **keywords: Any) -> xr.Dataset:
    """Estimate R from observation minus background alone (Hollingsworth & Lönnberg, 1986).

    The background's errors are correlated over a distance, and those of the observations are taken not to be. R is
    the part of the departures' variance that even the nearest neighbours do not share.

    Parameters
    ----------
    data : path, list of paths, DataFrame or Dataset
        Departures with their latitude and longitude, or their x and y.
    progress : callable, optional
        As in `desroziers`.

    Returns
    -------
    xarray.Dataset
        The variables of `desroziers` but for `analysis_bias`. The `covariance` at each `distance`, from so many
        `pairs`, is on (bin, channel), and the fitted `curve` is given at each `curve_distance`.

    Examples
    --------
    >>> x, y, noise = np.random.default_rng(0).normal(size=(3, 3000))
    >>> table = pd.DataFrame({"x": x, "y": y, "omb": np.sin(2 * x) + np.cos(3 * y) + noise / 2})
    >>> round(obscov.hollingsworth(table).standard_deviation.item(), 1)
    0.5
    """
    return _estimate([data], Plan(HollingsworthOptions.of(keywords)), progress)
