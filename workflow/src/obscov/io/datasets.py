"""netCDF files and xarray objects as a series: from a table, from grids, or from stations with their own times."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.io import cf, dates, flags, names, series
from obscov.io.grid import Grid, as_column, as_table, labels_along
from obscov.io.limits import check_size
from obscov.log import Log, listed
from obscov.options import Layout
from obscov.series import Series


@dataclass(frozen=True)
class _DatasetReader:
    """`read` chooses among the forms. `data` are the variables that may be measurements."""

    dataset: xr.Dataset
    layout: Layout
    screen: flags.Screen
    log: Log

    def from_columns(self, data: list[Any]) -> Series:
        """Variables along one dimension are a table."""
        dataset, layout = self.dataset, self.layout
        dim = max((dataset[name].dims[0] for name in data), key=lambda dim: dataset.sizes[dim])
        check_size(dataset.sizes[dim], 1)
        along = cf.along(dataset, dim)
        clocks = [name for name in along if cf.is_time(dataset, name) and str(name).lower() != "t"]
        keys = [dim, *(names.items(layout.time) or clocks), *names.matching(names.CHANNEL, along)]
        keys += [name for name in along if dataset[name].dtype.kind not in "iuf"]
        judges, columns = flags.beside(along), {}
        for name in along:
            if name in data and name not in clocks and name not in judges:
                columns[name] = cf.screened(dataset, name, lambda one: one.values, self.screen, layout)
            elif name == layout.qc or (name in keys and name not in judges):
                columns[name] = as_column(dataset[name])
        if layout.time is None and len(clocks) == 1:
            layout = replace(layout, time=str(clocks[0]))
        return series.from_table(as_table(dataset, columns, layout, self.log, 1), self.log)

    def from_grid(self, source: Any, flag: Any) -> Series:
        """One variable of time by channel, with the `flag` that judges it, or None."""
        dataset, layout, used = self.dataset, self.layout, [source] if flag is None else [source, flag]
        grid = Grid.of(dataset, used, layout)
        (length, width), across = grid.shape, grid.channel_dims
        if layout.channels is None or len(across) > 1:
            check_size(length, width)
        labels, named = grid.labels(layout)
        picked = series.chosen(labels, layout)
        check_size(length, len(picked))

        def read(variable: xr.Variable) -> Array:
            if picked == list(range(width)):
                return grid.matrix(variable)
            if len(across) == 1:  # only the chosen channels are read from the disk
                return grid.matrix(variable.isel({across[0]: picked}))
            return grid.matrix(variable)[:, picked]

        values = cf.screened(dataset, source, read, self.screen, layout)
        if flag is not None:
            values = np.where(self.screen.rejected(read(dataset[flag].variable), flag, ["0"]), np.nan, values)
        channels = f"channels along {listed(across)}, " if across else ""
        spacing = "taken as evenly spaced" if grid.clock is None else f"from {listed([grid.clock])}"
        self.log.notes.append(f"Read {listed(used)}: {channels}times along {listed(grid.down)}, {spacing}.")
        rows = pd.RangeIndex(length, name="position")
        whole = series.from_wide(
            grid.times(layout), [labels[i] for i in picked], values, rows, self.log, named
        )
        placing = [
            name
            for name, one in dataset.variables.items()
            if list(one.dims) == across and one.dtype.kind in "iuf"
        ]
        axes = {axis: dataset[name].values.ravel() for axis, name in names.axes(placing).items()}
        units = dict.fromkeys(whole.channels, cf.unit_of(dataset[source]))
        return replace(whole, units=units, places=pd.DataFrame(axes, labels) if axes else None)

    def from_grids(self, data: list[Any]) -> Series:
        """All the measurements of a file that follows CF or is of one place. Of any other, only the observations."""
        dataset, layout = self.dataset, self.layout
        grids = [name for name in data if dataset[name].ndim > 1]
        flag = names.quality(grids if layout.qc is None else list(dataset.data_vars), layout)
        flagging = [flag, *names.matching(names.ANY_FLAG, grids)]
        offered = [name for name in grids if name == layout.value or name not in flagging]
        vectors = cf.along(dataset, *Grid.of(dataset, (offered or grids)[:1], layout).down)
        beside = [n for n in data if n in vectors and not (cf.is_time(dataset, n) or cf.is_flag(dataset, n))]
        follows_cf = "CF" in str(dataset.attrs.get("Conventions")) or "featureType" in dataset.attrs
        takes_all = follows_cf or all(dataset[name].squeeze().ndim == 1 for name in offered)
        if layout.value or not takes_all or len(offered) < 2 or names.matching(names.OBSERVED, offered):
            if beside:
                self.log.notes.append(f"Left out, with fewer dimensions: {listed(beside)}. See --value.")
            return self.from_grid(names.sources("value", offered, layout)[0], flag)
        unchosen, parts = replace(self, layout=replace(layout, channels=None, exclude=None)), []
        for name in offered + beside:
            part = unchosen.from_grid(name, flag)
            labels = [f"{label} {name}" for label in part.channels] if len(part.channels) > 1 else [name]
            parts.append(series.relabelled(part, labels, cf.unit_of(dataset[name])))
        return series.joined(parts, layout)

    def stations(self, clock: Any) -> tuple[Array, list[Any]] | None:
        """The station of each of a clock's times and the stations' names, in a ragged or a padded array."""
        dataset, time = self.dataset, self.dataset.variables[clock]

        def called(dim: Any) -> list[Any]:
            return labels_along(dataset, dim, self.layout) or list(range(dataset.sizes[dim]))

        if time.ndim == 2:
            roles = [name for name in cf.along(dataset, *time.dims) if "cf_role" in dataset[name].attrs]
            dim = dataset[roles[0]].dims[0] if roles else min(time.dims, key=lambda dim: time.sizes[dim])
            return np.indices(time.shape)[time.dims.index(dim)].ravel(), called(dim)
        for name, variable in dataset.variables.items():
            if variable.attrs.get("sample_dimension") == time.dims[0]:
                counts = np.nan_to_num(variable.values).astype(int).ravel()
                if counts.min(initial=0) < 0 or counts.sum() > time.size:
                    raise InputError(
                        f"{listed([name])} counts {counts.sum():,} values, but there are {time.size:,}."
                    )
                owners = np.searchsorted(np.cumsum(counts), np.arange(time.size), side="right")
                return owners, called(variable.dims[0]) if variable.ndim else [""]
            if variable.dims == time.dims and variable.attrs.get("instance_dimension") in dataset.dims:
                return np.nan_to_num(variable.values, nan=-1), called(variable.attrs["instance_dimension"])
        return None

    def by_station(self, clock: Any, data: list[Any], one_quantity: bool) -> list[Series]:
        """The `data` on a clock, as a series for each station. A group without stations is one itself."""
        dataset, time = self.dataset, self.dataset.variables[clock]
        check_size(time.size, len(data))
        seconds, dated = dates.seconds(time.values.ravel(), cf.unit_of(time))
        flat = Grid(dataset, list(time.dims), [], clock).matrix
        values = np.hstack([cf.screened(dataset, name, flat, self.screen, self.layout) for name in data])
        owners, stations = self.stations(clock) or (np.zeros(time.size), [str(clock).rpartition("/")[0]])
        parts = []
        for k, station in enumerate(stations):
            rows = pd.Index(np.flatnonzero((owners == k) & np.isfinite(seconds)), name="position")
            labels = [f"{station} {str(name).rpartition('/')[2]}".strip() for name in data]
            labels = [station] if one_quantity and station != "" else labels
            times = pd.Index(np.round(1e3 * seconds[rows]).astype("M8[ms]") if dated else seconds[rows])
            units = {label: cf.unit_of(dataset[name]) for label, name in zip(labels, data, strict=True)}
            parts.append(replace(series.from_wide(times, labels, values[rows], rows, self.log), units=units))
        return parts

    def from_stations(self, timed: dict[Any, list[Any]]) -> Series:
        """Stations that each have their own times. `timed` has the measurements on each clock."""
        one_quantity = len({str(name).rpartition("/")[2] for data in timed.values() for name in data}) == 1
        parts = [part for clock, data in timed.items() for part in self.by_station(clock, data, one_quantity)]
        if len({part.times.dtype.kind for part in parts}) > 1:
            raise InputError(
                f"some of {listed(timed)} are dates, and some plain numbers. Choose a variable with --value."
            )
        self.log.notes.append(f"Read {len(parts):,} stations or groups, each at its own times.")
        return series.joined(parts, self.layout)

    def read(self, data: list[Any]) -> Series:
        dataset, layout = self.dataset, self.layout
        timed = _by_clock(dataset, data[:1] if layout.value else data) if layout.time is None else {}
        if len(timed) > 1 or any(map(self.stations, timed)):
            return self.from_stations(timed)
        clock = cf.declared_time(dataset) if layout.time is None else None
        if clock is not None:
            on_axis = [
                name for name in data if dataset[clock].dims[0] in dataset[name].dims and name != clock
            ]
            off_axis = sorted(set(data) - {*on_axis, clock})
            if on_axis and off_axis:
                self.log.notes.append(
                    f"Left out, as not on the time axis {listed([clock])}: {listed(off_axis)}."
                )
            if on_axis:
                return replace(self, layout=replace(layout, time=str(clock))).read(on_axis)
        is_gridded = any(dataset[name].ndim > 1 for name in data)
        return self.from_grids(data) if is_gridded else self.from_columns(data)


def _by_clock(dataset: xr.Dataset, data: list[Any]) -> dict[Any, list[Any]]:
    """Each variable of times that has measurements of its own dimensions, and these."""
    clocks: dict[frozenset[Any], Any] = {}
    for name, variable in dataset.variables.items():
        dated = " since " in cf.unit_of(variable) or variable.dtype.kind == "M"
        if (variable.ndim == 1 and cf.is_time(dataset, name)) or (variable.ndim == 2 and dated):
            clocks.setdefault(frozenset(variable.dims), name)
    data = [name for name in data if name not in clocks.values() and not cf.is_flag(dataset, name)]
    timed = {
        clock: [name for name in data if set(dataset[name].dims) == dims] for dims, clock in clocks.items()
    }
    return {clock: measurements for clock, measurements in timed.items() if measurements}


def from_dataset(dataset: xr.Dataset, layout: Layout, log: Log) -> Series:
    numeric, others = cf.numeric_variables(dataset), cf.no_measurements(dataset)
    numeric = [name for name in numeric if dataset[name].size] or numeric
    asked = {name.casefold() for name in names.items(layout.channels)}
    data = [name for name in numeric if name not in others or str(name).casefold() in asked] or numeric
    if layout.value is not None:
        value = names.find(layout.value, numeric, "value")
        alike = [name for name in data if name != value and dataset[name].ndim == dataset[value].ndim]
        data, layout = [value, *alike], replace(layout, value=value)
    screen = flags.Screen(layout)
    observed = _DatasetReader(dataset, layout, screen, log).read(data)
    screen.tell(log)
    return observed
