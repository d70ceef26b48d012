"""What only the name of a file of departures tells: its satellite, and whether it holds a background or an analysis."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from obscov.departures.data import Departures

STAGES = [("ges", "anl"), ("GES", "ANL"), ("guess", "analysis")]
_SATELLITE = re.compile(
    r"(?<![a-z0-9])(n(oaa)?-?[012]\d|metop-?\w\d?|s?npp|j[1-4]|g(oes)?-?[01]\d|f1[3-9]|m(0[89]|1[0-2])|m[st]g-?\d"
    r"|himawari-?\d|fy-?[2-4][a-h]|aqua|terra|aura|gpm|gcom-?w1?|meghat|sentinel-?\d[a-d]?)(?![a-z0-9])"
)


def stage(path: Path) -> str | None:
    """`ges` or `anl`, by the last such word in the path."""
    words = {word: own for pair in STAGES for word, own in zip(pair, STAGES[0], strict=True)}
    return next((words[word] for word in re.findall("[A-Za-z]+", str(path))[::-1] if word in words), None)


def with_file_columns(found: Departures, name: str) -> Departures:
    """With the columns `file` and `satellite`, unless it has its own.

    If the name has no satellite that is known, it stands for one itself, less its dates.
    """
    known = [match[0] for match in _SATELLITE.finditer(name.lower())][-1:]
    undated = re.sub(r"[._-]*\d{8}[\dTZ]*(_\d{4})?|(\.[a-z]\w{1,3})+$", "", name) or name
    labels = {"file": name, "satellite": (known or [undated])[0]}
    columns = {key: partial(np.array, [[label]], object) for key, label in labels.items()}
    own = found.platforms if "satellite" in found.columns else tuple(known)
    return replace(found, columns=columns | found.columns, platforms=own)
