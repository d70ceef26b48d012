"""The names of columns, variables and dimensions: their usual spellings, and how an option picks one."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from obscov.errors import listed
from obscov.io import Unclear
from obscov.options import Layout, several

# Each pattern matches a whole `plain` name.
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
TIME = (
    r"(\w+_)?(date_?time|time_?stamp|date)(_\w+)?|(\w+_)?(stamp|clock|epoch_[mnu]?s)|time(_\w+)?|times|(time)?steps?"
    r"|(obs|valid|analysis|unix|elapsed|utc)_?time|cycle|epoch|millis|micros|ticks|uptime|m?jd|dec(imal)?_?(year|date)"
    r"|hh_?mm(ss)?|hr_?mi?n|hour_?min(ute)?|zeit|datum|fecha|(yy)?yy_?mm_?dd(_?hh(_?mm(_?ss)?)?)?|yyyy_?mm|"
) + "|".join(CALENDAR.values())
AXIS_OF_TIME = f"{TIME}|t"  # among the columns of a table, T is a temperature
ZONE = r"tz(_\w+)?|(time_?)?zone|(utc|gmt|tz)_?offset"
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


def items(option: Any) -> list[str]:
    """The entries of an option that takes a list, or text with commas."""
    return [entry.strip() for entry in (option.split(",") if isinstance(option, str) else several(option))]


def plain(name: Any) -> str:
    """A name in lower case, its words joined by _, without units in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", "_", re.sub(r"\s*[(\[].*", "", str(name)))
    return re.sub(r"[\W_]+", "_", spaced.casefold()).strip("_")


def matching(pattern: str, names: Iterable[Any]) -> list[Any]:
    """The names that fit. A variable in a netCDF group, group/name, goes by its group."""
    return [name for name in names if re.fullmatch(pattern, plain(str(name).split("/")[0]))]


def find(wanted: Any, names: Sequence[Any], option: str) -> Any:
    """The one of `names` that an option means: by its spelling, in any letter case, or by number."""
    wanted = str(wanted).strip()
    for spell in (str, str.casefold):
        for name in names:
            if spell(str(name)) == spell(wanted):
                return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names) and not all(str(n).isdecimal() for n in names):
        return names[int(wanted) - 1]
    raise Unclear(f"--{option}: there is no {wanted!r} among {listed(names, 12)}.")


def axes(names: Sequence[Any]) -> dict[str, Any]:
    """The names that give a place: latitude and longitude, or else those of x, y and z that there are."""
    by_axis = {axis: name for axis, pattern in _AXES.items() for name in matching(pattern, names)[:1]}
    if {"latitude", "longitude"} <= by_axis.keys():
        return {axis: by_axis[axis] for axis in ("latitude", "longitude")}
    return {axis: by_axis[axis] for axis in ("xyz" if "x" in by_axis else "z") if axis in by_axis}


def sources(role: str, candidates: list[Any], layout: Layout) -> list[Any]:
    """The column or variable that holds a role, or the two whose difference does."""
    if getattr(layout, role) is not None:
        return [find(getattr(layout, role), candidates, role)]
    fitting = candidates if role == "value" and len(candidates) == 1 else matching(ROLES[role], candidates)
    if len(fitting) == 1:
        return fitting
    if not fitting and role in MODELLED:
        observed, modelled = matching(OBSERVED, candidates), matching(MODELLED[role], candidates)
        if len(observed) == len(modelled) == 1:
            return observed + modelled
    among = listed(fitting or candidates, 12)
    raise Unclear(f"cannot tell which of {among} holds {MEANINGS[role]}. Name it with --{role}.")


def quality(candidates: list[Any], layout: Layout) -> Any:
    """The column or variable of the quality flags that judge all values, or None."""
    if layout.qc is not None:
        return None if str(layout.qc).casefold() == "none" else find(layout.qc, candidates, "qc")
    flags = matching(QUALITY, candidates)
    if len(flags) > 1:
        raise Unclear(f"{listed(flags)} all look like quality flags. Name one with --qc, or give --qc none.")
    return flags[0] if flags else None


def natural(label: Any) -> list[Any]:
    """A key that sorts ch2 before ch10."""
    text = str(label)
    if re.fullmatch(r"-\d+(\.\d+)?", text):
        return ["", float(text), "", text]
    parts = re.split(r"(\d+(?:\.\d+)?)", text)
    return [float(part) if i % 2 else part.casefold() for i, part in enumerate(parts)]
