"""The layouts of instruments and agencies, each declared by how it looks and what its columns mean.

To add one, append an `Instrument` to `INSTRUMENTS`. Patterns for columns match a whole name, in any letter case.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

HEADING_BYTES = 2**17  # a heading ends within so many bytes
_USGS_GOOD = ("A", "P", "A:R", "P:R", "A:[4]", "A:[91]", "A:[92]", "A:[93]", "")


@dataclass(frozen=True)
class Qualifier:
    """The columns of quality flags."""

    column: str
    good: tuple[str, ...] | None = ("0",)  # None stands for the commonest flag
    of: str = ".*"  # the columns that a flag judges; \\1 is the first group of `column`


@dataclass(frozen=True)
class Instrument:
    """A layout, which is known by its `heading` or, if it is a plain table, by its `signature`."""

    name: str = ""
    heading: str = ""  # matches up to the first data; its groups `names` and `units` are rows of the table
    separator: str | None = None  # by default, guessed
    signature: dict[str, str] = field(default_factory=dict)  # columns that it has, with their stated units
    columns: str = ""  # finds each `name` and its `unit` in the heading, if no row has them
    split_first: tuple[str, ...] = ()  # the names of the cells that share the first name
    numbered: bool = False  # whether the columns go by their numbers
    short_rows: bool = False  # whether a row may lack its last cells
    fill: str = ""  # finds a mark of gaps in the heading
    fills: dict[str, tuple[float, ...]] = field(default_factory=dict)  # by column; the first that fits counts
    time: str = ""  # by default, guessed
    station: str = ""
    ignored: str = ""
    qualifier: Qualifier = Qualifier("")
    stated: dict[str, str] = field(default_factory=dict)  # columns of standard deviations, and of what


UNKNOWN = Instrument()
INSTRUMENTS = (
    Instrument(
        "an NDBC buoy's record",
        r"\A\s*#?(?P<names>YY(YY)? +MM +DD +hh\b.*)\n(#(?P<units>yr .*)\n)?",
        " ",
        fills={"W?DIR|WD|MWD|GDR|RH|O2%": (999,), "PRES|BARO?|[SL]W?RAD.*": (9999,), ".*": (99, 999, 9999)},
        ignored="GTIME|DEPTH|PTDY",
    ),
    Instrument(
        "a NOAA tide station's record",
        signature={"Date Time": "", "(?-i:[RL])": "", "(?-i:[XNFI])": ""},
        ignored="Sigma|O or I.*|O|I|Quality",
        qualifier=Qualifier("[XNFRLT]"),
    ),
    Instrument(
        "a USGS RDB file",
        r"^(?P<names>[^#\n]*\t.*)\n\d*[sdn](\t\d*[sdn])+\t?\n",
        "\t",
        columns=r"^# +(?P<name>\d+ +\d{5}(?: +\d{5})?) +.*?, (?:.*, )?(?P<unit>[^,(\n]+)",
        station="site_no",
        ignored="agency_cd",
        qualifier=Qualifier(r"(\d.*)_cd", _USGS_GOOD, of=r"\1"),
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
        r"^# name 0 = (?s:.*?)^\*END\*.*\n",
        " ",
        columns=r"^# name \d+ = (?P<name>[^:\n]+):(?:[^[\n]*\[(?:[^]\n]*, )?(?P<unit>[^]\n]*)\])?",
        fill=r"^# bad_flag = (\S+)",
        time=r"time[A-Z]\w*",
        ignored=r"time[A-Z]\w*|scan|nbin|pumps|bpos|nbf",
        qualifier=Qualifier("flag"),
    ),
    Instrument(
        "an RTKLIB solution",
        r"^% +(?P<names>(GPST|UTC|JST)\b.*\bQ\b.*)\n",
        split_first=("week", "seconds"),
        time="week|seconds",
        ignored=r"ns|sd\w+\(.*|age\(s\)|ratio",
        stated={
            rf"sd{axis}\(m\)": rf"{axis}-\w+\(m\)" + r"|height\(m\)" * (axis == "u") for axis in "xyzenu"
        },
        qualifier=Qualifier("Q", good=None),
    ),
    Instrument(
        "a LabVIEW measurement",
        r"\ALabVIEW Measurement(?s:.*?)(?:^(?P<units>Y_Unit_Label.*)\n(?s:.*?))?^(?P<names>X_Value.*)\n",
        time="X_Value",
        ignored=r"X_Value( \d+)?|Comment",
        short_rows=True,
    ),
    Instrument(
        "a Tektronix oscilloscope's export",  # each trace has three columns of settings, its times and its values
        r'\A(?="?Record Length"?[,;\t].*Points)',
        time="4",
        ignored="|".join(str(k) for k in range(1, 49) if k % 6 != 5),
        numbered=True,
    ),
    Instrument(
        "a Rigol oscilloscope's export",
        r"\A(?P<names>X,.*Start,Increment,?)\n(?P<units>Sequence,.*)\n",
        ",",
        time="X",
        ignored="Start|Increment",
        short_rows=True,
    ),
    Instrument(
        "a GNSS series of the Nevada Geodetic Laboratory",
        r"\A\s*(?P<names>site +YYMMMDD .*__east\(m\).*)\n",
        " ",
        time="_*MJD",
        station="site",
        ignored=r"(?!_*(east|north|up)\(m\)).*",
        stated={rf"sig_{axis[0]}\(m\)": rf"_*{axis}\(m\)" for axis in ("east", "north", "up")},
    ),
    Instrument(
        "a GNSS series in the PBO format",
        r"^\*(?P<names>YYYYMMDD +HHMMSS .*\bdN\b.*)\n",
        " ",
        time=r"JJJJJ\.J+",
        ignored="(?!d[NEU]$).*",
        stated={f"S{axis}": f"d{axis}" for axis in "neu"},
    ),
    Instrument(
        "a series for Hector",  # a third column is its fitted model
        r"\A(#.*\n)*?# *sampling period.*\n(#.*\n)*",
        " ",
        time="1",
        ignored="3",
        numbered=True,
    ),
    Instrument(
        "an ERDDAP table",
        signature={"(?-i:time)": "UTC"},
        time="time",
        station="station(_id|_name)?|platform",
        ignored="latitude|longitude|altitude|z",
    ),
)


def fitting(pattern: str, names: Iterable[Any]) -> list[Any]:
    return [name for name in names if pattern and re.fullmatch(pattern, str(name), re.I)]


def by_heading(data: bytes) -> tuple[Instrument, re.Match[str]] | None:
    """The instrument that wrote a text in UTF-8, and its heading."""
    top = data[:HEADING_BYTES].decode(errors="ignore").replace("\xa0", " ")
    # No heading has such long lines, and the patterns would be slow on them.
    top = re.split(r"(?m)^.{8000}", top, maxsplit=1)[0]
    top = "\n".join(line.rstrip(" ") for line in top.split("\n"))
    for instrument in INSTRUMENTS:
        heading = instrument.heading and re.search(instrument.heading, top, re.M)
        if heading:
            return instrument, heading
    return None


def by_signature(names: list[Any], units: dict[Any, str]) -> Instrument:
    """The instrument whose columns a table has, however it was saved."""

    def has(column: str, unit: str) -> bool:
        return any(unit in ("", units.get(name)) for name in fitting(column, names))

    for instrument in INSTRUMENTS:
        if instrument.signature and all(has(column, unit) for column, unit in instrument.signature.items()):
            return instrument
    return UNKNOWN
