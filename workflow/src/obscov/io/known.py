"""The layouts of instruments and agencies, each declared by how its heading looks and what its columns mean.

To add one, append a `Known` to `LAYOUTS`. Patterns for columns match a whole name, in any letter case.
"""

import re
from dataclasses import dataclass, field

# A heading ends within this many bytes.
HEADING_BYTES = 2**17
COMMONEST = ("the commonest",)


@dataclass(frozen=True)
class Qualifier:
    column: str
    good: tuple[str, ...]
    of: str = ".*"  # the columns that it judges; \\1 is the first group of `column`


@dataclass(frozen=True)
class Known:
    name: str
    heading: str  # matches up to the first data; its groups `names` and `units` are rows of the table
    separator: str | None = None  # by default, guessed
    columns: str = ""  # finds each `name` and its `unit` in the heading, if no row has them
    fill: str = ""  # finds a mark of gaps in the heading
    # Marks of gaps, by column. The first pattern that fits decides.
    fills: dict[str, tuple[float, ...]] = field(default_factory=dict)
    time: str = ""  # by default, guessed
    station: str = ""
    ignored: str = ""
    qualifiers: tuple[Qualifier, ...] = ()
    split_first: tuple[str, ...] = ()  # the names of the cells that share the first name
    short_rows: bool = False  # whether a row may lack its last cells
    numbered: bool = False  # whether the columns go by their numbers
    stated: dict[str, str] = field(
        default_factory=dict
    )  # the column whose standard deviation each of these states


