"""R from the departures of any assimilation system."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from obscov.api.keywords import documents
from obscov.departures.estimate import estimate, file_names
from obscov.departures.gather import Progress
from obscov.departures.readers import sources
from obscov.log import Log
from obscov.options import DesroziersOptions, HollingsworthOptions
from obscov.outputs import check_outputs


def input_files(names: list[Any]) -> list[Path]:
    """Every file that these names lead to: the lists, what they name, and the partners of GSI's files."""
    lists = [Path(name[1:]) for name in map(os.fspath, names) if name.startswith("@")]
    cycles = sources.cycles(sources.files(names, Log()), Log())
    return [path for cycle in cycles for path in cycle.paths] + lists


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
        inputs = input_files([name for one in given for name in file_names(one)])
        check_outputs({"sums": options.sums}, inputs, options.force)
    return estimate(given, options, progress, times, options.sums)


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
    return estimate([data], HollingsworthOptions.of(keywords), progress)
