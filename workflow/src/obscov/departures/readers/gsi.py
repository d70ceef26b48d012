"""GSI's netCDF diagnostics. A cycle is two files: `ges` has the background's departures, and `anl` the analysis'."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import Channel, Departures, Flag, Rule
from obscov.departures.readers import common
from obscov.departures.readers.variables import Variables, packed_time
from obscov.errors import InputError
from obscov.io.dart.sequence import numbered
from obscov.io.layout import find
from obscov.log import Log

NAME = "GSI's diagnostics"
DEPARTURE = "Obs_Minus_Forecast_adjusted"
# GSI declares no fills. They are this, and values of 1e9 or more.
FILL, LARGEST = -999999, 0.999e9
# A conventional observation whose inverse error is no larger has no weight.
NO_WEIGHT = 1e-6
# The two files have their rows in one order if places and times agree, and this share of the levels to within NEAR.
# The pressures of surface stations and of some winds follow the model.
SAME_LEVELS, NEAR = 0.85, 0.005
_KEYS = ("Latitude", "Longitude", "Time", "Obs_Time", "Observation_Type", "Channel_Index")
_FRACTIONS = {"sea": "Water", "land": "Land", "ice": "Ice", "snow": "Snow"}
_UNITS = {"t": "K", "u": "m/s", "v": "m/s", "ps": "hPa", "sst": "K"}


class LoneFile(InputError):
    """One file of a cycle's two. The other may be among the rest, under an unusual name."""

    def __init__(self, message: str, cycle: tuple[str, ...] = (), rank: tuple[float, ...] = ()) -> None:
        super().__init__(message)
        self.cycle, self.rank = cycle, rank  # the background's file has the lower rank


def recognises(found: Variables) -> bool:
    return any(re.fullmatch(rf"(u_)?{DEPARTURE}(_ges)?", name) for name in found.readers)


def _halves(found: Variables) -> list[Variables]:
    """A table may hold both files, in columns that end in _ges and _anl."""
    if not any(name.endswith(f"{DEPARTURE}_anl") for name in found.readers):
        return [found]

    def half(own: str, other: str) -> Variables:
        return found.renamed(lambda name: None if name.endswith(other) else name.removesuffix(own))

    return [half("_ges", "_anl"), half("_anl", "_ges")]


def _cycle(found: Variables) -> tuple[str, ...]:
    """What the two files of a cycle have in common."""
    kind = str(found.attrs.get("Satellite_Sensor", "")).strip()
    return str(np.ravel(found.attrs.get("date_time", ""))[0]), kind, str(f"u_{DEPARTURE}" in found)


def _loop(file: Variables) -> int:
    return int(np.ravel(file.attrs.get("Outer_Loop_Iteration", 0))[0])


def _values(found: Variables, name: str) -> Array:
    values = found[name]
    if values.dtype.kind == "f" and values.size and not FILL < values.min() <= values.max() < LARGEST:
        np.putmask(values, (np.abs(values) >= LARGEST) | (values == FILL), np.nan)
    return values


def _lone(file: Variables) -> LoneFile:
    """Of two files of the same outer loop, or of none, the background's has the larger departures."""
    sizes = np.abs(_values(file, file.first(DEPARTURE, f"u_{DEPARTURE}") or DEPARTURE))
    size = float(np.nanmedian(sizes)) if np.isfinite(sizes).any() else 0
    classes = file["Observation_Class"][:1].tolist() if "Observation_Class" in file else []
    error = common.no_analysis(
        "is one of the two GSI files of a cycle, and the other (ges or anl) is missing."
    )
    return LoneFile(str(error), (*_cycle(file), *classes), (_loop(file), -size))


def _partners(ges: Variables, anl: Variables) -> Array | None:
    """The row of `anl` for each of `ges`, or -1. None if they have the same order."""
    names = [name for name in _KEYS if name in ges and name in anl]
    levels = [name for name in ("Pressure", "Reference_Pressure", "Height") if name in ges and name in anl]
    if not names:
        raise InputError("has no Latitude and Longitude, by which its rows are paired with the other file's.")
    if all(np.array_equal(ges[name], anl[name], equal_nan=True) for name in names) and all(
        np.isclose(ges[name], anl[name], NEAR, equal_nan=True).mean() > SAME_LEVELS
        for name in levels
        if len(ges[name])
    ):
        return None
    found, free = np.full(len(ges[names[0]]), -1), np.ones(len(anl[names[0]]), bool)
    for keys in [*([*names, level] for level in levels), names]:
        left, right = np.flatnonzero(found < 0), np.flatnonzero(free)
        ours, theirs = np.split(
            numbered(*(np.concatenate([ges[k][left], anl[k][right]]) for k in keys)), [len(left)]
        )
        size = len(ours) + len(theirs)
        sought, offered = (
            one + size * pd.Series(one).groupby(one).cumcount().to_numpy() for one in (ours, theirs)
        )
        match = pd.Index(offered).get_indexer(sought)
        # Without its pressure, one level of a sounding cannot be told from another.
        if levels and keys[-1] != levels[0]:
            match[(np.bincount(ours, minlength=size) * np.bincount(theirs, minlength=size))[ours] != 1] = -1
        found[left[match >= 0]] = right[match[match >= 0]]
        free[right[match[match >= 0]]] = False
    if len(found) and (found < 0).all():
        raise InputError("has no observation in common with its anl file.")
    return found


