"""GSI's diagnostics. A cycle is two files: `ges` has the background's departures, and `anl` the analysis'."""

import re
from functools import partial

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.conditions import Plan
from obscov.departures.readers import common
from obscov.departures.readers.common import Channel, Departures, Flag, Variables
from obscov.errors import InputError, Log
from obscov.io.names import find
from obscov.io.table import numbered

NAME = "GSI's diagnostics"
DEPARTURE, WIND = "Obs_Minus_Forecast_adjusted", "u_Obs_Minus_Forecast_adjusted"
FILL, LARGEST = -999999, 0.999e9  # GSI declares no fills. They are the first, and values beyond the second.
NO_WEIGHT = 1e-6  # a conventional observation whose inverse error is no larger has no weight
# The two files have their rows in one order if places and times agree, and this share of the levels to within NEAR.
# The pressures of surface stations and of some winds follow the model.
SAME_LEVELS, NEAR = 0.85, 0.005
_PLACE_AND_TIME = ("Latitude", "Longitude", "Time", "Obs_Time")
_MONITORED = "are of channels that are not assimilated (use_flag)"
_UNITS = {"t": "K", "u": "m/s", "v": "m/s", "ps": "hPa", "sst": "K"}


def recognises(file: Variables) -> bool:
    return any(re.fullmatch(rf"(u_)?{DEPARTURE}(_ges)?", name) for name in file)


def _shape(file: Variables) -> tuple[int, ...]:
    return file[WIND if WIND in file else DEPARTURE].shape


def _outer_loop(file: Variables) -> float:
    return float(file.attribute("Outer_Loop_Iteration") or 0)


def _half(table: Variables, own: str, other: str) -> Variables:
    """One file's part of a table that holds both, in columns that end in _ges and _anl."""
    return Variables({name.removesuffix(own): one for name, one in table.items() if not name.endswith(other)})


def _described(file: Variables) -> str:
    """The cycle, and the instrument or else the kind of observation."""
    kind = file.attribute("Satellite_Sensor")
    if not kind and "Observation_Class" in file:
        kind = "".join(file["Observation_Class"].array[:1])
    return f"{file.attribute('date_time')} {kind}".strip()


def _partner_rows(ges: Variables, anl: Variables) -> Array | None:
    """The row of `anl` for each row of `ges`, or -1. None if they have the same order."""
    both = ges.keys() & anl.keys()
    names = [name for name in (*_PLACE_AND_TIME, "Observation_Type", "Channel_Index") if name in both]
    levels = [name for name in ("Pressure", "Reference_Pressure", "Height") if name in both]
    if not names:
        raise InputError("has no Latitude and Longitude, by which its rows are paired with the other file's.")
    if all(np.array_equal(ges[name].array, anl[name].array, equal_nan=True) for name in names):
        close = (np.isclose(ges[name].array, anl[name].array, NEAR, equal_nan=True) for name in levels)
        if all(same.mean() > SAME_LEVELS for same in close if len(same)):
            return None
    partners, free = np.full(ges[names[0]].shape, -1), np.ones(anl[names[0]].shape, bool)
    for keys in [*([*names, level] for level in levels), names]:
        left, right = np.flatnonzero(partners < 0), np.flatnonzero(free)
        codes = numbered(*(np.append(ges[key].array[left], anl[key].array[right]) for key in keys))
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


def _arranged(file: Variables, partners: Array | None, width: int) -> Variables:
    """The variables that have a value in each row, with NaN for fills, and `width` of their rows made one."""

    def arrange(values: Array) -> Array:
        ordered = values if partners is None else values[partners]
        return common.without_fills(ordered, LARGEST, [FILL]).reshape(-1, width)

    return Variables({name: one.changed(arrange) for name, one in file.items() if one.shape == _shape(file)})


def _departures(files: list[Variables], plan: Plan, channels: list[Channel], channel: Array) -> Departures:
    """Read what all kinds of observation have. Where the rows hold all `channels` in turn, those become one row."""
    start, partners = files[0].cycle(), _partner_rows(*files) if len(files) > 1 else None
    is_radiance, fields = "Channel_Index" in files[0], []
    width = channel.shape[1] if is_radiance else 1
    files = [_arranged(file, order, width) for file, order in zip(files, (None, partners), strict=False)]
    for role, file in zip(plan.roles, files, strict=False):
        name = str(getattr(plan.options, role) or plan.options.omb or DEPARTURE)
        names = [part + re.sub("^[uv]_", "", name) for part in ("u_", "v_")] if WIND in file else [name]
        parts = [file[find(name, list(file), role)].array for name in names]
        fields.append(parts[0] if len(parts) == 1 else np.hstack(parts))
    if partners is not None:
        fields[-1] = np.where(partners.reshape(-1, width) >= 0, fields[-1], np.nan)
    ges, cycles, hours = files[0], np.full(len(fields[0]), start), files[0].first("Time", "Obs_Time")
    times = cycles + 3600 * (ges[hours].array[:, 0].astype(float) if hours else 0)
    if "Pressure" in ges:
        ges["Pressure"].unit = "hPa"
    cycle = Departures(NAME, channels, channel, fields, times, dated=bool(start), cycles=cycles)
    cycle.columns = common.with_surface(common.with_usual_names(ges))
    cycle.places = common.places_in(cycle.columns)
    flag, good, least = ("QC_Flag", 0, 0) if is_radiance else ("Analysis_Use_Flag", 1, NO_WEIGHT)
    cycle.flags = [Flag(flag, good, file[flag].array) for file in files if flag in file]
    inverse_error = ges.first("Errinv_Final", "Inverse_Observation_Error")
    if inverse_error:
        weighted = [file[inverse_error].array > least for file in files if inverse_error in file]
        cycle.rules[f"have no weight ({inverse_error})"] = np.all(weighted, axis=0)
        with np.errstate(divide="ignore", over="ignore"):
            cycle.assumed = 1 / ges[inverse_error].array
    return cycle


