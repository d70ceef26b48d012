"""The layouts of instruments and agencies, each declared by how it looks and what its columns mean.

To add one, append an `Instrument` to `INSTRUMENTS`. Patterns for columns match a whole name, in any letter case.
"""

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import pandas as pd

from obscov.errors import InputError, listed

_HEADING_BYTES = 2**17  # a heading ends within so many bytes


@dataclass(frozen=True)
class Instrument:
    """A layout, which is known by its `heading` or, if it is a plain table, by its `signature`."""

    name: str = ""
    heading: str = ""  # matches up to the first data; its groups are the `names`, the `units` and a `fill`
    signature: tuple[str, ...] = ()  # columns that it has, each perhaps with its stated unit
    columns: str = ""  # finds each `name` and its `unit` in the heading, if no row has them
    split_first: tuple[str, ...] = ()  # the names of the cells that share the first name
    segments: str = ""  # matches the lines of a heading that is repeated between the rows
    short_rows: bool = False  # whether a row may lack its last cells
    fills: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by column; the first that fits counts
    time: str = ""  # by default, guessed
    station: str = ""
    ignored: str = ""
    flags: str = ""
    good: tuple[str, ...] = ("0",)  # without any, the commonest flag is good
    judged: str = ".*"  # the columns that a flag judges; \\1 is the first group of `flags`
    stated: dict[str, str] = field(default_factory=dict)  # columns of standard deviations, and of what


UNKNOWN = Instrument()
INSTRUMENTS = (
    Instrument(
        "an NDBC buoy's record",
        r"\A\s*#?(?P<names>YY(YY)? +MM +DD +hh\b.*)\n(#(?P<units>yr .*)\n)?",
        fills={"W?DIR|WD|MWD|GDR|RH|O2%": (999,), "PRES|BARO?|[SL]W?RAD.*": (9999,), ".*": (99, 999, 9999)},
        ignored="GTIME|DEPTH|PTDY",
    ),
    Instrument(
        "a NOAA tide station's record",
        signature=("Date.Time", "[RL]", "[XNFI]"),
        ignored="Sigma|O or I.*|O|I|Quality",
        flags="[XNFRLT]",
    ),
    Instrument(
        "a USGS RDB file",
        r"^(?P<names>[^#\n]*\t.*)\n\d*[sdn](\t\d*[sdn])+\t?\n",
        columns=r"^# +(?P<name>\d+ +\d{5}(?: +\d{5})?) +.*?, (?:.*, )?(?P<unit>[^,(\n]+)",
        station="site_no",
        ignored="agency_cd",
        flags=r"(\d.*)_cd",
        good=("A", "P", "A:R", "P:R", "A:[4]", "A:[91]", "A:[92]", "A:[93]", ""),
        judged=r"\1",
    ),
    Instrument(
        "a Campbell TOA5 file",
        r'\A\s*"?TOA5\b.*\n+(?P<names>.*)\n+(?P<units>.*)\n+.*\n',
        fills={".*": (-7999, 7999, -6999)},
        time="TIMESTAMP",
        ignored="RECORD|.*_TM[xn](\\(.*)?",
    ),
    Instrument(
        "a HOBO export",
        r'\A(.*\n){0,2}?(?P<names>"?#"?[,;\t]"?Date.*)\n',
        columns=r'"(?P<name>[^",]+, (?P<unit>[^"(]+?)(?: \([^"]*)?)"',
        fills={".*": (-888.88,)},
        ignored="#|(Coupler|Host|Stopped|Started|End Of File|Button|(Bad|Good) Battery).*",
        short_rows=True,
    ),
    Instrument(
        "a Sea-Bird file",
        r"^# name 0 = (?s:.*?)(^# bad_flag = (?P<fill>\S+)(?s:.*?))?^\*END\*.*\n",
        columns=r"^# name \d+ = (?P<name>[^:\n]+):(?:[^[\n]*\[(?:[^]\n]*, )?(?P<unit>[^]\n]*)\])?",
        time=r"time[A-Z]\w*",
        ignored=r"time[A-Z]\w*|scan|nbin|pumps|bpos|nbf",
        flags="flag",
    ),
    Instrument(
        "an RTKLIB solution",
        r"^% +(?P<names>(GPST|UTC|JST)\b.*\bQ\b.*)\n",
        split_first=("week", "seconds"),
        time="week|seconds",
        ignored=r"ns|sd\w+\(.*|age\(s\)|ratio",
        stated={rf"sd{x}\(m\)": rf"{x}-\w+\(m\)" for x in "xyzen"} | {r"sdu\(m\)": r"(u-\w+|height)\(m\)"},
        flags="Q",
        good=(),
    ),
    Instrument(
        "a LabVIEW measurement",
        r"\ALabVIEW Measurement(?s:.*?)(?:^(?P<units>Y_Unit_Label.*)\n(?s:.*?))?^(?P<names>X_Value.*)\n",
        segments=r"^[A-Za-z*].*",
        time="X_Value",
        ignored=r"X_Value( \d+)?|Comment",
        short_rows=True,
    ),
    Instrument(
        "a Tektronix oscilloscope's export",  # each trace has three columns of settings, its times and its values
        r'(?i)^(?=[" ]*Record Length[" ]*([,;\t]).*?\1["a-z ]*\1[" ]*[-+]?\d)',
        time="4",
        ignored="|".join(str(k) for k in range(1, 49) if k % 6 != 5),
    ),
    Instrument(
        "a Rigol oscilloscope's export",
        r"\A(?P<names>X,.*Start,Increment,?)\n(?P<units>Sequence,.*)\n",
        time="X",
        ignored="Start|Increment",
        short_rows=True,
    ),
    Instrument(
        "a GNSS series of the Nevada Geodetic Laboratory",
        r"\A\s*(?P<names>site +YYMMMDD .*__east\(m\).*)\n",
        time="_*MJD",
        station="site",
        ignored=r"(?!_*(east|north|up)\(m\)).*",
        stated={rf"sig_{axis[0]}\(m\)": rf"_*{axis}\(m\)" for axis in ("east", "north", "up")},
    ),
    Instrument(
        "a GNSS series in the PBO format",
        r"^\*(?P<names>YYYYMMDD +HHMMSS .*\bdN\b.*)\n",
        time=r"JJJJJ\.J+",
        ignored="(?!d[NEU]$).*",
        stated={f"S{axis}": f"d{axis}" for axis in "neu"},
    ),
    # The third column is Hector's fitted model.
    Instrument("a series for Hector", r"\A(#.*\n)*?# *sampling period.*\n(#.*\n)*", time="1", ignored="3"),
    Instrument(
        "an ERDDAP table",
        signature=("time UTC", "(?-i:time) UTC|latitude degrees_north"),
        time="time",
        station="station(_id|_name)?|platform",
        ignored="latitude|longitude|altitude|z",
    ),
)


