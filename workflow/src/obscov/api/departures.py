"""R from the departures of any assimilation system."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from obscov.api.keywords import documents
from obscov.atomic import writing
from obscov.departures import doubts
from obscov.departures.account import tell_of_reading, with_enough
from obscov.departures.correlated import add_correlations
from obscov.departures.desroziers import Desroziers
from obscov.departures.finding import StrataFinding
from obscov.departures.gather import Gathering, Progress, moments_of, skipping
from obscov.departures.hollingsworth import Hollingsworth
from obscov.departures.readers import reading, sources
from obscov.departures.reduction import reduced
from obscov.departures.stored import write_sums
from obscov.departures.stratified import Stratified
from obscov.departures.summing import Summing
from obscov.departures.sums import WHOLE, Sums
from obscov.departures.varying import add_deviations, warn_of_change
from obscov.errors import InputError, TooFew
from obscov.io.sniff import naming
from obscov.log import Log
from obscov.methods.base import Method, Problem
from obscov.options import DesroziersOptions, HollingsworthOptions
from obscov.outputs import check_outputs
from obscov.result.dataset import inflated, told


def _names(data: Any) -> list[Any]:
    """Those of the files, or none if the data are in memory."""
    given = list(data) if isinstance(data, list | tuple) else [data]
    return given if all(isinstance(one, str | os.PathLike) for one in given) else []


def input_files(names: list[Any]) -> list[Path]:
    """Every file that these names lead to: the lists, what they name, and the partners of GSI's files."""
    lists = [Path(name[1:]) for name in map(os.fspath, names) if name.startswith("@")]
    return [
        path for cycle in sources.cycles(sources.files(names, Log()), Log()) for path in cycle.paths
    ] + lists


@dataclass
class _Run:
    plan: Summing
    options: HollingsworthOptions
    progress: Progress | None

    def __post_init__(self) -> None:
        self.log = Log()
        self.source: str | None = None

    def of_objects(self, data: list[Any], times: Any) -> Sums:
        found = reading.from_objects(data, times, self.plan.request, self.log)
        if self.options.skip:
            self.plan = skipping(self.plan, self.options.skip, [moments_of(found)], self.log)
        return reduced(found, replace(self.plan, alone=True), "data in memory", 0, self.log)

    def of_files(self, names: list[Any], times: Any = None, paired: bool = False) -> Sums:
        if times is not None:
            raise InputError("`times` goes with plain arrays. Name a column or dimension with `time`.")
        cycles = (
            [sources.Cycle(tuple(map(Path, names)))]
            if paired
            else sources.cycles(sources.files(names, self.log), self.log)
        )
        gathering = Gathering(
            self.plan, self.options.jobs, self.options.skip_unreadable, self.log, self.progress
        )
        sums = gathering.run(cycles, self.options.skip)
        self.plan, self.source = gathering.plan, str(cycles[0]) if len(cycles) == 1 else None
        return sums

    def result(self, sums: Sums, method: Method, may_be_empty: bool = False) -> xr.Dataset:
        tell_of_reading(sums.facts, self.log)
        with naming(self.source):
            try:
                result = self._stratified(sums, method)
            except TooFew as error:
                if not may_be_empty:
                    raise
                self.log.warnings.append(f"These sums give no R by themselves: {error}")
                return xr.Dataset(attrs=told(method.kind, sums.facts.named, self.log))
        return inflated(result.dataset(method.kind), self.options.inflate)

    def _stratified(self, sums: Sums, method: Method) -> Stratified:
        log, plan = self.log, self.plan
        whole = np.flatnonzero([plan.analysis or stratum[-1] == WHOLE for stratum in sums.strata])
        problem = Problem(structure="diagonal" if plan.layout.pool else None, log=log)
        finding = method.fit(with_enough(sums, whole, plan.layout, log), problem)
        assert isinstance(finding, StrataFinding)
        sums, strata = finding.strata.sums, [sums.strata[s][: len(plan.keys)] for s in whole]
        result = Stratified(sums, plan.keys, strata, log, attrs=finding.attrs)
        result.add_R(finding, self.options.max_condition, self.options.recondition)
        result.variables |= finding.variables
        result.add_assumed(sums.assumed[whole])
        if plan.varying:
            add_deviations(result, plan.varying)
        if plan.correlated:
            add_correlations(result, plan.correlated)
        if plan.varying != "time" and not any("spin-up" in warning for warning in log.warnings):
            warn_of_change(result, plan.analysis)
        doubts.of_assumed(result, plan.analysis)
        doubts.of_bias(result)
        doubts.of_use(result, self.options.max_condition is not None)
        return result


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
    plan = Summing.of(options, options.where, options.by, True, options.varying, options.correlated)
    run, sums = _Run(plan, options, progress), options.sums
    given = [data] if analysis_departures is None else [data, analysis_departures]
    if sums:
        check_outputs(
            {"sums": sums}, input_files([name for one in given for name in _names(one)]), options.force
        )
    if len(given) == 1 and (names := _names(data)):
        found = run.of_files(names, times)
    elif len(given) == 2 and _names(given) and reading.is_gsi(Path(data)):
        found = run.of_files(given, times, paired=True)
    else:
        found = run.of_objects(given, times)
    result = run.result(found, Desroziers(), may_be_empty=sums is not None)
    if sums is not None:
        with writing(sums) as partial:
            write_sums(found, partial)
    return result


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
    options = HollingsworthOptions.of(keywords)
    run = _Run(Summing.of(options, options.where, options.by, analysis=False), options, progress)
    return run.result(
        run.of_files(names) if (names := _names(data)) else run.of_objects([data], None), Hollingsworth()
    )