def _by_channel(file: Variables, name: str) -> Array:
    """A value for each channel. A netCDF file has just that, and a table repeats it in each row."""
    if file[name].shape != file["Channel_Index"].shape or "date_time" in file.attrs:
        return file[name].array
    index = file["Channel_Index"].array.astype(int) - 1
    values = np.zeros(index.max() + 1, int)
    values[index] = file[name].array
    return values


def _radiances(files: list[Variables], plan: Plan, log: Log) -> Departures:
    ges, index = files[0], files[0]["Channel_Index"].array.astype(int) - 1
    numbers = _by_channel(ges, "sensor_chan") if "sensor_chan" in ges else np.arange(index.max() + 1) + 1
    p, keys = len(numbers), [ges[name].array for name in _PLACE_AND_TIME if name in ges]
    if len(index) and not 0 <= index.min() <= index.max() < p:
        raise InputError(f"Channel_Index lies outside the table of {p} channels. The file is damaged.")
    # Usually each place has all channels in turn, and then makes one row.
    in_turn = len(index) % p == 0 and (index.reshape(-1, p) == np.arange(p)).all()
    in_turn = in_turn and all(np.array_equal(key[::p], key[p - 1 :: p]) for key in keys)
    channel = np.arange(p)[None] if in_turn else index[:, None]
    instrument, _, satellite = (ges.attribute("Satellite_Sensor") or "radiance").partition("_")
    cycle = _departures(files, plan, [Channel(int(number), instrument) for number in numbers], channel)
    cycle.reports = None if in_turn else common.reports_of(index, *keys)
    active = [_by_channel(file, "use_flag")[channel] >= 1 for file in files if "use_flag" in file]
    cycle.rules = {_MONITORED: np.all(active, axis=0)} | cycle.rules
    if active:
        monitored = np.unique(channel[~cycle.rules[_MONITORED]])
        cycle.stated["monitored"] = [str(cycle.channels[i].label) for i in monitored]
    if ges.attribute("Observation_type") == "aod":
        cycle.stated["simulated"] = ["aerosolOpticalDepth"]
    by_channel = [name for name in ges if ges[name].shape == (p,)]
    cycle.columns |= {name: ges[name].changed(np.take, channel).read for name in by_channel}
    cycle.columns["satellite"] = partial(np.array, [[satellite]], object)
    cycle.platforms = (satellite,) if satellite else ()
    cycle.instrument_channels = p if "date_time" in ges.attrs else 0  # a table shows only those that it holds
    if "sensor_chan" not in ges:
        log.warnings.append("There is no sensor_chan, so the labels are Channel_Index, not channel numbers.")
        cycle.codes = dict.fromkeys(cycle.channels, "GSI's Channel_Index")
    return cycle


def _conventional(files: list[Variables], plan: Plan) -> Departures:
    ges, units = files[0], {}
    components = ["u", "v"] if WIND in ges else [""]  # a row of winds holds both
    names = ("Observation_Class", "Observation_Type")
    classes, types = (ges[name].array if name in ges else np.full(_shape(ges), "") for name in names)
    codes, first = common.kinds_of(classes, types)
    for component in components:
        for i in first:
            variable = component or classes[i]
            label = f"{variable} {common.label_of(types[i])}".strip() or "ozone"
            units[Channel(label)] = _UNITS.get(variable, "")
    cycle = _departures(files, plan, list(units), codes[:, None] + len(first) * np.arange(len(components)))
    cycle.units, cycle.codes = units, dict.fromkeys(units, "GSI's variables and types")
    return cycle


def read(files: list[Variables], plan: Plan, log: Log) -> Departures:
    if len(files) == 1 and files[0].first(f"{DEPARTURE}_anl", f"{WIND}_anl"):
        files = [_half(files[0], "_ges", "_anl"), _half(files[0], "_anl", "_ges")]
    files = sorted(files, key=_outer_loop)
    if len(files) == 1 and plan.analysis:
        raise common.no_analysis(
            "is one of the two GSI files of a cycle, and the other was not found. Give both, under names that "
            "differ only in ges and anl."
        )
    if len(files) == 1 and _outer_loop(files[0]) > 1:
        log.doubt(None, "This file is of a later outer loop, so its departures are not the background's.")
    ges, anl = _described(files[0]), _described(files[-1])
    if ges != anl:
        raise InputError(f"is not of the same cycle and kind as its anl file: {ges} and {anl}.")
    return _radiances(files, plan, log) if "Channel_Index" in files[0] else _conventional(files, plan)
