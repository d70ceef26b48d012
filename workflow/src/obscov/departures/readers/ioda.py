"""JEDI's IODA files: groups that repeat the names of the observed variables."""

import math
import re
from functools import partial

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.conditions import Plan
from obscov.departures.readers import common
from obscov.departures.readers.common import LONGEST_CYCLE, Channel, Departures, Flag, Variable, Variables
from obscov.errors import InputError, Log, listed
from obscov.io import check_size
from obscov.io.dates import seconds
from obscov.io.names import find, natural

NAME = "JEDI's IODA"
_DEPARTURES = {"omb": "ombg", "oma": "oman"}
# The groups of a file that was converted from GSI, and those that they stand for.
_CONVERTED = {"GsiHofXBc": "hofx", "GsiEffectiveQC": "EffectiveQC", "GsiFinalObsError": "EffectiveError"}


def _grouped(name: str) -> str:
    """Turn a name of the first layout, such as air_temperature@ombg, into group/name."""
    return "/".join(name.split("@")[::-1])


def _groups(file: Variables, pattern: str = ".*") -> list[str]:
    """The groups that fit a pattern, in the order of the passes that end their names."""
    groups = {name.split("/")[0] for name in map(_grouped, file) if "/" in name}
    return sorted((group for group in groups if re.fullmatch(pattern, group)), key=natural)


def recognises(file: Variables) -> bool:
    groups = set(_groups(file))
    return "_ioda_layout" in file.attrs or "ObsValue" in groups or {"ombg", "MetaData"} <= groups


def _as_jedi_reads(file: Variables) -> Variables:
    """Put each derived group's variables in place of the original ones, and GSI's groups in place of lacking ones."""
    stand_ins = {own: group for own, group in _CONVERTED.items() if not _groups(file, rf"{group}\d*")}
    stand_ins |= {own: own.removeprefix("Derived") for own in _groups(file, "Derived.+")}
    file = Variables({_grouped(name): one for name, one in file.items()}, file.attrs)
    for name in list(file):
        group, _, variable = name.partition("/")
        if group in stand_ins:
            file[f"{stand_ins[group]}/{variable}"] = file[name]
    return file


def _joined(parts: list[Variables]) -> Variables:
    """Join the files of several MPI ranks. A location that an earlier rank holds too is left out."""
    per_row = next(name for name in parts[0] if re.match(r"(ObsValue|ombg)/", name))
    parts = [part for part in parts if per_row in part and part[per_row].shape[0]] or parts[:1]
    along = [name for name in parts[0] if "chan" not in name.split("/")[-1].lower()]
    for part in parts:  # only what has a value for each location is joined
        along = [name for name in along if name in part and part[name].shape[:1] == part[per_row].shape[:1]]
    keys = [name for name in along if re.match(r"ObsValue/|MetaData/(lat|lon|date)", name)]
    tables = (np.hstack([part[name].column()[:, :8] for name in keys]) for part in parts)
    hashes = [pd.util.hash_pandas_object(pd.DataFrame(table), index=False).to_numpy() for table in tables]
    rank = np.repeat(np.arange(len(parts)), [len(one) for one in hashes])
    _, first, same = np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)
    kept, whole = rank == rank[first][same], Variables(parts[0], parts[0].attrs)

    def read(name: str) -> Array:
        return np.concatenate([part[name].array for part in parts])[kept]

    for name in along:
        shape = (int(kept.sum()), *whole[name].shape[1:])
        whole[name] = Variable(partial(read, name), shape, whole[name].unit)
    return whole


def _sources(file: Variables, own: str, k: int) -> list[str]:
    """The groups that give O-B (`k` 0) or O-A (1): their `own`, or ObsValue and those whose mean is subtracted."""
    if own in _groups(file):
        return ["ObsValue", own] if "hofx" in own.lower() else [own]
    passes = _groups(file, r"hofx\d*")
    if len(passes) > k:
        return ["ObsValue", passes[-k]]
    ensemble = _groups(file, rf"hofx{k}_\d+") or _groups(file, f"hofx_y_mean_xb{k}")
    if ensemble:
        return ["ObsValue", *ensemble]
    if k:
        raise common.no_analysis("this IODA file has no group oman, and no hofx of a later pass.")
    raise InputError(f"this IODA file has no ombg and no hofx, only {listed(_groups(file), 12)}.")


