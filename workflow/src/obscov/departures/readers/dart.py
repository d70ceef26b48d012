"""The departures in a DART observation sequence: the observation less the ensemble's prior and posterior means."""

from functools import partial

import numpy as np

from obscov.arrays import Array
from obscov.departures.data import Channel, Departures, Flag
from obscov.departures.readers import common
from obscov.errors import InputError
from obscov.io.dart.sequence import QUALITY, Sequence, numbered
from obscov.io.layout import MAX_CHANNELS
from obscov.log import Log, listed

NAME = "DART's observation sequence"
# Each kind of vertical coordinate: its number, and the unit in which it is given to --by and --where.
_VERTICAL = {"level": (1, 1), "pressure": (2, 100), "height": (3, 1)}


def _places(sequence: Sequence) -> tuple[Array, str]:
    if sequence.on_sphere:
        return common.on_earth(*np.degrees(sequence.places[:, 1::-1]).T), "km"
    if sequence.places.shape[1] > 1:
        return sequence.places, "model units"
    turn = 2 * np.pi * sequence.places[:, 0]  # the domain is a circle of length 1
    return np.column_stack([np.cos(turn), np.sin(turn)]) / (2 * np.pi), "domain lengths"


def _columns(sequence: Sequence) -> common.Columns:
    places = sequence.places
    found: common.Columns = {name: partial(sequence.copy, k) for k, name in enumerate(sequence.names)}
    found["type"] = lambda: np.asarray(sequence.types)
    if sequence.on_sphere:
        found |= {"longitude": lambda: np.degrees(places[:, 0]), "latitude": lambda: np.degrees(places[:, 1])}
    if sequence.on_sphere and places.shape[1] == 4:
        found |= {"vertical": lambda: places[:, 2], "vertical_kind": lambda: places[:, 3]}
        for name, (kind, unit) in _VERTICAL.items():
            found[name] = partial(
                lambda k, u: np.where(places[:, 3] == k, places[:, 2] / u, np.nan), kind, unit
            )
    if sequence.incoming is not None:
        found["incoming_qc"] = partial(sequence.copy, sequence.incoming)
    if (sequence.channels >= 0).any():
        found["satellite"] = found["type"]
    return {name: partial(lambda read: read()[:, None], read) for name, read in found.items()}


def read(sequence: Sequence, request: common.Request, log: Log) -> Departures:
    observed, prior = sequence.needed("observation"), sequence.needed("prior ensemble mean")
    if request.analysis and sequence.position("posterior ensemble mean") is None:
        what = f"this DART file of {len(observed):,} observations has no posterior, only {listed(sequence.names, 4)}."
        raise common.no_analysis(what)
    fixed = request.sites_are_channels and not request.layout.pool and sequence.is_fixed
    if fixed and (sites := sequence.sites.max() + 1) > MAX_CHANNELS:
        raise InputError(
            f"{sites:,} sites, but the limit is {MAX_CHANNELS:,}. --pool gives one variance per type."
        )
    if fixed:
        names = sequence.site_names()
        codes, channels = names.codes.astype(int), [Channel(name) for name in names.categories]
        keys = [sequence.times]
        log.notes.append("The sites are fixed: one channel per site.")
    else:
        types, numbers = sequence.types, sequence.channels
        codes = numbered(types.codes, numbers)
        channels = [
            Channel(int(numbers[i]), types[i]) if numbers[i] >= 0 else Channel(types[i])
            for i in np.unique(codes, return_index=True)[1]
        ]
        # The channels of a radiance may each have their own level.
        levels = np.where(numbers[:, None] >= 0, 0, sequence.places[:, 2:])
        keys = [sequence.times, *sequence.places[:, :2].T, *levels.T]
    columns, quality = _columns(sequence), sequence.position(QUALITY)
    places, unit = _places(sequence)
    return Departures(
        NAME,
        channels,
        codes[:, None],
        (observed - prior)[:, None],
        (observed - sequence.needed("posterior ensemble mean"))[:, None] if request.analysis else None,
        sequence.times,
        reports=common.reports_of(codes, *keys),
        places=None if fixed else places,
        distance_unit=unit,
        assumed=np.sqrt(np.maximum(sequence.variances, 0))[:, None],
        flags=[]
        if quality is None
        else [Flag(sequence.names[quality], (0,), [sequence.copy(quality)[:, None]])],
        columns=columns,
        codes={one: "DART's types" for one in channels if not one.instrument},
        series=fixed or (request.sites_are_channels and sequence.is_fixed),
    )
