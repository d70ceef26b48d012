"""A Dataset as a series: from a table, from grids, or from stations with their own times.

The CF convention says which variables are measurements, and which of their values count.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.errors import InputError, Log, listed
from obscov.io import check_size, dates, flags, names, netcdf, roles, series
from obscov.io.netcdf import Grid, along, is_time, unit_of
from obscov.options import Layout
from obscov.series import Series, left_out, was_read

_PLACES = {"latitude", "longitude", "altitude", "projection_x_coordinate", "projection_y_coordinate"}
_DEGREES = r"degrees?_?(north|east|N$|E$)"
_BOOKKEEPING = {"sample_dimension", "instance_dimension", "cf_role", "flag_values", "flag_masks"}
_GOOD = r"good|pass|\bok\b|^valid|accept|correct\b|nominal|no.?(qc|error|problem)|approved"
_UNJUDGED = r"not.?evaluated|unknown|provisional"
_SUMMARY = r"(?i)agg|rollup|primary"
_BAD = r"bad|fail|suspect|questionable|missing|reject|(not.?|\bun|\bin)(good|pass|ok|valid|accept|correct\b|approv)"


def _is_flag(array: xr.DataArray) -> bool:
    stated = {"flag_values", "flag_masks", "flag_meanings"} & array.attrs.keys()
    called = str(array.attrs.get("standard_name")).endswith("flag")
    return bool(
        stated or called or (names.matching(names.ANY_FLAG, [array.name]) and not _is_measured(array))
    )


def _is_measured(array: xr.DataArray) -> bool:
    return flags.is_measured(array.name, array.thin({dim: 1 + n // 500 for dim, n in array.sizes.items()}))


def _ancillaries(dataset: xr.Dataset, name: Any) -> list[str]:
    """The ancillary variables of `name`, each looked for in its group and then at the root."""
    group = str(name).rpartition("/")[0]
    stated = re.findall(r"[^\s,]+", str(dataset.variables[name].attrs.get("ancillary_variables", "")))
    paths = [f"{group}/{one}" if f"{group}/{one}" in dataset.variables else one.lstrip("/") for one in stated]
    return [path for path in paths if path in dataset.variables]


def _is_auxiliary(attrs: dict[Any, Any]) -> bool:
    """True for a place, a declared flag, and the bookkeeping of ragged arrays."""
    placed = str(attrs.get("standard_name")) in _PLACES or re.match(_DEGREES, str(attrs.get("units")))
    return bool(placed or _BOOKKEEPING & attrs.keys() or str(attrs.get("axis")) in ("X", "Y", "Z"))


def _out_of_range(values: Array, variable: xr.Variable) -> Array | bool:
    """Apply valid_range, which xarray does not. Whole numbers on a packed variable are in its packed units."""
    attrs, encoding = variable.attrs, variable.encoding
    both = np.ravel(attrs.get("valid_range", []))
    limits = both if len(both) == 2 else [attrs.get("valid_min"), attrs.get("valid_max")]
    outside: Array | bool = False
    for side, limit in zip((-1, 1), map(np.asarray, limits), strict=True):
        if limit.dtype.kind == "i" and str(encoding.get("_Unsigned")).lower() == "true":
            limit = limit.astype(f"u{limit.itemsize}")
        if limit.size == 1 and limit.dtype.kind in "iu" and {"scale_factor", "add_offset"} & encoding.keys():
            packed = (values - encoding.get("add_offset", 0)) / encoding.get("scale_factor", 1)
            outside |= side * (packed - limit.item()) > 0.5
        elif limit.size == 1 and limit.dtype.kind in "iuf":  # beside a Python number, float32 stays float32
            outside |= values > limit.item() if side > 0 else values < limit.item()
    return outside


def _meanings(flag: xr.DataArray) -> list[str]:
    words = re.findall(r"[^\s,]+", str(flag.attrs.get("flag_meanings", "")))
    return [word.lower().replace("_", " ") for word in words]


def _is_of_quality(flag: xr.DataArray) -> bool:
    """True for a flag, unless it only tells of an instrument's mode."""
    judging = [re.search(f"{_GOOD}|{_BAD}", meaning) for meaning in _meanings(flag)]
    return _is_flag(flag) and (any(judging) or not judging or "flag_masks" in flag.attrs)