class _Pair:
    """The variables of the files, in the rows of the first, and `width` of those to a row."""

    def __init__(self, files: list[Variables]) -> None:
        self.files, self.ges, self.width = files, files[0], 1
        self.partners = _partners(*files) if len(files) > 1 else None
        self.rows = self.ges.shapes[self.ges.first(DEPARTURE, f"u_{DEPARTURE}") or DEPARTURE][0]

    def get(self, name: str, k: int = 0) -> Array:
        values = _values(self.files[k], name)
        return (values if k == 0 or self.partners is None else values[self.partners]).reshape(-1, self.width)

    def both(self, name: str) -> list[Array]:
        return [self.get(name, k) for k, found in enumerate(self.files) if name in found]

    def weighted(self, name: str, least: float) -> list[Rule]:
        found = [np.logical_and.reduce([one > least for one in self.both(name)])] if name in self.ges else []
        return [Rule(f"have no weight ({name})", kept) for kept in found]

    def deviations(self, name: str) -> Array | None:
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / self.get(name) if name in self.ges else None


def _radiances(
    pair: _Pair, departure: Callable[[str, int], Array], whole: Departures, log: Log
) -> Departures:
    ges, index = pair.ges, pair.ges["Channel_Index"].astype(int) - 1

    def by_channel(file: Variables, name: str) -> Array:
        """A table has a value in each row, and a netCDF file one for each channel."""
        if file.shapes[name] != file.shapes["Channel_Index"] or "date_time" in file.attrs:
            return file[name]
        table = np.zeros(index.max() + 1, int)
        table[file["Channel_Index"].astype(int) - 1] = file[name]
        return table

    if "sensor_chan" not in ges:
        log.warnings.append(
            "There is no sensor_chan, so the labels are Channel_Index, and not channel numbers."
        )
    numbers = by_channel(ges, "sensor_chan") if "sensor_chan" in ges else np.arange(index.max() + 1) + 1
    if len(index) and not 0 <= index.min() <= index.max() < len(numbers):
        raise InputError(
            f"Channel_Index lies outside the table of {len(numbers)} channels. The file is damaged."
        )
    keys = [ges[name] for name in _KEYS[:4] if name in ges]
    if (
        pair.rows % len(numbers) == 0
        and (index.reshape(-1, len(numbers)) == np.arange(len(numbers))).all()
        and all(np.array_equal(key[:: len(numbers)], key[len(numbers) - 1 :: len(numbers)]) for key in keys)
    ):
        pair.width, channel, reports = len(numbers), np.arange(len(numbers))[None], None
    else:
        channel, reports = index[:, None], common.reports_of(index, *keys)
    active = [by_channel(file, "use_flag")[channel] >= 1 for file in pair.files if "use_flag" in file]
    instrument, _, satellite = str(ges.attrs.get("Satellite_Sensor", "radiance")).strip().partition("_")
    columns: common.Columns = {"satellite": lambda: np.array([[satellite]], object)}
    if shares := {key: name for key, word in _FRACTIONS.items() if (name := f"{word}_Fraction") in ges}:
        columns["surface"] = lambda: common.surface_of(
            {key: pair.get(name)[:, :1] for key, name in shares.items()}
        )
    for name, shape in ges.shapes.items():
        if shape == (len(numbers),):
            columns[name] = partial(lambda name: ges[name][channel], name)
    rules = []
    if active:
        rules.append(Rule("are of channels that are not assimilated (use_flag)", np.all(active, axis=0)))
    channels = [Channel(int(number), instrument) for number in numbers]
    return replace(
        whole,
        channels=channels,
        channel=channel,
        omb=departure("", 0),
        oma=departure("", 1) if len(pair.files) > 1 else None,
        reports=reports,
        assumed=pair.deviations("Inverse_Observation_Error"),
        flags=[Flag("QC_Flag", (0,), pair.both("QC_Flag"))] if "QC_Flag" in ges else [],
        rules=rules + pair.weighted("Inverse_Observation_Error", 0),
        columns=columns,
        platforms=(satellite,) if satellite else (),
        instrument_channels=len(numbers)
        * ("date_time" in ges.attrs),  # a table shows only those that it holds
        codes={} if "sensor_chan" in ges else dict.fromkeys(channels, "GSI's Channel_Index"),
    )


