"""Gaps in departures that no format declares."""

import numpy as np

from obscov.arrays import Array
from obscov.io.gaps import blank_sentinels
from obscov.io.layout import Layout
from obscov.log import Log


def difference(terms: list[Array], layout: Layout, log: Log) -> Array:
    """The only term, or the first less the second, with NaN where either has a sentinel such as -999."""
    copies = [np.array(term, np.float32 if term.dtype == np.float32 else float, order="C") for term in terms]
    for term in copies:
        for mark in blank_sentinels(term.reshape(-1), layout):
            if (warning := f"Read {mark} as a gap.") not in log.warnings:
                log.warnings.append(warning)
    return copies[0] if len(copies) == 1 else copies[0] - copies[1]
