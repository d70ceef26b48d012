"""Quality flags: which column judges which, and which of its values are good."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.io import cells
from obscov.io.names import Unclear, items, plain
from obscov.log import Log, listed
from obscov.options import Layout

_WORD = r"qc|qa|qf|q|qual|quality|flags?|qartod|status"
_MORE = r"(?:_(?:qc|flags?|code|agg|aggregate|rollup|primary|summary|control))*"
GOOD_WORDS = {"g", "good", "ok", "pass", "passed", "valid"}
_GOOD_MARKS = GOOD_WORDS | {"a", "p", "v", "true", "0"}
MOST_FLAGS = 20  # distinct values


def beside(names: Sequence[Any]) -> dict[Any, Any]:
    """The columns that are flags of another one, such as temp_qc and qc_temp, and which that is."""
    called = {plain(name): name for name in names}
    judged = {}
    for own, name in called.items():
        match = re.fullmatch(rf"(.+?)_(?:{_WORD}){_MORE}|(?:{_WORD}|f){_MORE}_(.+)", own)
        if match and (match[1] or match[2]) in called:
            judged[name] = called[match[1] or match[2]]
    return judged


def spelled(flags: Array) -> tuple[Array, list[str]]:
    """Each flag's position among the distinct flags, and these as text. A missing flag is "", and 1.0 is "1"."""
    codes, distinct = pd.factorize(flags.ravel(), use_na_sentinel=False)
    texts = [cells.tidy(one.decode() if isinstance(one, bytes) else one) for one in distinct]
    texts = [re.sub(r"(?<=\d)[.,]0*(e\+?0+)?$", "", text) for text in texts]
    merged, labels = pd.factorize(np.array(texts, object))
    return merged[codes].reshape(flags.shape), list(labels)


def commonest(flags: Array) -> str:
    codes, labels = spelled(flags)
    return labels[np.bincount(codes.ravel()).argmax()]


def usually_good(flags: Array, name: Any) -> list[str]:
    """The flag 0, or else QARTOD's 1 (good) and 2 (not evaluated), whichever most of the flags follow."""
    codes, labels = spelled(flags)
    counts = defaultdict(int, zip(labels, np.bincount(codes.ravel()).tolist(), strict=True))
    if re.search("qartod|agg", str(name), re.I) or counts["1"] + counts["2"] > max(counts["0"], counts[""]):
        return ["1", "2", ""]
    good = [label for label in labels if label.casefold() in _GOOD_MARKS]
    return [*(good or [commonest(flags)]), ""]


class Screen:
    """Applies flags, and says in one line for all that agree which values were taken as good."""

    def __init__(self, layout: Layout) -> None:
        self._accepted = items(layout.accept)
        self._tally: dict[str, list[tuple[Any, int, int]]] = defaultdict(list)

    def rejected(self, flags: Array, name: Any, good: Sequence[str]) -> Array:
        good = self._accepted or good
        codes, labels = spelled(flags)
        wanted = {label.casefold() for label in spelled(np.array(good, object))[1]}
        met = [label for label in labels if label.casefold() in wanted]
        shown = " or ".join(sorted(label or "none" for label in met) or filter(None, good))
        return self.counted(~np.isin(labels, met)[codes], name, shown)

    def counted(self, bad: Array, name: Any, good: str) -> Array:
        self._tally[good].append((name, int(bad.sum()), bad.size))
        return bad

    def tell(self, log: Log) -> None:
        everything = all(bad == size for some in self._tally.values() for _, bad, size in some)
        for good, some in self._tally.items():
            names, bad, size = zip(*some, strict=True)
            said = f"{sum(bad):,} of {sum(size):,} quality flags in {listed(names)} are not {good}"
            if everything:
                raise Unclear(f"{said}. List the flags of good observations with --accept.")
            if sum(bad):
                messages = log.warnings if sum(bad) > sum(size) / 2 else log.notes
                messages.append(f"{said}: left out (see --accept).")
            else:
                log.notes.append(f"All quality flags in {listed(names)} are {good}, which was taken as good.")