def _conventional(pair: _Pair, departure: Callable[[str, int], Array], whole: Departures) -> Departures:
    ges, winds = pair.ges, f"u_{DEPARTURE}" in pair.ges
    classes = ges["Observation_Class"] if "Observation_Class" in ges else np.full(pair.rows, "")
    if (
        len(pair.files) > 1
        and "Observation_Class" in pair.files[1]
        and set(classes[:1]) - set(pair.files[1]["Observation_Class"][:1])
    ):
        raise InputError("holds another kind of observation than its anl file.")
    types = ges["Observation_Type"] if "Observation_Type" in ges else np.full(pair.rows, "")
    codes = numbered(classes, types)
    first, parts = np.unique(codes, return_index=True)[1], ["u_", "v_"] if winds else [""]
    names = [(part[:1] or classes[i], common.label_of(types[i])) for part in parts for i in first]
    channels = [Channel(f"{name} {kind}".strip() or "ozone") for name, kind in names]
    inverse = ges.first("Errinv_Final") or "Inverse_Observation_Error"
    flag = "Analysis_Use_Flag"
    return replace(
        whole,
        channels=channels,
        channel=codes[:, None] + len(first) * np.arange(len(parts)),
        omb=np.hstack([departure(part, 0) for part in parts]),
        oma=np.hstack([departure(part, 1) for part in parts]) if len(pair.files) > 1 else None,
        assumed=pair.deviations(inverse),
        flags=[Flag(flag, (1,), pair.both(flag))] if flag in ges else [],
        rules=pair.weighted(inverse, NO_WEIGHT),
        codes=dict.fromkeys(channels, "GSI's variables and types"),
        units={one: _UNITS.get(name, "") for one, (name, _) in zip(channels, names, strict=True)},
    )


def read(files: list[Variables], request: common.Request, log: Log) -> Departures:
    files = _halves(files[0]) if len(files) == 1 else files
    if request.analysis and len(files) == 1:
        raise _lone(files[0])
    if _cycle(files[0]) != _cycle(files[-1]):
        said = " and ".join(" ".join(_cycle(file)[:2]).strip() for file in files)
        raise InputError(f"is not of the same cycle and kind as its anl file: {said}.")
    loops = [_loop(file) for file in files]
    if loops[0] > loops[-1]:
        files = files[::-1]
    if not request.analysis and len(files) == 1 and loops[0] > 1:
        log.warnings.append(
            f"This file is of outer loop {loops[0]}, so its departures are not the background's."
        )
    pair = _Pair(files)

    def departure(part: str, k: int) -> Array:
        given = (request.layout.omb, request.layout.oma)[k] or request.layout.omb or DEPARTURE
        given = re.sub("^[uv]_", "", given) if part else given
        return pair.get(find(part + given, list(files[k].readers), ("omb", "oma")[k]), k)

    none = np.zeros((0, 1))
    whole = Departures(NAME, [], none, none, None, none)
    if "Channel_Index" in pair.ges:
        whole = _radiances(pair, departure, whole, log)
    else:
        whole = _conventional(pair, departure, whole)
    own = {name: partial(pair.get, name) for name, shape in pair.ges.shapes.items() if shape == (pair.rows,)}
    columns = common.with_usual_names(own, {"Pressure": "hPa"}) | whole.columns
    date, hour = divmod(int(_cycle(pair.ges)[0] or 0), 100)
    cycle = packed_time(np.array([date]), hour * 10_000) if date else np.zeros(1)
    offset = pair.ges.first("Time", "Obs_Time")
    paired = [] if pair.partners is None else [pair.partners.reshape(-1, pair.width) >= 0]
    return replace(
        whole,
        times=cycle + 3600.0 * (pair.get(offset)[:, 0].astype(float) if offset else np.zeros(len(whole.omb))),
        dated=bool(date),
        cycles=np.broadcast_to(cycle, len(whole.omb)),
        places=common.places_in(columns),
        oma=np.where(paired[0], whole.oma, np.nan) if paired and whole.oma is not None else whole.oma,
        columns=columns,
    )
