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
from obscov.io.layout import check_size, find
from obscov.log import Log, listed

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
    """The first layout had no groups, and names such as air_temperature@ombg."""
    return "/".join(name.split("@")[::-1])


def _as_jedi_reads(found: Variables) -> Variables:
    """A derived value takes the place of the observed one, and GSI's groups those of JEDI's that are lacking."""
    found = found.renamed(_grouped)
    groups = {name.split("/")[0] for name in found.readers}
    for name in list(found.readers):
        group, _, variable = name.partition("/")
        lacking = group in _CONVERTED and not _numbered(groups, _CONVERTED[group])
        if lacking or group == "DerivedObsValue":
            new = f"{_CONVERTED.get(group, 'ObsValue')}/{variable}"
            found.add(new, found.readers[name], found.shapes[name], found.units[name])
    return found


def recognises(found: Variables) -> bool:
    groups = {name.split("/")[0] for name in map(_grouped, found.readers) if "/" in name}
    return "_ioda_layout" in found.attrs or "ObsValue" in groups or {"ombg", "MetaData"} <= groups


def _joined(parts: list[Variables]) -> Variables:
    """The files of several MPI ranks as one. A location that an earlier rank holds too is left out."""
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
    hashes = [
        pd.util.hash_pandas_object(
            pd.DataFrame(np.hstack([part[name].reshape(len(part[name]), -1)[:, :8] for name in keys])),
            index=False,
        ).to_numpy()
        for part in parts
    ]
    rank = np.repeat(np.arange(len(parts)), [len(one) for one in hashes])
    _, first, same = np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)
    kept = rank == rank[first][same]

    def read(name: str) -> Array:
        return np.concatenate([part[name] for part in parts])[kept]

    whole = model.renamed(lambda name: name)
    for name in along:
        whole.add(name, partial(read, name), (int(kept.sum()), *model.shapes[name][1:]), model.units[name])
    return whole


def _numbered(groups: set[str], stem: str) -> list[str]:
    """The groups of each pass, in order."""
    return sorted(
        (one for one in groups if re.fullmatch(rf"{stem}\d*", one)), key=lambda one: (len(one), one)
    )


def _modelled(groups: set[str], analysis: bool) -> list[str]:
    """The groups whose mean is the model's value: one, or an ensemble's members."""
    passes = _numbered(groups, "hofx")
    if len(passes) > analysis:
        return [passes[-analysis]]
    if members := [one for one in groups if re.fullmatch(rf"hofx{int(analysis)}_\d+", one)]:
        return sorted(members)
    return sorted(groups & {f"hofx_y_mean_xb{int(analysis)}"})