def fitting(pattern: str, names: Iterable[Any]) -> list[Any]:
    return [name for name in names if pattern and re.fullmatch(pattern, str(name), re.I)]


def by_heading(data: bytes) -> tuple[Instrument, re.Match[str]] | None:
    """The instrument that wrote a text in UTF-8, and its heading."""
    top = data[:_HEADING_BYTES].decode(errors="ignore").replace("\xa0", " ")
    # No heading has such long lines, and the patterns would be slow on them.
    top = re.split(r"(?m)^.{8000}", top, maxsplit=1)[0]
    top = "\n".join(line.rstrip(" ") for line in top.split("\n"))
    for instrument in INSTRUMENTS:
        heading = instrument.heading and re.search(instrument.heading, top, re.M)
        if heading:
            return instrument, heading
    return None


def joined_segments(data: bytes, instrument: Instrument, match: re.Match[str]) -> bytes:
    """The text with blank lines in place of the later segments' headings, which must name the same columns."""
    start = sum(map(len, islice(io.BytesIO(data), match.string.count("\n", 0, match.end()))))
    pattern, names = re.compile(instrument.segments.encode(), re.M), match["names"].split()
    for line in map(bytes.decode, set(pattern.findall(data, start))):
        if line.startswith(instrument.time) and line.split() != names:
            raise InputError(
                f"its segments hold different channels, as in {listed([line])}. Save them apart."
            )
    return data[:start] + pattern.sub(b"", data[start:])


def by_signature(frame: pd.DataFrame, units: dict[Any, str]) -> Instrument:
    """The instrument whose columns a table has, however it was saved. A column of many values is no flag."""
    for instrument in [instrument for instrument in INSTRUMENTS if instrument.signature]:
        varied = [name for name in fitting(instrument.flags, frame) if frame[name].nunique() > 2]
        columns = [name for name in frame if name not in varied]
        columns += [f"{name} {unit}" for name, unit in units.items()]
        if all(fitting(pattern, columns) for pattern in instrument.signature):
            return instrument
    return UNKNOWN
