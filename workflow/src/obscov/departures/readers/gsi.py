"""GSI's netCDF diagnostics. A cycle is two files: `ges` has the background's departures, and `anl` the analysis'."""

import re
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import Channel, Departures, Flag, Rule
from obscov.departures.readers import common
from obscov.departures.readers.variables import Variables, packed_time
from obscov.errors import InputError
from obscov.io.names import find
from obscov.io.table import numbered
from obscov.log import Log
from obscov.options import Layout

NAME = "GSI's diagnostics"
DEPARTURE = "Obs_Minus_Forecast_adjusted"
FILL, LARGEST = -999999, 0.999e9  # GSI declares no fills. They are the first, and values beyond the second.
NO_WEIGHT = 1e-6  # a conventional observation whose inverse error is no larger has no weight
# The two files have their rows in one order if places and times agree, and this share of the levels to within NEAR.
# The pressures of surface stations and of some winds follow the model.
SAME_LEVELS, NEAR = 0.85, 0.005
_PLACE_AND_TIME = ("Latitude", "Longitude", "Time", "Obs_Time")
_FRACTIONS = {
    "sea": "Water_Fraction",
    "land": "Land_Fraction",
    "ice": "Ice_Fraction",
    "snow": "Snow_Fraction",
}
_UNITS = {"t": "K", "u": "m/s", "v": "m/s", "ps": "hPa", "sst": "K"}


def recognises(file: Variables) -> bool:
    return any(re.fullmatch(rf"(u_)?{DEPARTURE}(_ges)?", name) for name in file.readers)


def _halves(table: Variables) -> list[Variables]:
    """Split a table that holds both files, in columns that end in _ges and _anl."""

    def half(own: str, other: str) -> Variables:
        return table.renamed(lambda name: None if name.endswith(other) else name.removesuffix(own))

    has_both = any(name.endswith(f"{DEPARTURE}_anl") for name in table.readers)
    return [half("_ges", "_anl"), half("_anl", "_ges")] if has_both else [table]


def _attribute(file: Variables, name: str) -> str:
    return str(np.ravel(file.attrs.get(name, ""))[0]).strip()


def _outer_loop(file: Variables) -> float:
    return float(_attribute(file, "Outer_Loop_Iteration") or 0)


def _check_partners(ges: Variables, anl: Variables) -> None:
    cycles = [
        f"{_attribute(file, 'date_time')} {_attribute(file, 'Satellite_Sensor')}".strip()
        for file in (ges, anl)
    ]
    if cycles[0] != cycles[1] or (f"u_{DEPARTURE}" in ges) != (f"u_{DEPARTURE}" in anl):
        raise InputError(f"is not of the same cycle and kind as its anl file: {' and '.join(cycles)}.")


def _partner_rows(ges: Variables, anl: Variables) -> Array | None:
    """The row of `anl` for each row of `ges`, or -1. None if they have the same order."""
    names = [
        name
        for name in (*_PLACE_AND_TIME, "Observation_Type", "Channel_Index")
        if name in ges and name in anl
    ]
    levels = [name for name in ("Pressure", "Reference_Pressure", "Height") if name in ges and name in anl]
    if not names:
        raise InputError("has no Latitude and Longitude, by which its rows are paired with the other file's.")
    if all(np.array_equal(ges[name], anl[name], equal_nan=True) for name in names):
        close = (np.isclose(ges[name], anl[name], NEAR, equal_nan=True) for name in levels)
        if all(same.mean() > SAME_LEVELS for same in close if len(same)):
            return None
    partners, free = np.full(len(ges[names[0]]), -1), np.ones(len(anl[names[0]]), bool)
    for keys in [*([*names, level] for level in levels), names]:
        left, right = np.flatnonzero(partners < 0), np.flatnonzero(free)
        codes = numbered(*(np.concatenate([ges[key][left], anl[key][right]]) for key in keys))
        (ours, theirs), size = np.split(codes, [len(left)]), len(codes)
        sought, offered = (some + size * common.occurrences(some) for some in (ours, theirs))
        match = pd.Index(offered).get_indexer(sought)
        if levels and keys[-1] != levels[0]:  # without its pressure, one level of a sounding is like another
            match[(np.bincount(ours, minlength=size) * np.bincount(theirs, minlength=size))[ours] != 1] = -1
        partners[left[match >= 0]] = right[match[match >= 0]]
        free[right[match[match >= 0]]] = False
    if len(partners) and (partners < 0).all():
        raise InputError("has no observation in common with its anl file.")
    return partners


