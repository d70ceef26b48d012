"""The usual names of columns, variables and dimensions, as patterns over `layout.plain` names."""

import re
from collections.abc import Iterable
from typing import Any

from obscov.io.layout import Layout, Unclear, find, plain
from obscov.log import listed

CALENDAR = {
    "year": "years?|yr|yyyy|jahr|ann[eé]e|año|anno",
    "month": "months?|mon|monat|mois|mes",
    "day": "days?|jour",
    "hour": "hours?|hh|stunde|heure",
    "minute": "minutes?",
    "second": "seconds?|secs?|(gps_)?(sow|tow)|seconds_of_week",
    "week": "(gps_?)?week",
    "day of year": "doy|day_?of_?year|yday|julian_?day|jday",
}
TIME = "|".join(
    [
        r"(\w+_)?(date_?time|time_?stamp|date)(_\w+)?|(\w+_)?(stamp|clock|epoch_[mnu]?s)|time(_\w+)?|(obs|valid|analysis|unix|elapsed|utc)_?time",
        r"times|(time)?steps?|cycle|epoch|millis|micros|ticks|uptime|m?jd|dec(imal)?_?(year|date)|hh_?mm(ss)?|hr_?mi?n|hour_?min(ute)?|zeit|datum|fecha",
        r"(yy)?yy_?mm_?dd(_?hh(_?mm(_?ss)?)?)?|yyyy_?mm",
        *CALENDAR.values(),
    ]
)
ZONE = r"tz(_cd)?|(time_?)?zone|(utc|gmt|tz)_?offset"
ROW_NUMBER = r"index|idx|id|(row|record|rec|sample|scan)_?(no|num|number|id)|row|record|unnamed_\d+|level_0"
CHANNEL = r"n?(channel|chan|ch|band|variable|var|sensor|station|site|instrument|type|name|series)s?"
CHANNEL = rf"(obs_|sensor_)?{CHANNEL}(_?(id|name|no|number|index))?"
STATION = r"(station|site)(_?(id|name|no|number))?"
QUALITY = r"(dart_|effective_?)?(qc|quality(_control)?)(_?flag)?|flag|final_?qf"
ANY_FLAG = rf"(\w+_)?({QUALITY})(_\w+)?"
OBSERVED = r"values?|obs|observations?|observed|obs_?value|measurement|reading|y"
_MINUS = r"(o|obs|observation)_?(m|minus)?_?"
ROLES = {
    "value": OBSERVED,
    "omb": rf"{_MINUS}(b|bg|f|fg|background|forecast|prior)|d_?o?_?b|innovations?|(fg|background)_depar\w*",
    "oma": rf"{_MINUS}(a|an|analysis|posterior)|d_?o?_?a|(analysis_)?residuals?|(an|analysis)_depar\w*",
}
_AXES = {"latitude": "lat|latitude", "longitude": "lon|long|longitude", "x": "x|easting|position|distance"}
_AXES |= {"y": "y|northing", "z": "z|depth|height"}
MODELLED = {
    "omb": r"background|forecast|first_guess|prior(_ensemble_mean)?",
    "oma": r"analysis|posterior(_ensemble_mean)?",
}
MEANINGS = {
    "value": "the observations",
    "omb": "observation minus background",
    "oma": "observation minus analysis",
}


def matching(pattern: str, names: Iterable[Any]) -> list[Any]:
    """The names that fit. A variable in a netCDF group, group/name, goes by its group."""
    return [name for name in names if re.fullmatch(pattern, plain(str(name).split("/")[0]))]


def axes(names: Iterable[Any]) -> dict[str, Any]:
    """The names that give a place: latitude and longitude, or else those of x, y and z that there are."""
    names = list(names)
    found = {axis: some[0] for axis, pattern in _AXES.items() if (some := matching(pattern, names))}
    if {"latitude", "longitude"} <= found.keys():
        return {axis: found[axis] for axis in ("latitude", "longitude")}
    return {axis: name for axis, name in found.items() if axis in "xyz" and (axis != "y" or "x" in found)}


def are_absent(names: Iterable[Any]) -> bool:
    """Whether a table has no names, so that its columns go by their numbers."""
    return list(names)[:2] == ["1", "2"]


def sources(role: str, candidates: list[Any], layout: Layout) -> list[Any]:
    """The column or variable that holds a role, or the two whose difference does."""
    if (given := getattr(layout, role)) is not None:
        return [find(given, candidates, role)]
    if role == "value" and len(candidates) == 1:
        return candidates
    if len(fitting := matching(ROLES[role], candidates)) == 1:
        return fitting
    if not fitting and role in MODELLED:
        observed, modelled = matching(OBSERVED, candidates), matching(MODELLED[role], candidates)
        if len(observed) == len(modelled) == 1:
            return observed + modelled
    raise Unclear(
        f"cannot tell which of {listed(fitting or candidates, 12)} holds {MEANINGS[role]}. Name it with "
        f"--{role}."
    )


def quality(candidates: list[Any], layout: Layout) -> Any:
    """The column or variable of quality flags, or None."""
    if str(layout.qc or "").casefold() == "none":
        return None
    if layout.qc is not None:
        return find(layout.qc, candidates, "qc")
    if len(flags := matching(QUALITY, candidates)) > 1:
        raise Unclear(
            f"{listed(flags)} all look like quality flags. Name the one to use with --qc, or give --qc none."
        )
    return flags[0] if flags else None
