"""JEDI's IODA files: groups that repeat the names of the observed variables."""

import re
from functools import partial

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import LONGEST_CYCLE, Channel, Departures, Flag
from obscov.departures.readers import common
from obscov.departures.readers.variables import Variables, packed_time
from obscov.errors import InputError
from obscov.io.dates import seconds
from obscov.io.limits import check_size
from obscov.io.names import find
from obscov.log import Log, listed, natural

NAME = "JEDI's IODA"
_FRACTIONS = {
    "sea": "(water|sea)_area_fraction",
    "land": "land_area_fraction",
    "ice": "ice_area_fraction|sea_ice_(area_)?fraction",
    "snow": "surface_snow_area_fraction|snow_cover_fraction",
}
# The groups of a file that was converted from GSI, and those that they stand for.
_CONVERTED = {"GsiHofXBc": "hofx", "GsiEffectiveQC": "EffectiveQC", "GsiFinalObsError": "EffectiveError"}


def _grouped(name: str) -> str:
    """Turn a name of the first layout, such as air_temperature@ombg, into group/name."""
    return "/".join(name.split("@")[::-1])


def _groups(file: Variables) -> set[str]:
    return {name.split("/")[0] for name in map(_grouped, file.readers) if "/" in name}


def _as_jedi_reads(file: Variables) -> Variables:
    """Put derived values in place of the observed ones, and GSI's groups in place of JEDI's that are lacking."""
    file, groups = file.renamed(_grouped), _groups(file)
    for name in list(file.readers):
        group, _, variable = name.partition("/")
        lacking = group in _CONVERTED and not _passes(groups, _CONVERTED[group])
        if lacking or group == "DerivedObsValue":
            new = f"{_CONVERTED.get(group, 'ObsValue')}/{variable}"
            file.add(new, file.readers[name], file.shapes[name], file.units[name])
    return file


def recognises(file: Variables) -> bool:
    groups = _groups(file)
    return "_ioda_layout" in file.attrs or "ObsValue" in groups or {"ombg", "MetaData"} <= groups


def _joined(parts: list[Variables]) -> Variables:
    """Join the files of several MPI ranks. A location that an earlier rank holds too is left out."""
    per_row = next(name for name in parts[0].readers if re.match(r"(ObsValue|ombg)/", name))
    parts = [part for part in parts if per_row in part and part.shapes[per_row][0]] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    # The part with most locations shows best which variables have one value for each.
    model = max(parts, key=lambda part: part.shapes[per_row][0])
    along = [
        name
        for name, shape in model.shapes.items()
        if all(part.shapes.get(name, ())[:1] == part.shapes[per_row][:1] for part in parts)
        and "chan" not in name.split("/")[-1].lower()
    ]
    keys = [name for name in along if re.match(r"ObsValue/|MetaData/(lat|lon|date)", name)]
    tables = (np.hstack([part[name].reshape(len(part[name]), -1)[:, :8] for name in keys]) for part in parts)
    hashes = [pd.util.hash_pandas_object(pd.DataFrame(table), index=False).to_numpy() for table in tables]
    rank = np.repeat(np.arange(len(parts)), [len(one) for one in hashes])
    _, first, same = np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)
    kept = rank == rank[first][same]

    def read(name: str) -> Array:
        return np.concatenate([part[name] for part in parts])[kept]

    whole = model.renamed(lambda name: name)
    for name in along:
        whole.add(name, partial(read, name), (int(kept.sum()), *model.shapes[name][1:]), model.units[name])
    return whole


def _passes(groups: set[str], stem: str) -> list[str]:
    """The groups of each pass, in order."""
    return sorted((one for one in groups if re.fullmatch(rf"{stem}\d*", one)), key=natural)


def _modelled(groups: set[str], analysis: bool) -> list[str]:
    """The groups whose mean is the model's value: one, or an ensemble's members."""
    passes = _passes(groups, "hofx")
    if len(passes) > (1 if analysis else 0):
        return passes[-1:] if analysis else passes[:1]
    members = [one for one in groups if re.fullmatch(rf"hofx{int(analysis)}_\d+", one)]
    return sorted(members or groups & {f"hofx_y_mean_xb{int(analysis)}"})


