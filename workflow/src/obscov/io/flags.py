"""Values that do not count: those that a quality flag rejects, and fill values, which mark a gap unannounced."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.errors import Log, listed
from obscov.io import Unclear
from obscov.io.names import items, plain
from obscov.io.table import tidy
from obscov.options import Layout
from obscov.series import FEWEST_TIMES, Series, left_out, was_read

_WORD = r"qc|qa|qf|q|qual|quality|flags?|qartod|status"
_MORE = r"(?:_(?:qc|flags?|code|agg|aggregate|rollup|primary|summary|control))*"
GOOD_WORDS = {"g", "good", "ok", "pass", "passed", "valid"}
MOST_FLAGS = 20  # distinct values
_NINES = "99 99.9 99.99 999 999.9 999.99 999.999 9999 9999.9 9999.99 99999 99999.9 999999 9999999"
# DART's, the ends of short integers, and large fill values up to netCDF's default.
_FILLS = "888888 32767 32768 65535 2147483647 1e10 1e20 1e30 1e35 1e36 9.96921e36 9.969209968386869e36"
_SIZES = np.array(f"{_NINES} {_FILLS}".split(), float)
SENTINELS = np.union1d(_SIZES, _SIZES.astype(np.float32))
# A value that comes this often is a fill if it lies this many usual steps from the values before it, and from the rest.
REPEATS, WILD = 3, 12


def is_measured(name: Any, values: Any) -> bool:
    """True for too many distinct numbers to be flags, as in air_quality. Whole ones under the name qc are bits."""
    values = np.ravel(values)
    if values.dtype.kind not in "iuf":
        return False
    distinct = np.unique(values[np.isfinite(values)])
    are_bits = re.search("qc|qf|flag|status", plain(name)) and not (distinct % 1).any()
    return len(distinct) > min(MOST_FLAGS, len(values) / 2) and not are_bits


def beside(names: Sequence[Any]) -> dict[Any, Any]:
    """The columns that are called flags of another one, such as temp_qc and qc_temp, and which that is."""
    called, judged = {plain(name): name for name in names}, {}
    for own, name in called.items():
        match = re.fullmatch(rf"(.+?)_(?:{_WORD}){_MORE}|(?:{_WORD}|f){_MORE}_(.+)", own)
        if match and (match[1] or match[2]) in called:
            judged[name] = called[match[1] or match[2]]
    return judged


def _spelled(flags: Any) -> pd.Categorical:
    """Flags as text, in one row. A missing flag is "", and 1.0 is "1"."""
    codes, distinct = pd.factorize(np.ravel(flags), use_na_sentinel=False)
    texts = [tidy(one.decode() if isinstance(one, bytes) else one) for one in distinct]
    return pd.Categorical([re.sub(r"(?<=\d)[.,]0*(e\+?0+)?$", "", text) for text in texts])[codes]


def commonest(flags: Any) -> str:
    return str(_spelled(flags).value_counts().idxmax())


def usually_good(flags: Any, name: Any, judges_all: bool = False) -> list[str]:
    """The flag 0, or else QARTOD's 1 (good) and 2 (not evaluated), whichever most of the flags follow."""
    counts = Counter(_spelled(flags).value_counts().to_dict())
    if judges_all and counts["0"]:
        return ["0"]
    if re.search("qartod|agg", str(name), re.I) or counts["1"] + counts["2"] > max(counts["0"], counts[""]):
        return ["1", "2", ""]
    good = [flag for flag in counts if flag.casefold() in GOOD_WORDS | {"a", "p", "v", "true", "0"}]
    return [*(good or [commonest(flags)]), ""]


