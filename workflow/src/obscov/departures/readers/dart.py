"""The departures in a DART observation sequence: the observation less the ensemble's prior and posterior means."""

from functools import partial

import numpy as np

from obscov.arrays import Array
from obscov.departures.conditions import Plan
from obscov.departures.readers import common
from obscov.departures.readers.common import Channel, Departures, Flag
from obscov.errors import Log, listed
from obscov.io.obs_seq import QUALITY, Sequence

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


def read(sequence: Sequence, plan: Plan, log: Log) -> Departures:
    observed, columns = sequence.needed("observation"), _columns(sequence)
    if plan.analysis and sequence.position(_MEANS["oma"]) is None:
        raise common.no_analysis(f"this DART file has no posterior, only {listed(sequence.names, 4)}.")
    sites, keys = sequence.fixed_sites() if plan.sites_are_channels else None, [sequence.times]
    places = common.places_in(columns) if sequence.on_sphere else sequence.places
    unit = "km" if sequence.on_sphere else "model units"
    if sequence.places.shape[1] == 1:  # the domain is a circle of length 1
        angle = 2 * np.pi * sequence.places
        places, unit = np.hstack([np.cos(angle), np.sin(angle)]) / (2 * np.pi), "domain lengths"
    if sites is not None and not plan.options.pool:
        names = sequence.site_names(sites, " --pool gives one variance per type.")
        codes, channels, places = names.codes.astype(int), list(map(Channel, names.categories)), None
        log.notes.append("The sites are fixed: one channel per site.")
    else:
        types, number, axes = sequence.types, sequence.channels, sequence.places.T
        codes, first = common.kinds_of(types.codes, number)
        channels = [Channel(types[i]) if number[i] < 0 else Channel(int(number[i]), types[i]) for i in first]
        keys += [*axes[:2], *np.where(number < 0, axes[2:], 0)]  # a radiance's channels may differ in level
    fields = [(observed - sequence.needed(_MEANS[role]))[:, None] for role in plan.roles]
    cycle = Departures(NAME, channels, codes[:, None], fields, sequence.times, columns=columns, places=places)
    cycle.reports = common.reports_of(codes, *keys)
    cycle.series, cycle.distance_unit = sites is not None, unit
    cycle.assumed, quality = np.sqrt(np.maximum(sequence.variances, 0))[:, None], sequence.position(QUALITY)
    if quality is not None:
        cycle.flags = [Flag(sequence.names[quality], 0, sequence.copy(quality)[:, None])]
    cycle.codes = {one: "DART's types" for one in channels if not one.instrument}
    radiances = {one.instrument for one in channels if one.instrument.endswith("_RADIANCE")}
    cycle.stated["simulated"] = [f"DART's {name}" for name in sorted(radiances)]
    return cycle
