"""What the readers of departures share: the request, places, and the columns that have one name in all formats."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.departures.data import same_unit
from obscov.errors import InputError
from obscov.io.names import plain
from obscov.io.table import numbered
from obscov.options import Layout

EARTH_RADIUS = 6371.0  # km
Columns = dict[str, Callable[[], Array]]

USUAL = {
    "latitude": r"lat|latitude",
    "longitude": r"lon|long|longitude",
    "pressure": r"(air_|reference_)?pressure|press?|plev",
    "station": r"station(_id\w*|_name)?|statid|stid|site",
    "satellite": r"satellite(_id\w*)?|sat_?id|occulting_sat_id",
    "surface": r"surface(_type|_qualifier)?|land_or_sea_qualifier|earth_surface_type",
    "type": r"(obs|observation|report)_?type",
}
# The share of a footprint that GSI's cov_calc asks of each surface, and the share under which it calls one mixed.
SURFACES, MIXED = {"sea": 0.99, "land": 0.99, "ice": 0.95, "snow": 0.99}, 0.9
# No pressure in hPa is above this.
HIGHEST_HPA = 2000


@dataclass(frozen=True)
class Request:
    layout: Layout
    analysis: bool = True
    strata: tuple[str, ...] = ()  # the columns that divide the result; none of them names the channels
    distances: bool = False  # whether those between the sites are asked for

    @property
    def sites_are_channels(self) -> bool:
        """True if fixed sites are to be read as channels, and not as places."""
        return self.analysis and not self.distances


def no_analysis(what: str) -> InputError:
    return InputError(
        f"{what} Desroziers' method needs observation minus analysis. `obscov hollingsworth` needs only the background."
    )


def common_unit(background: str, analysis: str) -> str:
    if not same_unit(background, analysis):
        raise InputError(
            f"observation minus background is in {background}, but observation minus analysis is in {analysis}. "
            "Convert one of them."
        )
    return background or analysis


def base_name(name: Any) -> str:
    """The plain name, without a netCDF group or an ODB table."""
    return plain(str(name).rsplit("/", 1)[-1].split("@")[0])


def usual(meaning: str, names: Iterable[Any]) -> Any:
    """The first of the names that has this meaning, or None."""
    return next((name for name in names if re.fullmatch(USUAL[meaning], base_name(name))), None)


def with_usual_names(
    columns: Mapping[str, Callable[[], Array]], units: dict[str, str] | None = None
) -> Columns:
    """Add the aliases latitude, longitude and so on for the columns that match them. `pressure` is then in hPa."""
    names = {meaning: usual(meaning, columns) for meaning in USUAL}
    aliases = {meaning: columns[name] for meaning, name in names.items() if name is not None}

    def hectopascals() -> Array:
        values, unit = aliases["pressure"](), (units or {}).get(names["pressure"], "").lower()
        in_pascals = values.dtype.kind in "iuf" and (unit == "pa" if unit else (values > HIGHEST_HPA).any())
        return values / 100 if in_pascals else values

    return aliases | dict(columns) | ({"pressure": hectopascals} if "pressure" in aliases else {})


def on_earth(latitude: Array, longitude: Array) -> Array:
    """Places (row, 3) in km from the Earth's centre, from degrees."""
    north, east = (
        np.radians(np.where(np.abs(x) <= 720, x, np.nan), dtype=float) for x in (latitude, longitude)
    )
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return EARTH_RADIUS * np.column_stack(axes)


def places_in(columns: Columns) -> Array | None:
    if "latitude" not in columns or "longitude" not in columns:
        return None
    return on_earth(columns["latitude"]()[:, 0], columns["longitude"]()[:, 0])


def surface_of(fractions: dict[str, Array]) -> Array:
    """Name the surface of each footprint, from the shares of sea, land, ice and snow in it."""
    pure = [fractions[name] >= np.float32(SURFACES[name]) for name in fractions]
    mixed = np.all([share < np.float32(MIXED) for share in fractions.values()], axis=0)
    surfaces = np.array([*fractions, "mixed", "other"], object)
    return surfaces[np.argmax([*pure, mixed, np.ones_like(mixed)], axis=0)]


def occurrences(codes: Array) -> Array:
    """For each code, how often it has come before."""
    return pd.Series(codes).groupby(codes).cumcount().to_numpy()


def first_rows(codes: Array) -> Array:
    """The first row of each code, in the order of the codes."""
    return np.unique(codes, return_index=True)[1]


def reports_of(channel: Array, *keys: Array) -> Array:
    """Number the reports. Rows with the same keys are one, but a channel that comes again starts another."""
    reports = numbered(*keys)
    cells = numbered(reports, channel)
    if not len(cells) or cells.max() + 1 == len(cells):  # no channel comes again
        return reports
    return numbered(reports, occurrences(cells))


def label_of(value: Any) -> str | int:
    """A whole number as an int, so that 5.0 is the channel 5, and anything else as text."""
    if isinstance(value, float | np.floating | int | np.integer) and float(value).is_integer():
        return int(value)
    return str(value)
