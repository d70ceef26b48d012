"""What each method costs."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.scores.summaries import preparation_seconds
from obscov.study.tables.table import MISSING, Table, number

RIVAL = "d05"


def break_even(preparation: float, own: float, rival: float) -> float:
    """After how many series a method has won back the time that it took to prepare; infinite if never."""
    return max(0.0, preparation / (rival - own)) if own < rival else np.inf


@exhibit(
    "cost",
    "CPU time to estimate R for one series and in a batch, and the number of series after which training or "
    "tuning has paid for itself.",
    "What each method costs",
    place=27,
)
def tables(
    timing: list[xr.Dataset], histories: list[xr.Dataset], tunings: list[xr.Dataset], shared: list[list[str]]
) -> dict[str, Table]:
    prepared = preparation_seconds([*histories, *tunings], shared)
    rows = []
    for run in timing:
        name, means = run.attrs["experiment"], run[["seconds", "batch_seconds"]].mean("series").to_dataframe()
        for method, times in means.iterrows():
            before = prepared.get((name, method), 0.0)
            evens = [np.nan, np.nan]
            if RIVAL in means.index and before:
                extra = before - prepared.get((name, RIVAL), 0)
                evens = [break_even(extra, *pair) for pair in zip(times, means.loc[RIVAL], strict=True)]
            rows.append((name, method, *times, before, *np.ceil(evens)))
    columns = ["seconds", "batch_seconds", "preparation_seconds", "break_even", "batch_break_even"]
    data = pd.DataFrame(rows, columns=["experiment", "method", *columns])

    def series(count: float) -> str:
        return MISSING if np.isnan(count) else "never" if np.isinf(count) else f"{count:,.0f}"

    titles = ["one series (s)", "in a batch (s)", "to prepare (s)", "break-even", "break-even in batches"]
    shown = data[["experiment", "method"]].assign(
        **{title: data[c].map(lambda v: number(v, 3)) for title, c in zip(titles[:3], columns, strict=False)},
        **{title: data[c].map(series) for title, c in zip(titles[3:], columns[3:], strict=True)},
    )
    caption = (
        "CPU time on one thread to estimate R, per series, and to train or tune the method beforehand. The "
        f"break-even is the number of series from which it takes less time in all than {RIVAL}."
    )
    return {"cost": Table(data, caption, shown)}