def _clocks(dataset: xr.Dataset, data: list[Any]) -> dict[Any, list[Any]]:
    """Each variable of times that has measurements of its own dimensions, and these."""
    clocks: dict[frozenset[Any], Any] = {}
    for name, one in dataset.variables.items():
        if (one.ndim == 1 and is_time(dataset, name)) or (one.ndim == 2 and netcdf.is_dated(one)):
            clocks.setdefault(frozenset(one.dims), name)
    timed: dict[Any, list[Any]] = {clock: [] for clock in clocks.values()}
    for name in data:
        if frozenset(dataset[name].dims) in clocks and name not in timed:
            timed[clocks[frozenset(dataset[name].dims)]].append(name)
    return {clock: measurements for clock, measurements in timed.items() if measurements}


def _declared_time(dataset: xr.Dataset) -> Any:
    """The one variable that the file calls its time axis, or None."""
    axes = {name: one.attrs for name, one in dataset.variables.items() if one.ndim == 1 and one.size > 1}
    stated = [one for one in axes if axes[one].get("axis") == "T" or axes[one].get("standard_name") == "time"]
    coordinates = [name for name in stated or axes if name in dataset.dims and is_time(dataset, name)]
    return next((some[0] for some in (coordinates, stated) if len(some) == 1), None)


def _stations(dataset: xr.Dataset, clock: Any) -> tuple[Array, Any] | None:
    """The station of each of a clock's times and the dimension of the stations, in a padded or a ragged array."""
    time = dataset.variables[clock]
    if time.ndim == 2:
        holders = [name for name in along(dataset, *time.dims) if "cf_role" in dataset[name].attrs]
        dim = dataset[holders[0]].dims[0] if holders else min(time.dims, key=lambda dim: time.sizes[dim])
        return np.indices(time.shape)[time.dims.index(dim)].ravel(), dim
    for name, variable in dataset.variables.items():
        if variable.attrs.get("sample_dimension") == time.dims[0]:
            counts = np.nan_to_num(variable.values).astype(int).ravel()
            if counts.min(initial=0) < 0 or counts.sum() > time.size:
                raise InputError(f"{listed([name])} counts {counts.sum():,} values, of only {time.size:,}.")
            owners = np.searchsorted(np.cumsum(counts), np.arange(time.size), side="right")
            return owners, variable.dims[0] if variable.ndim else None
        if variable.dims == time.dims and variable.attrs.get("instance_dimension") in dataset.dims:
            return variable.values, variable.attrs["instance_dimension"]
    return None


