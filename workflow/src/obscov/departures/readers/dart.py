"""The departures in a DART observation sequence: the observation less the ensemble's prior and posterior means."""

from functools import partial

import numpy as np

from obscov.arrays import Array
from obscov.departures.data import Channel, Departures, Flag
from obscov.departures.readers import common
from obscov.io.dart.sequence import QUALITY, Sequence
from obscov.io.table import numbered
from obscov.log import Log, listed

NAME = "DART's observation sequence"
# Each kind of vertical coordinate: its number, and the size of the unit in which --by and --where take it.
_VERTICAL = {"level": (1, 1), "pressure": (2, 100), "height": (3, 1)}


def _places(sequence: Sequence) -> tuple[Array, str]:
    if sequence.on_sphere:
        return common.on_earth(*np.degrees(sequence.places[:, 1::-1]).T), "km"
    if sequence.places.shape[1] > 1:
        return sequence.places, "model units"
    angle = 2 * np.pi * sequence.places[:, 0]  # the domain is a circle of length 1
    return np.column_stack([np.cos(angle), np.sin(angle)]) / (2 * np.pi), "domain lengths"


def _columns(sequence: Sequence) -> common.Columns:
    def vertical(kind: int, unit: int) -> Array:
        return np.where(places[:, 3] == kind, places[:, 2] / unit, np.nan)

    places = sequence.places
    columns: common.Columns = {name: partial(sequence.copy, k) for k, name in enumerate(sequence.names)}
    columns["type"] = lambda: np.asarray(sequence.types)
    if sequence.on_sphere:
        columns |= {
            "longitude": lambda: np.degrees(places[:, 0]),
            "latitude": lambda: np.degrees(places[:, 1]),
        }
    if sequence.on_sphere and places.shape[1] == 4:
        columns |= {"vertical": lambda: places[:, 2], "vertical_kind": lambda: places[:, 3]}
        columns |= {name: partial(vertical, *about) for name, about in _VERTICAL.items()}
    incoming = [k for k in range(sequence.copies, len(sequence.names)) if k != sequence.position(QUALITY)]
    if incoming:
        columns["incoming_qc"] = partial(sequence.copy, incoming[0])
    if (sequence.channels >= 0).any():
        columns["satellite"] = columns["type"]
    return {name: partial(lambda read: read()[:, None], read) for name, read in columns.items()}


def read(sequence: Sequence, request: common.Request, log: Log) -> Departures:
    observed, prior = sequence.needed("observation"), sequence.needed("prior ensemble mean")
    if request.analysis and sequence.position("posterior ensemble mean") is None:
        what = f"this DART file of {len(observed):,} observations has no posterior, only {listed(sequence.names, 4)}."
        raise common.no_analysis(what)
    series = request.sites_are_channels and sequence.is_fixed
    by_site = series and not request.layout.pool
    if by_site:
        names = sequence.site_names(" --pool gives one variance per type.")
        codes, channels = names.codes.astype(int), [Channel(name) for name in names.categories]
        keys = [sequence.times]
        log.notes.append("The sites are fixed: one channel per site.")
    else:
        types, numbers = sequence.types, sequence.channels
        codes = numbered(types.codes, numbers)
        first = common.first_rows(codes)
        channels = [
            Channel(int(numbers[i]), types[i]) if numbers[i] >= 0 else Channel(types[i]) for i in first
        ]
        # The channels of a radiance may each have their own level.
        levels = np.where(numbers[:, None] >= 0, 0, sequence.places[:, 2:])
        keys = [sequence.times, *sequence.places[:, :2].T, *levels.T]
    (places, unit), quality = _places(sequence), sequence.position(QUALITY)
    flags = (
        [] if quality is None else [Flag(sequence.names[quality], (0,), [sequence.copy(quality)[:, None]])]
    )
    return Departures(
        NAME,
        channels,
        codes[:, None],
        (observed - prior)[:, None],
        (observed - sequence.needed("posterior ensemble mean"))[:, None] if request.analysis else None,
        sequence.times,
        reports=common.reports_of(codes, *keys),
        places=None if by_site else places,
        distance_unit=unit,
        assumed=np.sqrt(np.maximum(sequence.variances, 0))[:, None],
        flags=flags,
        columns=_columns(sequence),
        codes={one: "DART's types" for one in channels if not one.instrument},
        series=series,
    )