class _Quality(NamedTuple):
    """A value counts if its `flag` is `good`, and its `inverse_error` is above the `least`."""

    flag: str
    good: int
    inverse_error: str
    least: float


class _Files:
    """The variables of a cycle's files, in the order of the first file's rows, and `width` of those to a row."""

    def __init__(self, files: list[Variables], layout: Layout) -> None:
        self.files, self.layout, self.ges, self.width = files, layout, files[0], 1
        self.partners = _partner_rows(*files) if len(files) > 1 else None
        self.components = ["u_", "v_"] if f"u_{DEPARTURE}" in self.ges else []  # a row of winds holds both
        self.rows = self.ges.shapes[f"u_{DEPARTURE}" if self.components else DEPARTURE][0]

    def get(self, name: str, k: int = 0) -> Array:
        """A variable of the `k`th file, with NaN for fills."""
        values = self.files[k][name]
        if values.dtype.kind == "f" and values.size and not FILL < values.min() <= values.max() < LARGEST:
            np.putmask(values, (np.abs(values) >= LARGEST) | (values == FILL), np.nan)
        return (values if k == 0 or self.partners is None else values[self.partners]).reshape(-1, self.width)

    def each(self, name: str) -> list[Array]:
        return [self.get(name, k) for k, file in enumerate(self.files) if name in file]

    def _departure(self, k: int) -> Array:
        name = (self.layout.omb, self.layout.oma)[k] or self.layout.omb or DEPARTURE
        names = [part + re.sub("^[uv]_", "", str(name)) for part in self.components] or [name]
        parts = [self.get(find(name, list(self.files[k].readers), ("omb", "oma")[k]), k) for name in names]
        values = parts[0] if len(parts) == 1 else np.hstack(parts)
        if k and self.partners is not None:
            return np.where(self.partners.reshape(-1, self.width) >= 0, values, np.nan)
        return values

    def departures(self, quality: _Quality, **fields: Any) -> Departures:
        """Add what all files have to the `fields` of one kind of observation."""
        flag, good, inverse_error, least = quality
        ges, omb = self.ges, self._departure(0)
        own = {name: partial(self.get, name) for name, shape in ges.shapes.items() if shape == (self.rows,)}
        columns = common.with_usual_names(own, {"Pressure": "hPa"}) | fields.pop("columns", {})
        date, hour = divmod(int(_attribute(ges, "date_time") or 0), 100)
        cycles = np.broadcast_to(packed_time(np.array([date]), hour * 10_000) if date else 0.0, len(omb))
        offset = ges.first("Time", "Obs_Time")
        if inverse_error in ges:
            weighted = np.logical_and.reduce([values > least for values in self.each(inverse_error)])
            fields.setdefault("rules", []).append(Rule(f"have no weight ({inverse_error})", weighted))
            with np.errstate(divide="ignore", over="ignore"):
                fields["assumed"] = 1 / self.get(inverse_error)
        return Departures(
            form=NAME,
            omb=omb,
            oma=self._departure(1) if len(self.files) > 1 else None,
            times=cycles + 3600 * (self.get(offset)[:, 0].astype(float) if offset else 0),
            dated=bool(date),
            cycles=cycles,
            places=common.places_in(columns),
            flags=[Flag(flag, (good,), self.each(flag))] if flag in ges else [],
            columns=columns,
            **fields,
        )


def _by_channel(file: Variables, name: str) -> Array:
    """A value for each channel. A netCDF file has just that, and a table repeats it in each row."""
    if file.shapes[name] != file.shapes["Channel_Index"] or "date_time" in file.attrs:
        return file[name]
    index = file["Channel_Index"].astype(int) - 1
    values = np.zeros(index.max() + 1, int)
    values[index] = file[name]
    return values


