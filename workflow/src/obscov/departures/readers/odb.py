"""ECMWF's ODB-2, and tables exported from it. One row is one datum."""

import hashlib
import re
import struct
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import Channel, Departures, Flag
from obscov.departures.readers import common
from obscov.departures.readers.variables import Variables, from_column, packed_time
from obscov.errors import InputError
from obscov.io.limits import check_size
from obscov.io.names import find
from obscov.io.table import numbered
from obscov.log import Log
from obscov.options import Layout

NAME = "ECMWF's ODB-2"
FILL = 2147483647
BRIGHTNESS_TEMPERATURE = 119
# The kinds of vertical coordinate that are a channel's number, and those that are a pressure in Pa.
CHANNELS, PRESSURES = (3, 7), (1, 11, 13, 15)
_REPORT = ("andate", "antime", "seqno", "satellite_identifier", "date", "time", "lat", "lon")
_ALWAYS = (
    rf"({'|'.join(_REPORT)}|(fg|an)_depar|(datum|report)_status|varno|vertco_\w+|sensor|\w*obs_error)(@.*)?"
)


def _rows(path: Path) -> int:
    """Count the rows frame by frame, as the decoder takes a short file for a whole one and checks no header."""
    size, rows = path.stat().st_size, 0
    with path.open("rb") as file:
        while file.tell() < size:
            at, start = (
                file.tell(),
                file.read(57),
            )  # the magic, byte order, version, checksum and header's length
            order = "<" if start[5:9] == b"\1\0\0\0" else ">"
            whole = len(start) == 57 and start.startswith(b"\xff\xffODA")
            length = struct.unpack(f"{order}i", start[53:])[0] if whole else 0
            header = file.read(length) if 24 <= length <= size else b""
            checksum = hashlib.md5(header, usedforsecurity=False).hexdigest().encode()
            if len(header) < max(24, length) or checksum != start[21:53]:
                raise InputError(f"the header of the ODB-2 frame at byte {at:,} is truncated or damaged.")
            data, _, count = struct.unpack(f"{order}3q", header[:24])
            if not 0 <= data <= size - file.tell():
                raise InputError(f"the ODB-2 frame at byte {at:,} is truncated.")
            file.seek(data, 1)
            rows += count
    return rows


def _decoder() -> Any:
    """Choose between the two that pyodc brings: codc in C, and its own in Python, which is much slower."""
    try:
        import pyodc
    except ImportError:
        raise InputError(
            "ODB-2 needs ECMWF's pyodc, which comes with an extra: pip install 'obscov[odb]'."
        ) from None
    try:
        import codc
    except Exception:  # its library is missing
        return pyodc
    return codc


def variables(path: Path) -> Variables:
    """The file's columns. Those that are always needed are decoded in one pass, and others when asked for."""
    rows = _rows(path)
    check_size(rows, 1)
    reader = _decoder().Reader(str(path), aggregated=False)
    held = [[column.name for column in frame.columns] for frame in reader.frames]

    def decode(wanted: list[str]) -> pd.DataFrame:
        frames = reader.frames  # they must not outlive their reader
        parts = []
        with warnings.catch_warnings(action="ignore"):  # pyodc calls pandas in deprecated ways
            for frame, names in zip(frames, held, strict=True):
                present = [name for name in wanted if name in names]
                parts.append(frame.dataframe(present) if present else pd.DataFrame(index=range(frame.nrows)))
            table = pd.concat(parts, ignore_index=True)
        if len(table) != rows:
            raise InputError(f"{len(table):,} of its {rows:,} rows could be decoded. The file is damaged.")
        return table

    names = list(dict.fromkeys(name for some in held for name in some))
    usual, columns = decode([name for name in names if re.fullmatch(_ALWAYS, name)]), Variables()

    def column(name: str) -> Array:
        values = (usual if name in usual else decode([name]))[name]
        is_station = name.startswith("statid")  # which stays text, even if it looks like a number
        return values.str.strip().to_numpy(object) if is_station else from_column(values, Layout())

    for name in names:
        columns.add(name, partial(column, name), (rows,))
    return columns


