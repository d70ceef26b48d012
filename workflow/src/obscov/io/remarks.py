"""Columns of numbers that remark on the measurements, and are none: their stated errors, and the logger's state."""

import re
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.io import names
from obscov.io.layout import plain

_DEVIATION = r"sig|sigma|sd|std|stdev|stddev|std_dev|stderr|se|unc|uncert|uncertainty|err|error"
_OTHER = r"corr?|correlation|cov|covariance|var|variance"
_STATE = r"status|state|mode|deployment|fix|n?sats?|satellites|seq|sequence|counter|valid|u?id"
_PRECISION = r"[ghptv]dop|epe|accuracy|confidence"
FEW_CODES = 6


def _without(words: str, name: Any) -> str | None:
    """The rest of a name that starts or ends in one of these words, or None."""
    found = re.fullmatch(rf"(?:{words})(?:\d*|_(.+))|(.+?)_(?:{words})(?:_?\d+)?", plain(name))
    return found and (found[1] or found[2] or "")


def _spoken_of(rest: str, name: Any, columns: list[Any]) -> Any:
    """The column that the rest of a name means: by its name, by its first letters, or as the one before."""
    for fits in (
        str.__eq__,
        lambda own, rest: own.startswith(rest) or own.endswith(f"_{rest}") or own == f"d{rest}",
    ):
        if rest and (found := [one for one in columns if one != name and fits(plain(one), rest)]):
            return found[0]
    return columns[columns.index(name) - 1] if not rest and columns.index(name) else None


def _are_flags(codes: Array) -> bool:
    return len(np.unique(codes)) <= FEW_CODES and bool(((codes >= 0) & (codes < 10)).all())


def _is_switch(codes: Array) -> bool:
    """Off or on for long stretches. A quantised sensor's last digit flickers."""
    return set(codes) == {0, 1} and bool(np.mean(np.diff(codes) != 0) < 0.05)


def remarks(table: pd.DataFrame, numeric: list[Any]) -> dict[Any, Any]:
    """Each remark among the `numeric` columns, and the column whose standard deviation it states, or None."""
    found, nameless = {}, names.are_absent(table.columns)
    for name in numeric:
        values = pd.to_numeric(table[name].iloc[:: 1 + len(table) // 2000], errors="coerce").to_numpy(float)
        values = values[np.isfinite(values) & (values > -99)]
        codes = not (values % 1).any()
        if (rest := _without(_DEVIATION, name)) is not None and (values >= 0).all():
            if (judged := _spoken_of(rest, name, numeric)) is not None or not re.search(
                "err|se", plain(name)
            ):
                found[name] = judged
        elif _without(_OTHER, name) is not None and not re.fullmatch(r"var_?\d*", plain(name)):
            if np.abs(values).max(initial=0) <= 1 or "cov" in plain(name) or _without("variance", name):
                found[name] = None
        elif _without(f"{_PRECISION}|{_STATE}" if codes else _PRECISION, name) is not None or (
            codes and (_are_flags(values) if nameless else _is_switch(values))
        ):
            found[name] = None
    return found if len(found) < len(numeric) else {}
