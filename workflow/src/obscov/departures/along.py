"""What --varying and --correlated go along in a cycle's departures: the keys, and which values make a pair."""

import numpy as np

from obscov.arrays import Array
from obscov.departures.columns import column
from obscov.departures.data import WINDOW, Departures
from obscov.errors import InputError
from obscov.io.dart.sequence import numbered

SEPARATIONS = ("distance", "time", "pressure")
# Observations are at one level within this much of the logarithm of the pressure, or within this many metres.
LAYERS = {"pressure": 0.05, "height": 400, "level": 1}
# The levels of one sounding lie within a box of this side, in km, for the most part.
SOUNDING = 1000


def key_of(cycle: Departures, name: str) -> Array:
    """Numbers that broadcast against the departures. The `time` is the cycle, or in a series the time itself."""
    if name == "time":
        return (cycle.times if cycle.series else cycle.cycle_of_rows)[:, None]
    if (values := column(cycle, name)).dtype.kind not in "iufb":
        raise InputError(
            f"--varying {name}: that column holds {'dates' if values.dtype.kind == 'M' else 'text'}, and no numbers. "
            f"For one R for each of its values, give --by {name}."
        )
    return values.astype(float)


def _levels(cycle: Departures) -> list[Array]:
    """Each channel of a radiance has a level of its own."""
    keys = []
    for name, thickness in LAYERS.items():
        if name in cycle.columns and (values := cycle.columns[name]()[:, 0]).dtype.kind in "iuf":
            with np.errstate(all="ignore"):
                level = np.round((np.log(values) if name == "pressure" else values) / thickness)
            radiance = np.array([bool(channel.instrument) for channel in cycle.channels])[cycle.channel[:, 0]]
            keys.append(np.broadcast_to(np.where(radiance, 0, level), len(cycle.times)))
            if not np.isnan(values).any():
                break
    return keys


def _sites(cycle: Departures, boxed: bool) -> list[Array]:
    """A station's name, or else the place. Some names stand for a whole satellite, which `boxed` cuts up."""
    rows, places = len(cycle.times), cycle.places
    if "station" not in cycle.columns:
        return [np.zeros(rows)] if places is None else list(places.T)
    names = np.broadcast_to(cycle.columns["station"]()[:, 0], rows)
    return [names, *(np.round(places.T / SOUNDING) if boxed and places is not None else ())]


def pairing(cycle: Departures, along: str) -> tuple[Array, Array]:
    """The rows' places (row, axis) along a separation, and numbers that are the same for rows that may pair."""
    if along == "time":
        return cycle.times[:, None], numbered(*_sites(cycle, False), *_levels(cycle))
    if along == "distance":
        if cycle.places is None:
            raise InputError(
                "has no latitude and longitude, nor x and y, for the distances between the observations."
            )
        return cycle.places, numbered(cycle.cycle_of_rows, *_levels(cycle))
    if "pressure" not in cycle.columns or (pressure := cycle.columns["pressure"]()).dtype.kind not in "iuf":
        raise InputError("has no pressures, which --correlated pressure needs.")
    # A balloon's levels may each have their own time.
    when = np.round(cycle.times / WINDOW) if cycle.dated and cycle.cycles is None else cycle.cycle_of_rows
    if cycle.dated and cycle.cycles is None:
        levels = numbered(when, *_sites(cycle, True), pressure[:, 0], cycle.channel[:, 0] + 0 * when)
        when = cycle.times if levels.max() + 1 < len(levels) / 2 else when
    return np.broadcast_to(pressure[:, :1], (len(when), 1)).astype(float), numbered(
        when, *_sites(cycle, True)
    )


def usual_step(cycle: Departures) -> float:
    """Between the times of a series, and otherwise 0."""
    steps = np.diff(np.unique(cycle.times[np.isfinite(cycle.times)])) if cycle.series else ()
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0
