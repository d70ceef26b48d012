"""The departures in a DART observation sequence: the observation less the ensemble's prior and posterior means."""

from functools import partial

import numpy as np

from obscov.arrays import Array
from obscov.departures.data import Channel, Departures, Flag
from obscov.departures.readers import common
from obscov.io.obs_seq import QUALITY, Sequence
from obscov.log import Log, listed

NAME = "DART's observation sequence"
_MEANS = {"omb": "prior ensemble mean", "oma": "posterior ensemble mean"}
# Each kind of vertical coordinate: its number, and the size of the unit in which --by and --where take it.
_VERTICAL = {"level": (1, 1), "pressure": (2, 100), "height": (3, 1)}


def _columns(sequence: Sequence) -> common.Columns:
    def copy(position: int) -> Array:
        return sequence.copy(position)[:, None]

    def vertical(kind: int, unit: int) -> Array:
        return np.where(axes[3] == kind, axes[2] / unit, np.nan)

    columns: common.Columns = {name: partial(copy, k) for k, name in enumerate(sequence.names)}
    columns["type"], axes = lambda: np.asarray(sequence.types)[:, None], sequence.places.T[:, :, None]
    if sequence.on_sphere:
        columns |= {"longitude": lambda: np.degrees(axes[0]), "latitude": lambda: np.degrees(axes[1])}
    if len(axes) == 4:
        columns |= {"vertical": lambda: axes[2], "vertical_kind": lambda: axes[3]}
        columns |= {name: partial(vertical, *about) for name, about in _VERTICAL.items()}
    incoming = [k for k in range(sequence.copies, len(sequence.names)) if k != sequence.position(QUALITY)]
    if incoming:
        columns["incoming_qc"] = partial(copy, incoming[0])
    if (sequence.channels >= 0).any():
        columns["satellite"] = columns["type"]
    return columns


def _places(sequence: Sequence, columns: common.Columns) -> tuple[Array | None, str]:
    if sequence.places.shape[1] == 1:  # the domain is a circle of length 1
        angle = 2 * np.pi * sequence.places
        return np.hstack([np.cos(angle), np.sin(angle)]) / (2 * np.pi), "domain lengths"
    return (common.places_in(columns), "km") if sequence.on_sphere else (sequence.places, "model units")


def read(sequence: Sequence, request: common.Request, log: Log) -> Departures:
    observed, columns = sequence.needed("observation"), _columns(sequence)
    if request.analysis and sequence.position(_MEANS["oma"]) is None:
        raise common.no_analysis(f"this DART file has no posterior, only {listed(sequence.names, 4)}.")
    sites = sequence.fixed_sites() if request.sites_are_channels else None
    keys, (places, unit) = [sequence.times], _places(sequence, columns)
    if sites is not None and not request.layout.pool:
        names = sequence.site_names(sites, " --pool gives one variance per type.")
        codes, channels, places = names.codes.astype(int), list(map(Channel, names.categories)), None
        log.notes.append("The sites are fixed: one channel per site.")
    else:
        types, number, axes = sequence.types, sequence.channels, sequence.places.T
        codes, first = common.kinds_of(types.codes, number)
        channels = [Channel(types[i]) if number[i] < 0 else Channel(int(number[i]), types[i]) for i in first]
        keys += [*axes[:2], *np.where(number < 0, axes[2:], 0)]  # a radiance's channels may differ in level
    quality = sequence.position(QUALITY)
    flags = [] if quality is None else [sequence.names[quality]]
    return Departures(
        NAME,
        channels,
        codes[:, None],
        *request.departures(lambda role: (observed - sequence.needed(_MEANS[role]))[:, None]),
        sequence.times,
        reports=common.reports_of(codes, *keys),
        places=places,
        distance_unit=unit,
        assumed=np.sqrt(np.maximum(sequence.variances, 0))[:, None],
        flags=[Flag(name, (0,), [columns[name]()]) for name in flags],
        columns=columns,
        codes={one: "DART's types" for one in channels if not one.instrument},
        series=sites is not None,
    )
