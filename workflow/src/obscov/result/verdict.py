"""Each channel's verdict, from the width of its deviation's interval and from the checks that it failed."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.errors import Log, listed
from obscov.settings import SPANS

VERDICTS = np.array(["reliable", "uncertain", "undetermined"], object)
RELIABLE, UNCERTAIN, UNDETERMINED = range(3)  # the grades, which are positions in VERDICTS
FEW = 1 / 3  # values are too few if their number alone accounts for this share of an interval's width


def span(low: Array, high: Array) -> Array:
    """The upper limit of a deviation over its lower limit, given those of the variance. NaN without an interval."""
    with np.errstate(all="ignore"):
        return np.where(low <= 0, np.inf, np.sqrt(high / low))


def graded(spans: Array) -> Array:
    return np.where(np.isnan(spans), UNCERTAIN, np.digitize(spans, SPANS))


def grades(result: xr.Dataset) -> Array:
    """A result's verdicts as grades (stratum..., channel)."""
    return (result["verdict"].values[..., None] == VERDICTS).argmax(axis=-1)


def doubted(channels: pd.Index, log: Log) -> Array:
    """The best grade that the checks in the log leave to each channel."""
    failed = np.full(len(channels), RELIABLE)
    for label, believed in log.doubted.items():
        which = slice(None) if label is None else channels.astype(str) == str(label)
        failed[which] = np.maximum(failed[which], UNCERTAIN if believed else UNDETERMINED)
    return failed


def explain(
    unexplained: Array, spans: Array, counts: Array, channels: pd.Index, remedy: str, log: Log
) -> None:
    """Write one line for each cause of the verdicts that no check explains. The arrays are (stratum, channel).

    An interval that holds the truth leaves nothing to act on, so only an undetermined channel draws a warning.
    """
    absent = np.isnan(spans)
    few = Z * np.sqrt(2 / np.maximum(counts, 1)) > FEW * np.log(np.minimum(spans, SPANS[1]))
    causes = (
        (absent, "the method gives no intervals. Compare its R with that of the default method"),
        (few, "there are too few values ({count}). {remedy} would settle it"),
        (~absent & ~few, "the {count} values say little about the errors. {remedy} may settle it"),
    )
    for fits, cause in causes:
        cells = fits & unexplained
        if not cells.any():
            continue
        found = np.unique(graded(spans[cells]))
        count = " to ".join(f"{end:,}" for end in sorted({counts[cells].min(), counts[cells].max()}))
        names = listed(channels[cells.any(axis=0)]) + " in some strata" * (len(cells) > 1)
        line = (
            f"R is {' or '.join(VERDICTS[found])} for {names}, as {cause.format(count=count, remedy=remedy)}."
        )
        (log.warnings if UNDETERMINED in found else log.notes).append(line)