def _radiances(files: _Files, log: Log) -> Departures:
    ges, index = files.ges, files.ges["Channel_Index"].astype(int) - 1
    if "sensor_chan" in ges:
        numbers = _by_channel(ges, "sensor_chan")
    else:
        numbers = np.arange(index.max() + 1) + 1
        log.warnings.append(
            "There is no sensor_chan, so the labels are Channel_Index, and not channel numbers."
        )
    p, keys = len(numbers), [ges[name] for name in _PLACE_AND_TIME if name in ges]
    if len(index) and not 0 <= index.min() <= index.max() < p:
        raise InputError(f"Channel_Index lies outside the table of {p} channels. The file is damaged.")
    in_turn = files.rows % p == 0 and (index.reshape(-1, p) == np.arange(p)).all()
    if in_turn and all(np.array_equal(key[::p], key[p - 1 :: p]) for key in keys):
        files.width, channel, reports = p, np.arange(p)[None], None
    else:
        channel, reports = index[:, None], common.reports_of(index, *keys)
    active = [_by_channel(file, "use_flag")[channel] >= 1 for file in files.files if "use_flag" in file]
    instrument, _, satellite = (_attribute(ges, "Satellite_Sensor") or "radiance").partition("_")
    channels = [Channel(int(number), instrument) for number in numbers]
    columns: common.Columns = {"satellite": partial(np.array, [[satellite]], object)}
    shares = {surface: name for surface, name in _FRACTIONS.items() if name in ges}
    if shares:
        columns["surface"] = lambda: common.surface_of(
            {key: files.get(name)[:, :1] for key, name in shares.items()}
        )
    for name in [name for name, shape in ges.shapes.items() if shape == (p,)]:
        columns[name] = partial(lambda name: ges[name][channel], name)
    unassimilated = "are of channels that are not assimilated (use_flag)"
    return files.departures(
        _Quality("QC_Flag", 0, "Inverse_Observation_Error", 0),
        channels=channels,
        channel=channel,
        reports=reports,
        rules=[Rule(unassimilated, np.all(active, axis=0))] if active else [],
        columns=columns,
        platforms=(satellite,) if satellite else (),
        instrument_channels=p if "date_time" in ges.attrs else 0,  # a table shows only those that it holds
        codes={} if "sensor_chan" in ges else dict.fromkeys(channels, "GSI's Channel_Index"),
    )


def _conventional(files: _Files) -> Departures:
    ges = files.ges
    kinds = {
        kind for file in files.files if "Observation_Class" in file for kind in file["Observation_Class"][:1]
    }
    if len(kinds) > 1:
        raise InputError("holds another kind of observation than its anl file.")
    classes = ges["Observation_Class"] if "Observation_Class" in ges else np.full(files.rows, "")
    types = ges["Observation_Type"] if "Observation_Type" in ges else np.full(files.rows, "")
    codes, components = numbered(classes, types), files.components
    first, units = common.first_rows(codes), {}
    for component in components or [""]:
        for i in first:
            variable = component[:1] or classes[i]
            units[Channel(f"{variable} {common.label_of(types[i])}".strip() or "ozone")] = _UNITS.get(
                variable, ""
            )
    inverse_error = ges.first("Errinv_Final") or "Inverse_Observation_Error"
    return files.departures(
        _Quality("Analysis_Use_Flag", 1, inverse_error, NO_WEIGHT),
        channels=list(units),
        channel=codes[:, None] + len(first) * np.arange(len(components) or 1),
        codes=dict.fromkeys(units, "GSI's variables and types"),
        units=units,
    )


def read(files: list[Variables], request: common.Request, log: Log) -> Departures:
    files = sorted(_halves(files[0]) if len(files) == 1 else files, key=_outer_loop)
    if len(files) > 1:
        _check_partners(*files)
    elif request.analysis:
        raise common.no_analysis(
            "is one of the two GSI files of a cycle, and the other was not found. Give both, under names that "
            "differ only in ges and anl, such as diag_ges.nc4 and diag_anl.nc4."
        )
    elif _outer_loop(files[0]) > 1:
        log.warnings.append(
            f"This file is of outer loop {_outer_loop(files[0]):g}, so its departures are not the background's."
        )
    paired = _Files(files, request.layout)
    return _radiances(paired, log) if "Channel_Index" in files[0] else _conventional(paired)