class _Reader:
    """One method for each form of Dataset. `data` are the variables that may be measurements."""

    def __init__(self, dataset: xr.Dataset, layout: Layout, log: Log) -> None:
        self.dataset, self.layout, self.log, self.screen = dataset, layout, log, flags.Screen(layout)
        self.ancillary = {other for name in dataset.variables for other in _ancillaries(dataset, name)}
        beside = flags.beside(list(dataset.data_vars))
        self.beside = {flag: of for flag, of in beside.items() if not _is_measured(dataset[flag])}
        called = names.matching(names.QUALITY, netcdf.numeric_variables(dataset))
        self.overall = [one for one in called if one not in self.ancillary and _is_of_quality(dataset[one])]
        if layout.qc is not None:
            self.overall = list(filter(None, [names.quality(list(dataset.data_vars), layout)]))

    def judges(self, name: Any) -> list[Any]:
        """The flags of a variable, or the one that sums them up; and the flag of all that have its dimensions."""
        dataset, dims = self.dataset, set(self.dataset[name].dims)
        overall = [flag for flag in self.overall if set(dataset[flag].dims) == dims and flag != name]
        if self.layout.qc is not None:
            if overall != self.overall:
                raise InputError(f"--qc: {listed([*self.overall, name])} have different dimensions.")
            return overall
        own = [flag for flag in _ancillaries(dataset, name) if _is_of_quality(dataset[flag])]
        own = own or [flag for flag, of in self.beside.items() if of == name]
        sums = [one for one in own if re.search(_SUMMARY, f"{one} {dataset[one].attrs.get('standard_name')}")]
        own = [one for one in sums or own if set(dataset[one].dims) <= dims and not one.endswith("_tests")]
        return [*own, names.quality(overall, self.layout)] if overall else own

    def rejected(self, values: Array, name: Any) -> Array:
        """Where the `values` of a flag are bad, by its flag_meanings."""
        attrs, good = self.dataset[name].attrs, []
        stated = attrs.get("flag_values", attrs.get("flag_masks", []))
        numbers = re.findall(r"\w+", stated) if isinstance(stated, str) else np.ravel(stated).tolist()
        for number, meaning in zip(numbers, _meanings(self.dataset[name]), strict=False):
            if re.search(f"{_GOOD}|{_UNJUDGED}", meaning) and not re.search(_BAD, meaning):
                good.append(str(number))
        if "flag_masks" in attrs and "flag_values" not in attrs and self.layout.accept is None:
            faults = sum(int(number) for number in numbers if str(number) not in good)
            return self.screen.rejected(np.nan_to_num(values).astype(np.int64) & faults, name, ["0"])
        good = [*good, ""] if good else flags.usually_good(values, name, name in self.overall)
        return self.screen.rejected(values, name, good)

    def screened(self, name: Any, read: Callable[[xr.Variable], Array]) -> Array:
        """`read` a variable, with NaN outside its valid range and where its flags reject it."""
        variable = self.dataset.variables[name]
        values = read(variable)
        bad = _out_of_range(values, variable)
        for flag in self.judges(name):
            bad = bad | self.rejected(read(self.dataset.variables[flag].set_dims(variable.sizes)), flag)
        return np.where(bad, np.nan, values) if np.any(bad) else values

    def from_columns(self, data: list[Any]) -> Series:
        """Variables along one dimension are a table."""
        dataset, layout, vectors = self.dataset, self.layout, netcdf.table_columns(self.dataset, data)
        clocks = [name for name in vectors if is_time(dataset, name) and str(name).lower() != "t"]
        keys = [*dataset.dims, *(names.items(layout.time) or clocks), *names.matching(names.CHANNEL, vectors)]
        keys += [name for name in vectors if dataset[name].dtype.kind not in "iuf" or name == layout.channel]
        columns = {}
        for name, column in vectors.items():
            if name in keys and name not in [*self.beside, *self.overall]:
                columns[name] = column
            elif name in data and name not in clocks:
                columns[name] = self.screened(name, lambda variable: variable.values)
        layout = replace(layout, qc="none", time=layout.time or (clocks if len(clocks) == 1 else None))
        return roles.from_table(netcdf.as_table(dataset, columns, layout, self.log, 1), self.log)

    def from_grid(self, source: Any, choice: Layout) -> Series:
        """The channels of one variable that a `choice` leaves."""
        dataset, grid = self.dataset, Grid(self.dataset, [source], self.layout)
        (length, width), across = grid.shape, grid.channel_dims
        if choice.channels is None or len(across) > 1:
            check_size(length, width)
        labels, named = grid.labels()
        picked = series.chosen(labels, choice)
        check_size(length, len(picked))
        columns = slice(None) if picked == list(range(width)) else picked
        if len(across) == 1:  # only the chosen channels are read from the disk
            values = self.screened(source, lambda variable: grid.matrix(variable.isel({across[0]: columns})))
        else:
            values = self.screened(source, lambda variable: grid.matrix(variable)[:, columns])
        channels = f"channels along {listed(across)}, " if across else ""
        spacing = "taken as evenly spaced" if grid.clock is None else f"from {listed([grid.clock])}"
        was_read(self.log, f"{source!r}: {channels}times along {listed(grid.down)}, {spacing}")
        rows = pd.RangeIndex(length, name="position")
        whole = series.from_wide(grid.times(), [labels[i] for i in picked], values, rows, self.log)
        spanning = [name for name, one in dataset.variables.items() if list(one.dims) == across]
        placing = names.axes([name for name in spanning if dataset[name].dtype.kind in "iuf"])
        axes = {axis: dataset[name].values.ravel() for axis, name in placing.items()}
        units = dict.fromkeys(whole.channels, unit_of(dataset[source]))
        return replace(whole, named=named, units=units, places=pd.DataFrame(axes, labels) if axes else None)

    def from_grids(self, data: list[Any]) -> Series:
        """All the measurements of a file that follows CF or is of one place. Of any other, only the observations."""
        dataset, layout = self.dataset, self.layout
        grids = [name for name in data if dataset[name].ndim > 1]
        vectors = along(dataset, *Grid(dataset, grids[:1], layout).down)
        beside = [n for n in data if n in vectors and not (is_time(dataset, n) or _is_flag(dataset[n]))]
        follows_cf = "CF" in str(dataset.attrs.get("Conventions")) or "featureType" in dataset.attrs
        takes_all = follows_cf or all(dataset[name].squeeze().ndim == 1 for name in grids)
        if layout.value or not takes_all or len(grids) < 2 or names.matching(names.OBSERVED, grids):
            if beside:
                left_out(self.log, f"{listed(beside)} with fewer dimensions (see --value)")
            return self.from_grid(names.sources("value", grids, layout)[0], layout)
        parts = []
        for name in grids + beside:
            part = self.from_grid(name, Layout())
            labels = [f"{label} {name}" for label in part.channels] if len(part.channels) > 1 else [name]
            parts.append(series.relabelled(part, labels, unit_of(dataset[name])))
        return series.joined(parts, layout)

    def by_station(self, clock: Any, data: list[Any], one_quantity: bool) -> Iterator[Series]:
        """The `data` on a clock, as a series for each station. A group without stations is one itself."""
        dataset, time = self.dataset, self.dataset.variables[clock]
        check_size(time.size, len(data))
        seconds, dated = dates.seconds(time.values.ravel(), unit_of(time))
        columns = [self.screened(name, lambda one: one.transpose(*time.dims).values.ravel()) for name in data]
        values, units = np.column_stack(columns), [unit_of(dataset[name]) for name in data]
        owners, dim = _stations(dataset, clock) or (np.zeros(time.size), None)
        stations = [str(clock).rpartition("/")[0]]
        if dim is not None:
            stations = netcdf.labels_along(dataset, dim, self.layout) or list(range(dataset.sizes[dim]))
        for k, station in enumerate(stations):
            rows = pd.Index(np.flatnonzero((owners == k) & np.isfinite(seconds)), name="position")
            labels = [f"{station} {str(name).rpartition('/')[2]}".strip() for name in data]
            labels = [station] if one_quantity and station != "" else labels
            times = pd.Index(np.round(1e3 * seconds[rows]).astype("M8[ms]") if dated else seconds[rows])
            part = series.from_wide(times, labels, values[rows], rows, self.log)
            yield replace(part, units=dict(zip(labels, units, strict=True)))

    def from_stations(self, timed: dict[Any, list[Any]]) -> Series:
        """Stations that each have their own times. `timed` has the measurements on each clock."""
        one_quantity = len({str(name).rpartition("/")[2] for data in timed.values() for name in data}) == 1
        parts = [part for clock, data in timed.items() for part in self.by_station(clock, data, one_quantity)]
        if len({part.times.dtype.kind for part in parts}) > 1:
            raise InputError(f"only some of {listed(timed)} are dates. Choose a variable with --value.")
        was_read(self.log, f"{len(parts):,} stations or groups, each at its own times")
        return series.joined(parts, self.layout)

    def read(self, data: list[Any]) -> Series:
        """Choose among the forms. A declared time axis leaves out what is not on it."""
        dataset, layout = self.dataset, self.layout
        measured = data[:1] if layout.value else [name for name in data if not _is_flag(dataset[name])]
        timed = _clocks(dataset, measured) if layout.time is None else {}
        if len(timed) > 1 or any(_stations(dataset, clock) for clock in timed):
            return self.from_stations(timed)
        clock = _declared_time(dataset) if layout.time is None else None
        others = [name for name in data if name != clock]
        on_axis = [name for name in others if clock and dataset[clock].dims[0] in dataset[name].dims]
        if on_axis:
            data, self.layout = on_axis, replace(layout, time=str(clock))
            off_axis = sorted(set(others) - set(on_axis))
            if off_axis:
                left_out(self.log, f"{listed(off_axis)} as not on the time axis {clock!r}")
        is_gridded = any(dataset[name].ndim > 1 for name in data)
        return self.from_grids(data) if is_gridded else self.from_columns(data)


def from_dataset(dataset: xr.Dataset, layout: Layout, log: Log) -> Series:
    reader, numeric = _Reader(dataset, layout, log), netcdf.numeric_variables(dataset)
    numeric = [name for name in numeric if dataset[name].size] or numeric
    others = {*reader.ancillary, *reader.beside, *reader.overall}
    others |= {name for name in numeric if _is_auxiliary(dataset[name].attrs)}
    flagging = {name for name in numeric if dataset[name].ndim > 1 and _is_flag(dataset[name])}
    asked, data = {name.casefold() for name in names.items(layout.channels)}, numeric
    for unwanted in (others, flagging):  # unless nothing is left: a lone air_quality is measured
        data = [name for name in data if name not in unwanted or str(name).casefold() in asked] or data
    if layout.value is not None:
        value = names.find(layout.value, numeric, "value")
        alike = [name for name in data if name != value and dataset[name].ndim == dataset[value].ndim]
        data, reader.layout = [value, *alike], replace(layout, value=value)
    elif data != numeric:
        left_out(log, f"{listed(one for one in numeric if one not in data)} as no measurement")
    observed = reader.read(data)
    reader.screen.tell(log)
    return observed