class _Observed:
    """The variables that have departures. In each group they stand side by side, as (location, channel)."""

    def __init__(self, file: Variables, plan: Plan) -> None:
        self.file, self.sources, self.shapes = file, {}, {}
        self.simulated = set[str]()  # the variables that have channels
        only = set[str]()  # --omb and --oma may name one variable of a group
        for k, role in enumerate(plan.roles):
            given = getattr(plan.options, role)
            chosen = _DEPARTURES[role] if given is None else find(given, [*_groups(file), *file], role)
            own, *variable = chosen.split("/", 1)
            self.sources[role] = _sources(file, own, k)
            only.update(variable)
        needed = [group for groups in self.sources.values() for group in groups]
        for path, one in file.items():
            group, _, name = path.partition("/")
            if group == needed[0] and only <= {name} and all(f"{other}/{name}" in file for other in needed):
                self.shapes[name] = one.shape
        if not self.shapes:
            raise InputError(f"the groups {listed(needed)} have no variable in common.")
        self.rows = next(iter(self.shapes.values()))[0]
        self.widths = {name: math.prod(shape[1:]) for name, shape in self.shapes.items()}
        check_size(self.rows, 1)

    def read(self, group: str, absent: float = np.nan) -> Array:
        parts = []
        for name, width in self.widths.items():
            one, shape = self.file.get(f"{group}/{name}"), (self.rows, width)
            parts.append(one.array.reshape(shape) if one else np.full(shape, absent, np.float32))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def departure(self, role: str) -> Array:
        (first, *modelled), k = self.sources[role], int(role == "oma")
        values, passes = self.read(first), _groups(self.file, r"hofx\d*")
        if modelled:
            return values - sum(map(self.read, modelled)) / len(modelled)
        # Until September 2022, OOPS wrote H(x) less the observation.
        if "nlocs" in self.file and _groups(self.file, "ObsValue") and len(passes) > k:
            agreement = np.nanmean(np.sign(values * (self.read("ObsValue") - self.read(passes[-k]))))
            return -values if agreement < -0.5 else values
        return values

    def channels(self) -> dict[Channel, str]:
        """The channels, and the unit of each."""
        file, channels = self.file, dict[Channel, str]()
        table = file.first("Channel", "nchans", "MetaData/sensorChannelNumber", "MetaData/sensor_channel")
        sensor = file.attribute("sensor").split("_")[0] or "radiance"
        spectra = [name for name, shape in self.shapes.items() if len(shape) > 1]
        for name, width in self.widths.items():
            units = [file[f"{groups[-1]}/{name}"].unit for groups in self.sources.values()]
            observed = file.get(f"ObsValue/{name}")
            unit = common.common_unit(units[0], units[-1]) or (observed.unit if observed else "")
            flat = re.fullmatch(r"(brightness_?temperature|radiance)_(\d+)", name, re.I)
            if name in spectra or flat:
                self.simulated.add(flat[1] if flat else name)
            if name in spectra:
                stated = table and len(self.shapes[name]) == 2
                for number in file[str(table)].array.ravel()[:width] if stated else range(1, width + 1):
                    channels[Channel(common.label_of(number), name if len(spectra) > 1 else sensor)] = unit
            else:
                channels[Channel(int(flat[2]), sensor) if flat else Channel(name)] = unit
        if len(channels) != sum(self.widths.values()):
            raise InputError(f"{table} does not give each channel its own number.")
        return channels

    def columns(self) -> common.Columns:
        """The variables by location or by channel, MetaData's first, and each other group as a whole."""
        file, rows, width, fitting = self.file, self.rows, sum(self.widths.values()), {}
        for name, one in file.items():
            if one.shape == (width,) and (rows != width or "chan" in name.lower()):
                fitting[name] = one.changed(np.reshape, (1, width))
            elif one.shape in ((rows,), (rows, width)):
                fitting[name] = one
        described = {name: one for name, one in fitting.items() if name.startswith("MetaData/")}
        columns = common.with_surface(common.with_usual_names(described))
        columns |= {name: one.column for name, one in fitting.items()}
        columns |= {group: partial(self.read, group) for group in _groups(file) if group != "MetaData"}
        platform = file.attribute("platform") or file.attribute("satellite")
        if platform:
            columns.setdefault("satellite", partial(np.array, [[platform]], object))
        return columns | {"type": columns["ObsType"]} if "ObsType" in columns else columns


def read(parts: list[Variables], plan: Plan, log: Log) -> Departures:
    parts = list(map(_as_jedi_reads, parts))
    file = parts[0] if len(parts) == 1 else _joined(parts)
    observed, clock = _Observed(file, plan), file.first("MetaData/dateTime", "MetaData/datetime")
    times, dated = np.zeros(observed.rows), False
    if clock:
        times, dated = seconds(file[clock].array, file[clock].unit or "seconds since 1970-01-01")
    elif "MetaData/time" in file and file.cycle():
        times, dated = file.cycle() + 3600.0 * file["MetaData/time"].array, True
    units, columns = observed.channels(), observed.columns()
    fields = [observed.departure(role) for role in plan.roles]
    cycle = Departures(NAME, list(units), np.arange(len(units))[None], fields, times, dated, columns)
    cycle.units, cycle.places, known = units, common.places_in(columns), times[np.isfinite(times)]
    if dated and len(known) and np.ptp(known) <= LONGEST_CYCLE:
        middle = np.round((known.min() + known.max()) / 2 / 3600) * 3600
        cycle.cycles, cycle.stated_cycles = np.full(len(times), middle), False
    cycle.flags = [Flag(name, 0, observed.read(name, absent=0)) for name in _groups(file, r"EffectiveQC\d*")]
    if not cycle.flags and plan.options.qc is None:
        log.doubt(None, "There is no EffectiveQC, so rejected values may be among those used. See --qc.")
    # The last pass only looks at the analysis, which the errors of the one before have made.
    errors = _groups(file, r"EffectiveError\d*")[-2:]
    cycle.assumed = observed.read(errors[0]) if errors else None
    cycle.stated["simulated"] = sorted(observed.simulated)
    cycle.instrument_channels = sum(bool(one.instrument) for one in units)
    if cycle.instrument_channels and "satellite" in columns:
        cycle.platforms = tuple(common.labels_of(columns["satellite"]())[1])
    return cycle
