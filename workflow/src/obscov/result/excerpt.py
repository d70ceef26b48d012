"""The few readings of a series that its figure shows. They travel in the Dataset's `encoding`, and reach no file."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from obscov.arrays import Array
from obscov.finding import Errors
from obscov.series import Series

MOST_CHANNELS, MOST_POINTS = 3, 2000
CLOSE_UP = (30, 80)  # the fewest and the most readings; between them, a third of the record


class Excerpt(NamedTuple):
    """One channel's `reading`, `signal` and `error` by time. The last two are NaN if the method does not give them."""

    channel: int
    whole: pd.DataFrame  # evenly thinned
    close_up: pd.DataFrame  # consecutive readings from the middle


def excerpts(series: Series, errors: Errors | None, grades: Array) -> list[Excerpt]:
    """Excerpts of the channels with the worst verdicts."""
    times = series.plain_times()
    times = pd.Index(times / np.timedelta64(1, "s") if times.dtype.kind == "m" else times, copy=False)

    def table(c: int, rows: Array) -> pd.DataFrame:
        signal = errors.level(series, c)[rows] if errors else np.nan
        error = errors.unit[c] * errors.values[rows, c] if errors else np.nan
        return pd.DataFrame(
            {"reading": series.values[rows, c], "signal": signal, "error": error}, times[rows]
        )

    chosen = []
    for c in np.sort(np.argsort(-grades, kind="stable")[:MOST_CHANNELS]).tolist():
        rows = series.rows_of(c)
        size = np.clip(len(rows) // 3, *CLOSE_UP)
        middle = rows[max(0, len(rows) - size) // 2 :][:size]
        chosen.append(Excerpt(c, table(c, rows[:: 1 + len(rows) // MOST_POINTS]), table(c, middle)))
    return chosen
