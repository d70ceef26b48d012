"""ECMWF's ODB-2, and tables exported from it. One row is one datum."""

import hashlib
import re
import struct
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.conditions import Plan
from obscov.departures.readers import common
from obscov.departures.readers.common import Channel, Departures, Flag, Variable, Variables, packed_time
from obscov.errors import InputError, Log
from obscov.io import check_size
from obscov.io.names import find
from obscov.options import Layout

NAME = "ECMWF's ODB-2"
FILL, BRIGHTNESS_TEMPERATURE = 2147483647, 119
# The kinds of vertical coordinate that are a channel's number, and those that are a pressure in Pa.
CHANNELS, PRESSURES = (3, 7), (1, 11, 13, 15)
_DEPARTURES = {"omb": "fg_depar", "oma": "an_depar"}
_REPORT = ("andate", "antime", "seqno", "satellite_identifier", "date", "time", "lat", "lon")
_ALWAYS = "|".join([*_REPORT, r"(fg|an)_depar|(datum|report)_status|varno|vertco_\w+|sensor|\w*obs_error"])


def _rows(path: Path) -> int:
    """Count the rows frame by frame, as the decoder takes a short file for a whole one and checks no header."""
    size, rows = path.stat().st_size, 0
    with path.open("rb") as file:
        while file.tell() < size:
            damaged = InputError(f"the ODB-2 frame at byte {file.tell():,} is truncated or damaged.")
            start = file.read(57).ljust(57)  # the magic, byte order, version, checksum and header's length
            order = "<" if start[5:9] == b"\1\0\0\0" else ">"
            header = file.read(min(struct.unpack(f"{order}I", start[53:])[0], size))
            checksum = hashlib.md5(header, usedforsecurity=False).hexdigest().encode()
            if not start.startswith(b"\xff\xffODA") or len(header) < 24 or checksum != start[21:53]:
                raise damaged
            length, _, count = struct.unpack(f"{order}3Q", header[:24])
            if length > size - file.tell():
                raise damaged
            file.seek(length, 1)
            rows += count
    return rows


def _short(name: str) -> str:
    """A column's name without its table, and without the type that a wide export adds."""
    return re.sub(r"[@:].*", "", name).strip().lower().replace(" ", "_")


def variables(path: Path) -> Variables:
    """The file's columns. Those that are always needed are decoded in one pass, and others when asked for."""
    rows = _rows(path)
    check_size(rows, 1)
    try:
        import pyodc as decoder
    except ImportError:
        raise InputError("ODB-2 needs ECMWF's pyodc: pip install 'obscov[odb]'.") from None
    with suppress(Exception):  # pyodc's decoder in C is much faster, but its library may be missing
        import codc as decoder  # type: ignore[no-redef]
    reader = decoder.Reader(str(path), aggregated=False)  # its frames must not outlive it
    held = [[column.name for column in frame.columns] for frame in reader.frames]

    def decode(wanted: list[str]) -> pd.DataFrame:
        parts = []
        with warnings.catch_warnings(action="ignore"):  # pyodc calls pandas in deprecated ways
            for frame, names in zip(reader.frames, held, strict=True):
                present = [name for name in wanted if name in names]
                parts.append(frame.dataframe(present) if present else pd.DataFrame(index=range(frame.nrows)))
            table = pd.concat(parts, ignore_index=True)
        if len(table) != rows:
            raise InputError(f"{len(table):,} of its {rows:,} rows could be decoded. The file is damaged.")
        return table

    def column(name: str) -> Array:
        values = (usual if name in usual else decode([name]))[name]
        is_station = name.startswith("statid")  # which stays text, even if it looks like a number
        return values.str.strip().to_numpy(object) if is_station else common.from_column(values, Layout())

    names = list(dict.fromkeys(name for some in held for name in some))
    usual = decode([name for name in names if re.fullmatch(_ALWAYS, _short(name))])
    return Variables({name: Variable(partial(column, name), (rows,)) for name in names})


def recognises(table: Variables) -> bool:
    names = set(map(_short, table))
    return "fg_depar" in names and any(re.match("varno|datum_status|vertco_", name) for name in names)


def read(file: Variables, plan: Plan, log: Log) -> Departures:
    layout, (rows,) = plan.options, next(iter(file.values())).shape
    file = Variables({name: one.changed(common.without_fills, FILL) for name, one in file.items()})
    short = Variables({_short(name): one for name, one in reversed(file.items())})  # of two, the first counts

    def get(name: str, otherwise: float = 0) -> Array:
        return short[name].array if name in short else np.full(rows, otherwise)

    def chosen(option: str) -> Array:
        given = getattr(layout, option) or _DEPARTURES[option]
        return get(find(_short(str(given)), list(map(_short, file)), option))

    if plan.analysis and layout.oma is None and np.isnan(get("an_depar", np.nan)).all():
        raise common.no_analysis("this ODB has no an_depar.")
    varno, level, vertical = get("varno", -1), get("vertco_reference_1", np.nan), get("vertco_type", -1)
    radiance = ((varno == BRIGHTNESS_TEMPERATURE) | np.isin(vertical, CHANNELS)) & ~np.isnan(level)
    labels = chosen("channel") if layout.channel else np.where(radiance, level, varno)
    sensor = np.where(radiance, get("sensor", -1), np.nan)
    (codes, examples), channels = common.kinds_of(labels, sensor), []
    for i in examples:
        instrument = f"sensor {common.label_of(sensor[i])}" if radiance[i] else ""
        channels.append(Channel("fg_depar" if labels[i] == -1 else common.label_of(labels[i]), instrument))

    columns = common.with_usual_names(file)
    in_pascals = np.isin(vertical, PRESSURES) | ((vertical == -1) & ~radiance)
    columns["pressure"] = lambda: np.where(in_pascals, level / 100, np.nan)[:, None]
    if (get("latlon_rad") == 1).any():
        columns["latitude"] = lambda: np.degrees(get("lat", np.nan))[:, None]
        columns["longitude"] = lambda: np.degrees(get("lon", np.nan))[:, None]
    cycles = packed_time(get("andate"), get("antime")) if "andate" in short else np.zeros(rows)
    times = packed_time(get("date"), get("time")) if "date" in short else cycles
    fields = [chosen(role).astype(float)[:, None] for role in plan.roles]
    cycle = Departures(NAME, channels, codes[:, None], fields, times, bool(short.first("date", "andate")))
    cycle.columns, cycle.cycles = columns, np.nan_to_num(cycles) if "andate" in short else None
    keys = [get(name) for name in _REPORT if name in short] or [np.arange(rows)]
    cycle.reports = common.reports_of(codes, *keys, np.where(radiance, 0, level))
    statuses = [short.first(status, f"{status}.active") for status in ("datum_status", "report_status")]
    cycle.flags = [Flag(name, 1, short[name].column()) for name in statuses if name]
    if not cycle.flags and layout.qc is None:
        log.doubt(None, "There is no datum_status, so rejected values may be among those used. See --qc.")
    error = short.first("final_obs_error", "obs_error")
    cycle.assumed, cycle.places = short[error].column() if error else None, common.places_in(columns)
    cycle.codes = {one: "ODB's varno" for one in channels if not (one.instrument or layout.channel)}
    others = np.unique(varno[radiance & (varno != BRIGHTNESS_TEMPERATURE) & (varno != -1)])
    cycle.stated["simulated"] = [f"ODB's varno {common.label_of(one)}" for one in others]
    cycle.platforms = tuple(common.labels_of(get("satellite_identifier", np.nan)[radiance])[1])
    return cycle