class Screen:
    """Applies flags, and says in one line for all that agree which values were taken as good."""

    def __init__(self, layout: Layout) -> None:
        self._accepted = items(layout.accept)
        self._tally: dict[str, list[tuple[Any, int, int]]] = defaultdict(list)

    def rejected(self, flags: Any, name: Any, good: Sequence[str]) -> Array:
        good, spelled = self._accepted or good, _spelled(flags)
        wanted = {flag.casefold() for flag in _spelled(np.array(good, object))}
        met = [flag for flag in spelled.categories if flag.casefold() in wanted]
        shown = " or ".join(sorted(flag or "none" for flag in met) or filter(None, good))
        bad = ~spelled.isin(met).reshape(flags.shape)
        self._tally[shown].append((name, int(bad.sum()), bad.size))
        return bad

    def tell(self, log: Log) -> None:
        everything = all(bad == size for some in self._tally.values() for _, bad, size in some)
        for good, some in self._tally.items():
            judges, bad, size = zip(*some, strict=True)
            names = listed(dict.fromkeys(judges))
            said = f"{sum(bad):,} of {sum(size):,} quality flags in {names} are not {good}"
            if everything:
                raise Unclear(f"{said}. List the flags of good observations with --accept.")
            if sum(bad) > sum(size) / 2:
                log.warnings.append(f"{said}, so their values were left out. See --accept.")
            elif sum(bad):
                left_out(log, f"the values where {said} (see --accept)")
            else:
                was_read(log, f"the quality flag {good} in {names} as good")


def _blank_wild(values: Array) -> Counter[str]:
    """Put NaN in place of a fill that no list knows, such as 0 for no echo, or one after a change of units."""
    marks = Counter[str]()
    for mark in {np.fmin.reduce(values), np.fmax.reduce(values), 0.0}:
        count = np.count_nonzero(values == mark)
        if count < REPEATS:
            continue
        own = values[~np.isnan(values)]
        others = own[own != mark]
        if len(np.unique(others[:: 1 + len(others) // 2000])) < FEWEST_TIMES:
            continue
        steps = np.abs(np.diff(others))
        usual_step, jumps = np.median(steps[steps > 0]), np.abs(np.diff(own)[np.diff(own == mark)])
        neighbours = np.count_nonzero(np.abs(others - mark) < usual_step)
        if np.median(jumps) > WILD * usual_step and neighbours < count / REPEATS:
            values[values == mark], marks[f"{mark:.9g}"] = np.nan, int(count)
    return marks


def _blank_sentinels(values: Array, layout: Layout) -> Counter[str]:
    """Put NaN in place of what marks a gap in one channel, and count each mark."""
    marked, suspect = np.isinf(values), np.abs(values) >= SENTINELS[0]
    for mark in items(layout.missing):
        with suppress(ValueError):
            marked |= (values == float(mark)) | (values == float(np.float32(mark)))
    suspect[suspect] = np.isin(np.abs(values[suspect]), SENTINELS)
    # 999.9 can be a pressure. It is a gap only if it lies outside the other values, or recurs far more often than any.
    if suspect.any():
        others, repeats = np.unique(values[~(suspect | marked | np.isnan(values))], return_counts=True)
        for mark, count in zip(*np.unique(values[suspect], return_counts=True), strict=True):
            likely = len(others) and abs(mark - (others[0] + others[-1]) / 2) <= 0.75 * np.ptp(others)
            if not likely or count > 3 * repeats.max():
                marked |= values == mark
    marks, counts = np.unique(values[marked], return_counts=True)
    values[marked] = np.nan
    return Counter({f"{mark:g}": int(count) for mark, count in zip(marks, counts, strict=True)})


def mark_gaps(series: Series, layout: Layout, log: Log) -> Series:
    """Put NaN in place of every mark of a gap. The series' own array may be changed."""
    values, marks = np.require(series.values, float, ["F_CONTIGUOUS", "WRITEABLE"]), Counter[str]()
    for channel in values.T:
        marks += _blank_sentinels(channel, layout) + _blank_wild(channel)
    if marks:
        was_read(log, ", ".join(f"{mark} ({count:,} times)" for mark, count in marks.items()) + " as gaps")
    counts = np.isnan(values).sum(axis=0)
    if counts.any():
        most = f", most in {series.names(counts.argmax())} ({counts.max():,})" if len(counts) > 1 else ""
        was_read(log, f"gaps in {counts.sum():,} of {values.size:,} values{most}")
    return replace(series, values=values)


def difference(terms: list[Array], layout: Layout, log: Log) -> Array:
    """The only term of a departure, or the first less the second, with NaN where either has a sentinel."""
    copies = [np.array(term, np.float32 if term.dtype == np.float32 else float, order="C") for term in terms]
    for term in copies:
        for mark in _blank_sentinels(term.reshape(-1), layout):
            if not any(f"{mark} as a gap" in note for note in log.notes):
                was_read(log, f"{mark} as a gap")
    return copies[0] if len(copies) == 1 else copies[0] - copies[1]
