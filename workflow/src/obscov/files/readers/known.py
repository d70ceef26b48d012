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
        qualifiers=(Qualifier("Q", COMMONEST),),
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