def _short(name: str) -> str:
    """A column's name without its table, and without the type that a wide export adds."""
    return re.sub(r"[@:].*", "", name).strip().lower().replace(" ", "_")


def recognises(table: Variables) -> bool:
    names = set(map(_short, table.readers))
    return "fg_depar" in names and any(re.match("varno|datum_status|vertco_", name) for name in names)


def _without_fills(table: Variables, name: str) -> Array:
    values = table[name]
    if values.dtype.kind not in "iuf" or not values.size or -FILL < values.min() <= values.max() < FILL:
        return values
    return np.where(np.abs(values) >= FILL, np.nan, values)


def read(whole: Variables, request: common.Request, log: Log) -> Departures:
    layout, rows, filled = request.layout, next(iter(whole.shapes.values()))[0], Variables()
    for name in whole.readers:
        filled.add(name, partial(_without_fills, whole, name), (rows,))
    table = filled.renamed(_short)

    def optional(name: str, otherwise: float = 0) -> Array:
        return table[name] if name in table else np.full(rows, otherwise)

    def chosen(option: str, usual: str) -> Array:
        given = getattr(layout, option)
        return table[usual if given is None else find(_short(str(given)), list(table.readers), option)]

    if request.analysis and layout.oma is None and np.isnan(optional("an_depar", np.nan)).all():
        raise common.no_analysis("this ODB has no an_depar.")
    varno, level, kind = (
        optional("varno", -1),
        optional("vertco_reference_1", np.nan),
        optional("vertco_type", -1),
    )
    radiance = ((varno == BRIGHTNESS_TEMPERATURE) | np.isin(kind, CHANNELS)) & ~np.isnan(level)
    labels = np.where(radiance, level, varno) if layout.channel is None else chosen("channel", "")
    sensor = np.where(radiance, optional("sensor", -1), np.nan)
    codes, channels = numbered(labels, sensor), []
    for i in common.first_rows(codes):
        instrument = f"sensor {common.label_of(sensor[i])}" if radiance[i] else ""
        channels.append(Channel("fg_depar" if labels[i] == -1 else common.label_of(labels[i]), instrument))

    own = {name: partial(lambda name: filled[name][:, None], name) for name in filled.readers}
    columns, in_pascals = common.with_usual_names(own), np.isin(kind, PRESSURES) | ((kind == -1) & ~radiance)
    columns["pressure"] = lambda: np.where(in_pascals, level / 100, np.nan)[:, None]
    if (optional("latlon_rad") == 1).any():
        columns["latitude"] = lambda: np.degrees(table["lat"])[:, None]
        columns["longitude"] = lambda: np.degrees(table["lon"])[:, None]
    flags = []
    for status in ("datum_status", "report_status"):
        names = [name for short in (status, f"{status}.active") for name in own if _short(name) == short]
        flags += [Flag(name, (1,), [own[name]()]) for name in names[:1]]
    if not flags and layout.qc is None:
        log.warnings.append("There is no datum_status, so rejected values may be among those used. See --qc.")

    keys = [table[name] for name in _REPORT if name in table] or [np.arange(rows)]
    cycles = packed_time(table["andate"], optional("antime")) if "andate" in table else None
    times = packed_time(table["date"], optional("time")) if "date" in table else cycles
    error = table.first("final_obs_error", "obs_error")
    satellites = pd.unique(table["satellite_identifier"][radiance]) if "satellite_identifier" in table else []
    return Departures(
        NAME,
        channels,
        codes[:, None],
        chosen("omb", "fg_depar").astype(float)[:, None],
        chosen("oma", "an_depar").astype(float)[:, None] if request.analysis else None,
        np.zeros(rows) if times is None else times,
        times is not None,
        reports=common.reports_of(codes, *keys, np.where(radiance, 0, level)),
        cycles=None if cycles is None else np.nan_to_num(cycles),
        places=common.places_in(columns),
        assumed=table[error][:, None] if error else None,
        flags=flags,
        columns=columns,
        codes={one: "ODB's varno" for one in channels if not (one.instrument or layout.channel)},
        platforms=tuple(str(common.label_of(one)) for one in satellites),
    )