class _Groups:
    """Each group's variables side by side, (location, channel)."""

    def __init__(self, found: Variables, request: common.Request) -> None:
        self.found, layout = found, request.layout
        self.groups = {name.split("/")[0] for name in found.readers if "/" in name}
        # For each departure its own group, or ObsValue and what is subtracted from it.
        self.sources: list[list[str]] = []
        only = set()
        for role, own in [("omb", "ombg"), ("oma", "oman")][: 1 + request.analysis]:
            if (given := getattr(layout, role)) is not None:
                own, _, variable = find(given, [*sorted(self.groups), *found.readers], role).partition("/")
                only |= {variable} - {""}
            if own not in self.groups and not (modelled := _modelled(self.groups, role == "oma")):
                if role == "oma":
                    raise common.no_analysis("this IODA file has no group oman, and no hofx of a later pass.")
                raise InputError(
                    f"this IODA file has no ombg and no hofx, only {listed(sorted(self.groups), 12)}."
                )
            if own not in self.groups:
                self.sources.append(["ObsValue", *modelled])
            else:  # a group of H(x) holds no departures
                self.sources.append(["ObsValue"] * ("hofx" in own.lower()) + [own])
        needed = [group for some in self.sources for group in some]
        names = [name.split("/", 1)[1] for name in found.readers if name.startswith(f"{needed[0]}/")]
        self.names = [
            name for name in names if all(f"{group}/{name}" in found for group in needed) and only <= {name}
        ]
        if not self.names:
            raise InputError(f"the groups {listed(needed)} have no variable in common.")
        self.shapes = [found.shapes[f"{needed[0]}/{name}"] for name in self.names]
        self.rows = self.shapes[0][0]
        self.widths = [int(np.prod(shape[1:])) for shape in self.shapes]
        check_size(self.rows, 1)

    def read(self, group: str, absent: float = np.nan) -> Array:
        parts = [
            self.found[f"{group}/{name}"].reshape(self.rows, width)
            if f"{group}/{name}" in self.found
            else np.full((self.rows, width), absent, np.float32)
            for name, width in zip(self.names, self.widths, strict=True)
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def departure(self, k: int) -> Array:
        first, *modelled = self.sources[k]
        values = self.read(first)
        if modelled:
            return values - sum(map(self.read, modelled)) / len(modelled)
        # Until September 2022, OOPS wrote H(x) less the observation.
        passes = _numbered(self.groups, "hofx") if "nlocs" in self.found and "ObsValue" in self.groups else []
        if (
            len(passes) > k
            and np.nanmean(np.sign(values * (self.read("ObsValue") - self.read(passes[-k])))) < -0.5
        ):
            return -values
        return values

    def channels(self) -> dict[Channel, str]:
        """With their units."""
        found, channels = self.found, dict[Channel, str]()
        table = found.first("Channel", "nchans", "MetaData/sensorChannelNumber", "MetaData/sensor_channel")
        sensor = str(found.attrs.get("sensor", "")).split("_")[0] or "radiance"
        for name, shape, width in zip(self.names, self.shapes, self.widths, strict=True):
            units = [found.units[f"{source[-1]}/{name}"] for source in self.sources]
            unit = common.common_unit(units[0], units[-1]) or found.units.get(f"ObsValue/{name}", "")
            if len(shape) > 1:
                numbers = (
                    found[table].ravel()[:width] if table and len(shape) == 2 else np.arange(1, width + 1)
                )
                instrument = name if sum(len(one) > 1 for one in self.shapes) > 1 else sensor
                channels |= {Channel(common.label_of(number), instrument): unit for number in numbers}
            elif flat := re.fullmatch(r"(brightness_?temperature|radiance)_(\d+)", name, re.I):
                channels[Channel(int(flat[2]), sensor)] = unit
            else:
                channels[Channel(name)] = unit
        if len(channels) != sum(self.widths):
            raise InputError(f"{table} does not give each of the {sum(self.widths)} channels its own number.")
        return channels


def _times(found: Variables, rows: int) -> tuple[Array, bool]:
    if name := found.first("MetaData/dateTime", "MetaData/datetime"):
        return seconds(found[name], found.units[name] or "seconds since 1970-01-01")
    if "MetaData/time" in found and "date_time" in found.attrs:
        date, hour = divmod(int(np.ravel(found.attrs["date_time"])[0]), 100)
        return packed_time(np.array([date]), hour * 10_000) + 3600.0 * found["MetaData/time"], True
    return np.zeros(rows), False


def _columns(groups: _Groups) -> common.Columns:
    found, rows, width = groups.found, groups.rows, sum(groups.widths)

    def shaped(name: str, shape: tuple[int, int]) -> Array:
        return found[name].reshape(shape)

    columns: common.Columns = {}
    for name in sorted(found.readers, key=lambda name: not name.startswith("MetaData/")):
        by_channel = found.shapes[name] == (width,) and (rows != width or "chan" in name.lower())
        shape = (
            (1, width)
            if by_channel
            else {(rows,): (rows, 1), (rows, width): (rows, width)}.get(found.shapes[name])
        )
        if shape:
            columns[name] = partial(shaped, name, shape)
    described = {name: read for name, read in columns.items() if name.startswith("MetaData/")}
    shares = {
        surface: read
        for surface, pattern in _FRACTIONS.items()
        for name, read in described.items()
        if re.fullmatch(pattern, common.base_name(name))
    }
    columns = common.with_usual_names(described, found.units) | columns
    if shares.keys() & {"sea", "land"} or (shares and "surface" not in columns):
        columns["surface"] = lambda: common.surface_of({key: read() for key, read in shares.items()})
    if "ObsType" in groups.groups:
        columns["type"] = partial(groups.read, "ObsType")
    if platform := found.attrs.get("platform", found.attrs.get("satellite")):
        columns.setdefault("satellite", lambda: np.array([[str(platform)]], object))
    return columns | {group: partial(groups.read, group) for group in groups.groups - {"MetaData"}}


def read(parts: list[Variables], request: common.Request, log: Log) -> Departures:
    parts = list(map(_as_jedi_reads, parts))
    groups = _Groups(parts[0] if len(parts) == 1 else _joined(parts), request)
    channels, columns = groups.channels(), _columns(groups)
    times, dated = _times(groups.found, groups.rows)
    flags = [Flag(group, (0,), [groups.read(group, 0)]) for group in _numbered(groups.groups, "EffectiveQC")]
    if not flags and request.layout.qc is None:
        log.warnings.append(
            "There is no group EffectiveQC, so rejected values may be among those used. See --qc."
        )
    # The last pass only looks at the analysis, which the errors of the one before have made.
    errors = _numbered(groups.groups, "EffectiveError")[-2:][:1]
    known = times[np.isfinite(times)]
    one_cycle = dated and len(known) and np.ptp(known) <= LONGEST_CYCLE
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
        cycles=np.full(groups.rows, np.round((known.min() + known.max()) / 7200) * 3600)
        if one_cycle
        else None,
        places=common.places_in(columns),
        assumed=groups.read(errors[0]) if errors else None,
        flags=flags,
        columns=columns,
        units=channels,
        platforms=tuple(str(common.label_of(one)) for one in satellites if pd.notna(one)),
        stated_cycles=False,
        instrument_channels=len(numbers),
    )