LAYOUTS = (
    Known(
        "an NDBC buoy's record",
        r"\A\s*#?(?P<names>YY(YY)? +MM +DD +hh\b.*)\n(#(?P<units>yr .*)\n)?",
        " ",
        fills={
            "W?DIR|WD|MWD|GDR|RH|O2%": (999,),
            "PRES|BARO?": (9999,),
            "[SL]W?RAD.*": (9999,),
            ".*": (99, 999, 9999),
        },
        ignored="GTIME|DEPTH|PTDY",
    ),
    Known(
        "a NOAA tide station's record",
        r"\A\s*(?P<names>Date Time *,.*, *[XNFRLT] *(,.*)?)\n",
        ",",
        ignored="Sigma|O or I.*|O|I|Quality",
        qualifiers=(Qualifier("[XNFRLT]", ("0",)),),
    ),
    Known(
        "a USGS RDB file",
        r"^(?P<names>[^#\n]*\t.*)\n\d*[sdn](\t\d*[sdn])+\t?\n",
        "\t",
        columns=r"^# +(?P<name>\d+ +\d{5}(?: +\d{5})?) +.*?, (?:.*, )?(?P<unit>[^,(\n]+)",
        station="site_no",
        ignored="agency_cd",
        qualifiers=(
            Qualifier(
                r"(\d.*)_cd", ("A", "P", "A:R", "P:R", "A:[4]", "A:[91]", "A:[92]", "A:[93]", ""), r"\1"
            ),
        ),
    ),
    Known(
        "a Campbell TOA5 file",
        r'\A\s*"?TOA5\b.*\n+(?P<names>.*)\n+(?P<units>.*)\n+.*\n',
        fills={".*": (-7999, 7999, -6999)},
        time="TIMESTAMP",
        ignored="RECORD|.*_TM[xn](\\(.*)?",
    ),
    Known(
        "a HOBO export",
        r'\A(.*\n){0,2}?(?P<names>"?#"?[,;\t]"?Date.*)\n',
        columns=r'"(?P<name>[^",]+, (?P<unit>[^"(]+?)(?: \([^"]*)?)"',
        fills={".*": (-888.88,)},
        ignored="#|(Coupler|Host|Stopped|Started|End Of File|Button|(Bad|Good) Battery).*",
        short_rows=True,
    ),
    Known(
        "a Sea-Bird file",
        r"^# name 0 = (?s:.*?)^\*END\*.*\n",
        " ",
        columns=r"^# name \d+ = (?P<name>[^:\n]+):(?:[^[\n]*\[(?:[^]\n]*, )?(?P<unit>[^]\n]*)\])?",
        fill=r"^# bad_flag = (\S+)",
        time=r"time[A-Z]\w*",
        ignored=r"time[A-Z]\w*|scan|nbin|pumps|bpos|nbf",
        qualifiers=(Qualifier("flag", ("0",)),),
    ),
    Known(
        "an RTKLIB solution",
        r"^% +(?P<names>(GPST|UTC|JST)\b.*\bQ\b.*)\n",
        split_first=("week", "seconds"),
        time="week|seconds",
        ignored=r"ns|sd\w+\(.*|age\(s\)|ratio",
        stated={
            rf"sd{axis}\(m\)": rf"{axis}-\w+\(m\)" + r"|height\(m\)" * (axis == "u") for axis in "xyzenu"
        },
        qualifiers=(Qualifier("Q", COMMONEST),),
    ),
    Known(
        "a LabVIEW measurement",
        r"\ALabVIEW Measurement(?s:.*?)(?:^(?P<units>Y_Unit_Label.*)\n(?s:.*?))?^(?P<names>X_Value.*)\n",
        time="X_Value",
        ignored=r"X_Value( \d+)?|Comment",
        short_rows=True,
    ),
    Known(
        "a Tektronix oscilloscope's export",  # each trace has three columns of settings, its times and its values
        r'\A(?="?Record Length"?[,;\t].*Points)',
        time="4",
        ignored="|".join(str(k) for k in range(1, 49) if k % 6 != 5),
        numbered=True,
    ),
    Known(
        "a Rigol oscilloscope's export",
        r"\A(?P<names>X,.*Start,Increment,?)\n(?P<units>Sequence,.*)\n",
        ",",
        time="X",
        ignored="Start|Increment",
        short_rows=True,
    ),
    Known(
        "a GNSS series of the Nevada Geodetic Laboratory",
        r"\A\s*(?P<names>site +YYMMMDD .*__east\(m\).*)\n",
        " ",
        time="_*MJD",
        station="site",
        ignored=r"(?!_*(east|north|up)\(m\)).*",
        stated={rf"sig_{axis[0]}\(m\)": rf"_*{axis}\(m\)" for axis in ("east", "north", "up")},
    ),
    Known(
        "a GNSS series in the PBO format",
        r"^\*(?P<names>YYYYMMDD +HHMMSS .*\bdN\b.*)\n",
        " ",
        time=r"JJJJJ\.J+",
        ignored="(?!d[NEU]$).*",
        stated={f"S{axis}": f"d{axis}" for axis in "neu"},
    ),
    Known(
        "a series for Hector",  # a third column is its fitted model
        r"\A(#.*\n)*?# *sampling period.*\n(#.*\n)*",
        " ",
        time="1",
        ignored="3",
        numbered=True,
    ),
    Known(
        "an ERDDAP table",
        r"\A\s*(?P<names>(.*[,;\t])?\"?time\"?[,;\t].*|.*[,;\t]time)\n(?P<units>(.*[,;\t])?\"?UTC\"?([,;\t].*)?)\n",
        time="time",
        station="station(_id|_name)?|platform",
        ignored="latitude|longitude|altitude|z",
    ),
)


def fitting(pattern: str, names: list[str]) -> list[str]:
    return [name for name in names if pattern and re.fullmatch(pattern, str(name), re.I)]


def recognise(data: bytes) -> tuple[Known, re.Match[str]] | None:
    """The layout of a text in UTF-8, and its heading."""
    top = data[:HEADING_BYTES].decode(errors="ignore").replace("\xa0", " ")
    # No heading has longer lines, and the patterns would be slow on them.
    top = top[: long.start()] if (long := re.search(r"(?m)^.{8000}", top)) else top
    top = "\n".join(line.rstrip(" ") for line in top.split("\n"))
    return next(((one, found) for one in LAYOUTS if (found := re.search(one.heading, top, re.M))), None)
