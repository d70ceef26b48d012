"""Reading a sequence, and its observations as a series."""

from pathlib import Path

import numpy as np
import pandas as pd

from obscov.errors import InputError
from obscov.io import names
from obscov.io.dart.binary import read_binary
from obscov.io.dart.sequence import QUALITY, Sequence
from obscov.io.dart.text import read_text
from obscov.io.flags import Screen
from obscov.io.limits import MAX_UNPACKED_BYTES
from obscov.io.series import from_long
from obscov.log import Log
from obscov.options import Layout
from obscov.series import Series

# DART's quality codes for what the incoming or the outlier test refused.
REFUSED = [6, 7]


def read_sequence(path: Path, binary: bool) -> Sequence:
    size = path.stat().st_size
    if size > MAX_UNPACKED_BYTES:
        raise InputError(f"has {size:,} bytes, but the limit is {MAX_UNPACKED_BYTES:,}. Split it by time.")
    return (read_binary if binary else read_text)(path.read_bytes())


def as_series(sequence: Sequence, layout: Layout, log: Log) -> Series:
    values = sequence.needed("observation")
    used, quality = ~np.isnan(values), sequence.position(QUALITY)
    if layout.qc is not None:
        name = names.quality(sequence.names, layout)
        quality = None if name is None else sequence.names.index(name)
    if quality is not None and (layout.qc, layout.accept) == (None, None):
        used &= ~np.isin(sequence.copy(quality), REFUSED)
    elif quality is not None:
        screen = Screen(layout)
        used &= ~screen.rejected(sequence.copy(quality), sequence.names[quality], ["0"])
        screen.tell(log)
    if not used.any():
        raise InputError(f"none of the {len(used):,} observations passed quality control.")
    if not sequence.is_fixed:
        raise InputError(
            "these observations come from moving platforms, so they form no series. Use `obscov desroziers`, or "
            "`obscov hollingsworth` if there is no posterior."
        )
    log.notes.append(
        f"Read a DART observation sequence: {used.sum():,} of {len(used):,} observations passed quality control."
    )
    log.notes.append("The sites are fixed: one channel per site.")
    times = pd.Index(sequence.times[used].astype("M8[s]"))
    places = pd.Index(np.flatnonzero(used) + 1, name="observation")
    return from_long(times, sequence.site_names()[used], values[used], places, layout, log)
