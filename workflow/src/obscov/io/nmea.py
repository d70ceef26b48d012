"""A GPS receiver's log of NMEA 0183 sentences as a table of its fixes."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from obscov.errors import InputError, Log
from obscov.io.text import read_bytes
from obscov.series import left_out, was_read

_COLUMNS = ["kind", "mode", "date", "time", "latitude", "longitude", "altitude"]
_FEWEST_FIELDS = 10  # with fewer, the line was cut before its altitude or date had ended
_AS_SENT = str.maketrans(";\t", ",,", '" ')  # undoes what a spreadsheet does to the fields
_DAY = pd.Timedelta(days=1)


def _fix(sentence: Any) -> list[Any] | None:
    """The `_COLUMNS` of a parsed sentence, or None if it has no measured position."""
    if sentence.sentence_type == "GGA":
        is_valid, mode, date, altitude = sentence.is_valid, sentence.gps_qual, None, sentence.altitude
    else:  # pynmea2's is_valid rejects the navigational status V, which u-blox gives to every fix
        mode, date, altitude = sentence.mode_indicator, sentence.datestamp, None
        is_valid = sentence.status == "A" and mode not in ("N", "E")
    if not (is_valid and sentence.lat and sentence.lon and len(sentence.data) >= _FEWEST_FIELDS):
        return None
    time = pd.Timedelta(sentence.timestamp.strftime("%H:%M:%S.%f"))
    return [sentence.sentence_type, mode, date, time, sentence.latitude, sentence.longitude, altitude]


def _times(fixes: pd.DataFrame) -> pd.Series:
    """Date each fix by the RMC sentence before or after it, whichever is nearer in time, or else count midnights."""
    time = fixes["time"]
    dated = pd.to_datetime(fixes["date"], errors="coerce") + time
    if dated.isna().all():
        return time + _DAY * (time.diff() < -_DAY / 2).cumsum()
    before, after = dated.ffill().bfill() - time, dated.bfill().ffill() - time  # each is near a midnight
    is_nearer = (before - before.dt.round("D")).abs() <= (after - after.dt.round("D")).abs()
    return before.where(is_nearer, after).dt.round("D") + time


def read_nmea(path: Path, log: Log) -> pd.DataFrame:
    """The fixes of the GGA sentences, or else of the RMC ones. A line may start with a logger's own stamp."""
    import pynmea2

    rows, met = [], Counter[str]()
    for line in read_bytes(path).replace(b"\0", b"").decode("ascii", "ignore").splitlines():
        sentence = "$" + line.rpartition("$")[2].strip().translate(_AS_SENT)
        met[sentence[3:6]] += 1
        with suppress(ValueError, TypeError, AttributeError):
            rows += [_fix(pynmea2.parse(sentence))] if sentence[3:6] in ("GGA", "RMC") else []
    fixes = pd.DataFrame(filter(None, rows), columns=_COLUMNS)
    if fixes.empty:
        raise InputError("is NMEA, but has no valid GGA or RMC sentence with a position.")
    kind = "GGA" if (fixes["kind"] == "GGA").mean() >= 1 / 3 else "RMC"
    fixes = fixes.assign(time=_times(fixes))[fixes["kind"] == kind]
    fixes = fixes[
        fixes["mode"] == fixes["mode"].mode()[0]
    ]  # a differential fix has other errors than a plain one
    was_read(log, f"NMEA's {kind} sentences")
    if met[kind] > len(fixes):
        left_out(
            log,
            f"{met[kind] - len(fixes):,} sentences that are damaged, or have no fix or another kind of fix",
        )
    fixes = fixes.assign(altitude=pd.to_numeric(fixes["altitude"], errors="coerce"))
    return fixes[_COLUMNS[3:]].dropna(how="all", axis=1).reset_index(drop=True)
