"""DART's ASCII observation sequences.

pyDARTdiags reads them too, but requires plotly and a pandas older than 3, and this needs only a few of the
fields.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from obscov.data.records import FEWEST_TIMES, Records
from obscov.errors import InputError
from obscov.files.readers.layout import MAX_CHANNELS, Layout, Log, listed
from obscov.files.readers.series import from_long

MISSING = -888888.0
# DART's quality codes: assimilated, with a posterior; and refused by the incoming or the outlier test.
ASSIMILATED, REFUSED = [0], [6, 7]
# Sites are fixed if at least this share of the observations comes from places that are observed again and
# again.
FIXED_SHARE = 0.9
_COPIES = {"value": "observation", "omb": "prior ensemble mean", "oma": "posterior ensemble mean"}


def _records(data: bytes) -> Iterator[tuple[int, list[str]]]:
    """The header, then each observation, as its first line's number and its non-empty lines."""
    start = 1
    lines: list[str] = []
    for number, raw in enumerate(io.BytesIO(data), 1):
        line = raw.decode().strip()
        if line.startswith("OBS") and line[3:].strip().isdecimal():
            yield start, lines
            start, lines = number, []
        elif line:
            lines.append(line)
    yield start, lines


def _header(lines: list[str]) -> tuple[dict[int, str], list[str], int]:
    """The observation types by number, the names of the copies and quality values, and the count."""
    try:
        end = 3 + int(lines[2])
        types = {int(number): name for number, name in map(str.split, lines[3:end])}
        copies, qualities, count, _ = map(int, re.findall(r"\d+", lines[end] + " " + lines[end + 1]))
        return types, [" ".join(lines[end + 2 + i].lower().split()) for i in range(copies + qualities)], count
    except (ValueError, IndexError):
        raise InputError("the header of this DART file is incomplete. The file looks truncated.") from None


def _float(text: str) -> float:
    return float(text.upper().replace("D", "E"))


def _site_names(types: pd.Series, places: pd.Series) -> pd.Series:
    """TYPE@location, with the fewest digits that tell the sites apart. Angles are in degrees."""
    codes, sites = pd.factorize(pd.MultiIndex.from_arrays([types, places]))
    for digits in range(4, 18):
        labels = []
        for name, place in sites:
            form, *parts = place.replace(",", " ").split()
            numbers = np.array([_float(part) for part in parts])
            if form in ("loc3d", "loc2s"):
                numbers[:2] = np.degrees(numbers[:2])
            labels.append(f"{name}@" + "/".join(f"{number:.{digits}g}" for number in numbers))
        if len(set(labels)) == len(labels):
            break
    return pd.Series(np.array(labels, dtype=object)[codes])


def read_dart(data: bytes, roles: list[str], layout: Layout, log: Log) -> Records:
    records = _records(data)
    types, copies, count = _header(next(records)[1])
    needed = {}
    for role in dict.fromkeys(["value", *roles]):
        found = [i for i, name in enumerate(copies) if _COPIES[role] in name]
        if not found:
            remedy = " Desroziers' method needs both: run filter with compute_posterior = .true." * (
                role == "oma"
            )
            raise InputError(f"this DART file has no {_COPIES[role]}, only {listed(copies)}.{remedy}")
        needed[role] = found[0]
    if "dart quality control" in copies:
        needed["qc"] = copies.index("dart quality control")

    entries = []
    for start, lines in records:
        try:
            kind = lines.index("kind", len(copies))
            number = int(lines[kind + 1])
            # What an observation type adds comes between its number and the time.
            seconds, days = map(int, lines[kind + 2 :][-2].replace(",", " ").split())
            _float(lines[-1])
            name = types[number] if number > 0 else "IDENTITY"
            place = " ".join(lines[len(copies) + 2 : kind]) if number > 0 else f"index {-number}"
            entries.append(
                (start, name, place, 86400 * days + seconds, *(_float(lines[i]) for i in needed.values()))
            )
        except (ValueError, IndexError, KeyError):
            raise InputError(
                f"line {start}: this observation is incomplete. The file is truncated or damaged."
            ) from None
    if len(entries) != count or not count:
        raise InputError(
            f"the header promises {count:,} observations and there are {len(entries):,}. The file is empty "
            "or truncated."
        )
    table = pd.DataFrame(entries, columns=["line", "type", "place", "time", *needed]).replace(MISSING, np.nan)

    departures = "oma" in roles
    used = table[list(needed)].notna().all(axis=1)
    if "qc" in table:
        used &= table["qc"].isin(ASSIMILATED) if departures else ~table["qc"].isin(REFUSED)
    rule = "were assimilated and have a posterior" if departures else "passed quality control"
    if not used.any():
        raise InputError(f"none of the {count:,} observations {rule}.")
    log.notes.append(f"Read a DART observation sequence: {used.sum():,} of {count:,} observations {rule}.")

    visits = table.groupby(["type", "place"])["time"].transform("nunique")
    sites = len(table[used].groupby(["type", "place"]))
    fixed = (visits >= min(FEWEST_TIMES, max(2, table["time"].nunique()))).mean() >= FIXED_SHARE
    table = table[used].reset_index(drop=True)
    if fixed and sites > MAX_CHANNELS and not layout.pool:
        raise InputError(
            f"{sites:,} sites, but the limit is {MAX_CHANNELS:,}. `desroziers --pool` gives one variance per "
            "type."
        )
    if not fixed and not departures:
        raise InputError(
            "these observations come from moving platforms, so there is no series to de-trend. Use `obscov "
            "desroziers`."
        )
    layout = replace(layout, pool=layout.pool or not fixed)
    log.notes.append(
        "One channel per observation type." if layout.pool else "The sites are fixed: one channel per site."
    )
    labels = table["type"] if layout.pool else _site_names(table["type"], table["place"])
    values = [(table["value"] - table[role] if departures else table[role]).to_numpy() for role in roles]
    times = pd.Index(np.datetime64("1601-01-01", "s") + table["time"].to_numpy().astype("m8[s]"))
    return from_long(times, labels, values, pd.Index(table["line"], name="line"), layout)