def _sources(groups: set[str], own: str, analysis: bool) -> list[str]:
    """The groups that give a departure: its `own`, or else ObsValue and those whose mean is subtracted from it."""
    if own in groups:
        return ["ObsValue", own] if "hofx" in own.lower() else [own]
    modelled = _modelled(groups, analysis)
    if not modelled and analysis:
        raise common.no_analysis("this IODA file has no group oman, and no hofx of a later pass.")
    if not modelled:
        raise InputError(f"this IODA file has no ombg and no hofx, only {listed(sorted(groups), 12)}.")
    return ["ObsValue", *modelled]


class _Groups:
    """Each group's variables side by side, (location, channel)."""

    def __init__(self, file: Variables, request: common.Request) -> None:
        self.file, layout = file, request.layout
        self.groups = _groups(file)
        self.sources, only = [], set()  # --omb and --oma may name one variable of a group
        for role, own in [("omb", "ombg"), ("oma", "oman")][: 1 + request.analysis]:
            given = getattr(layout, role)
            if given is not None:
                own, _, variable = find(given, [*sorted(self.groups), *file.readers], role).partition("/")
                only |= {variable} - {""}
            self.sources.append(_sources(self.groups, own, analysis=role == "oma"))
        needed = [group for some in self.sources for group in some]
        names = [name.split("/", 1)[1] for name in file.readers if name.startswith(f"{needed[0]}/")]
        self.names = [
            name for name in names if all(f"{group}/{name}" in file for group in needed) and only <= {name}
        ]
        if not self.names:
            raise InputError(f"the groups {listed(needed)} have no variable in common.")
        self.shapes = [file.shapes[f"{needed[0]}/{name}"] for name in self.names]
        self.rows = self.shapes[0][0]
        self.widths = [int(np.prod(shape[1:])) for shape in self.shapes]
        check_size(self.rows, 1)

    def read(self, group: str, absent: float = np.nan) -> Array:
        parts = [
            self.file[f"{group}/{name}"].reshape(self.rows, width)
            if f"{group}/{name}" in self.file
            else np.full((self.rows, width), absent, np.float32)
            for name, width in zip(self.names, self.widths, strict=True)
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def departure(self, k: int) -> Array:
        """O-B for `k` 0, and O-A for 1."""
        first, *modelled = self.sources[k]
        values = self.read(first)
        if modelled:
            return values - sum(map(self.read, modelled)) / len(modelled)
        # Until September 2022, OOPS wrote H(x) less the observation.
        passes = _passes(self.groups, "hofx")
        if "nlocs" in self.file and "ObsValue" in self.groups and len(passes) > k:
            agreement = np.nanmean(np.sign(values * (self.read("ObsValue") - self.read(passes[-k]))))
            return -values if agreement < -0.5 else values
        return values

    def channels(self) -> dict[Channel, str]:
        """The channels, and the unit of each."""
        file, channels = self.file, dict[Channel, str]()
        table = file.first("Channel", "nchans", "MetaData/sensorChannelNumber", "MetaData/sensor_channel")
        sensor = str(file.attrs.get("sensor", "")).split("_")[0] or "radiance"
        for name, shape, width in zip(self.names, self.shapes, self.widths, strict=True):
            units = [file.units[f"{source[-1]}/{name}"] for source in self.sources]
            unit = common.common_unit(units[0], units[-1]) or file.units.get(f"ObsValue/{name}", "")
            flat = re.fullmatch(r"(brightness_?temperature|radiance)_(\d+)", name, re.I)
            if len(shape) > 1:
                numbers = file[table].ravel()[:width] if table and len(shape) == 2 else range(1, width + 1)
                instrument = name if sum(len(one) > 1 for one in self.shapes) > 1 else sensor
                channels |= {Channel(common.label_of(number), instrument): unit for number in numbers}
            elif flat:
                channels[Channel(int(flat[2]), sensor)] = unit
            else:
                channels[Channel(name)] = unit
        if len(channels) != sum(self.widths):
            raise InputError(f"{table} does not give each of the {sum(self.widths)} channels its own number.")
        return channels


def _times(file: Variables, rows: int) -> tuple[Array, bool]:
    """The times of the rows, and whether they are dates."""
    name = file.first("MetaData/dateTime", "MetaData/datetime")
    if name:
        return seconds(file[name], file.units[name] or "seconds since 1970-01-01")
    if "MetaData/time" in file and "date_time" in file.attrs:
        date, hour = divmod(int(np.ravel(file.attrs["date_time"])[0]), 100)
        return packed_time(np.array([date]), hour * 10_000) + 3600.0 * file["MetaData/time"], True
    return np.zeros(rows), False


def _columns(groups: _Groups) -> common.Columns:
    file, rows, width = groups.file, groups.rows, sum(groups.widths)

    def shaped(name: str, shape: tuple[int, ...]) -> Array:
        return file[name].reshape(shape)

    columns: common.Columns = {}
    for name in sorted(file.readers, key=lambda name: not name.startswith("MetaData/")):
        if file.shapes[name] == (width,) and (rows != width or "chan" in name.lower()):
            columns[name] = partial(shaped, name, (1, width))
        elif file.shapes[name] in ((rows,), (rows, width)):
            columns[name] = partial(shaped, name, (*file.shapes[name], 1)[:2])
    described = {name: read for name, read in columns.items() if name.startswith("MetaData/")}
    shares = {
        surface: read
        for surface, pattern in _FRACTIONS.items()
        for name, read in described.items()
        if re.fullmatch(pattern, common.base_name(name))
    }
    columns = common.with_usual_names(described, file.units) | columns
    if shares.keys() & {"sea", "land"} or (shares and "surface" not in columns):
        columns["surface"] = lambda: common.surface_of({key: read() for key, read in shares.items()})
    if "ObsType" in groups.groups:
        columns["type"] = partial(groups.read, "ObsType")
    platform = file.attrs.get("platform", file.attrs.get("satellite"))
    if platform:
        columns.setdefault("satellite", partial(np.array, [[str(platform)]], object))
    return columns | {group: partial(groups.read, group) for group in groups.groups - {"MetaData"}}


def read(parts: list[Variables], request: common.Request, log: Log) -> Departures:
    parts = list(map(_as_jedi_reads, parts))
    groups = _Groups(parts[0] if len(parts) == 1 else _joined(parts), request)
    channels, columns = groups.channels(), _columns(groups)
    times, dated = _times(groups.file, groups.rows)
    flags = [Flag(group, (0,), [groups.read(group, 0)]) for group in _passes(groups.groups, "EffectiveQC")]
    if not flags and request.layout.qc is None:
        log.warnings.append(
            "There is no group EffectiveQC, so rejected values may be among those used. See --qc."
        )
    # The last pass only looks at the analysis, which the errors of the one before have made.
    errors = _passes(groups.groups, "EffectiveError")[-2:][:1]
    known, cycles = times[np.isfinite(times)], None
    if dated and len(known) and np.ptp(known) <= LONGEST_CYCLE:
        cycles = np.full(groups.rows, np.round((known.min() + known.max()) / 2 / 3600) * 3600)
    numbers = [one.label for one in channels if one.instrument]
    satellites = pd.unique(columns["satellite"]().ravel()) if numbers and "satellite" in columns else []
    return Departures(
        NAME,
        list(channels),
        np.arange(len(channels))[None],
        groups.departure(0),
        groups.departure(1) if request.analysis else None,
        times,
        dated,
        cycles=cycles,
        places=common.places_in(columns),
        assumed=groups.read(errors[0]) if errors else None,
        flags=flags,
        columns=columns,
        units=channels,
        platforms=tuple(str(common.label_of(one)) for one in satellites if pd.notna(one)),
        stated_cycles=False,
        instrument_channels=len(numbers),
    )
