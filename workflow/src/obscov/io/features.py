"""Stations that each have their own times: in groups, in CF's ragged arrays, or padded to one length."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.io import cf, dates, flags, labelled, series
from obscov.io.layout import Layout, check_size
from obscov.log import Log, listed


def _stations(dataset: xr.Dataset, clock: xr.Variable, layout: Layout) -> tuple[Array, list[Any]] | None:
    """The station of each of the clock's times, and the stations' names."""

    def called(dim: Any) -> list[Any]:
        return labelled.labels_along(dataset, dim, layout) or list(range(dataset.sizes[dim]))

    if clock.ndim == 2:
        roles = [
            one.dims[0] for one in dataset.variables.values() if "cf_role" in one.attrs and one.ndim == 1
        ]
        dim = next((one for one in roles if one in clock.dims), min(clock.dims, key=clock.sizes.__getitem__))
        return np.indices(clock.shape)[clock.dims.index(dim)].ravel(), called(dim)
    for name, one in dataset.variables.items():
        if one.attrs.get("sample_dimension") == clock.dims[0]:
            counts = np.nan_to_num(one.values).astype(int).ravel()
            if counts.min() < 0 or counts.sum() > clock.size:
                raise InputError(
                    f"{listed([name])} counts {counts.sum():,} values, but there are {clock.size:,}."
                )
            owners = np.repeat(np.arange(len(counts)), counts)
            owners = np.pad(owners, (0, clock.size - len(owners)), constant_values=-1)
            return owners, called(one.dims[0]) if one.ndim else [""]
        if one.dims == clock.dims and one.attrs.get("instance_dimension") in dataset.dims:
            return np.nan_to_num(one.values, nan=-1), called(one.attrs["instance_dimension"])
    return None


def _parts(
    dataset: xr.Dataset,
    clock: Any,
    data: list[Any],
    alone: bool,
    screen: flags.Screen,
    layout: Layout,
    log: Log,
) -> Iterator[Series]:
    time = dataset[clock].variable
    check_size(time.size, len(data))
    seconds, dated = dates.seconds(time.values.ravel(), labelled.unit_of(time))

    def flat(variable: xr.Variable) -> Array:
        return variable.transpose(*time.dims).values.ravel()

    values = np.column_stack([cf.screened(dataset, name, flat, screen, layout) for name in data])
    owners, stations = _stations(dataset, time, layout) or (
        np.zeros(time.size),
        [str(clock).rpartition("/")[0]],
    )
    own = [str(name).rpartition("/")[2] for name in data]
    units = [labelled.unit_of(dataset[name]) for name in data]
    for k, station in enumerate(stations):
        rows = np.flatnonzero((owners == k) & np.isfinite(seconds))
        labels = [station] if alone and station != "" else [f"{station} {name}".strip() for name in own]
        times = pd.Index(np.round(1e3 * seconds[rows]).astype("M8[ms]") if dated else seconds[rows])
        part = series.from_wide(times, labels, values[rows], pd.Index(rows, name="position"), log, named=True)
        yield replace(part, units=dict(zip(labels, units, strict=True)))


def from_features(
    dataset: xr.Dataset, data: list[Any], screen: flags.Screen, layout: Layout, log: Log
) -> Series | None:
    """None if the measurements in `data` have one axis of time."""
    clocks: dict[frozenset[Any], Any] = {}
    for name, variable in dataset.variables.items():
        stated = " since " in labelled.unit_of(variable) or variable.dtype.kind == "M"
        along = variable.ndim == 1 and labelled.is_time(str(name).rpartition("/")[2], variable)
        if along or (variable.ndim == 2 and stated):
            clocks.setdefault(frozenset(variable.dims), name)
    timed = {
        clock: [name for name in data if set(dataset[name].dims) == dims and name != clock]
        for dims, clock in clocks.items()
    }
    timed = {clock: some for clock, some in timed.items() if some}
    if layout.time is not None or not (
        len(timed) > 1 or any(_stations(dataset, dataset[clock].variable, layout) for clock in timed)
    ):
        return None
    # A station's name is enough if it has one measurement, and all stations have the same.
    alone = len({str(name).rpartition("/")[2] for some in timed.values() for name in some}) == 1
    parts = [
        part
        for clock, some in timed.items()
        for part in _parts(dataset, clock, some, alone, screen, layout, log)
    ]
    if len({part.times.dtype.kind for part in parts}) > 1:
        raise InputError(
            f"some of {listed(timed)} are dates, and some plain numbers. Choose a variable with --value."
        )
    log.notes.append(f"Read {len(parts):,} stations or groups, each at its own times.")
    return series.joined(parts, layout)
