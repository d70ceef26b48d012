"""Write what each method costs, and when its training or tuning has paid for itself."""

from obscov.study.job import job

import numpy as np
import pandas as pd
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.intervals import preparation_seconds
from obscov.study.tables import MISSING, by_experiment, rounded, write_table

snakemake: Snakemake

TIMES = {
    "seconds": "one series (s)",
    "batch_seconds": "in a batch (s)",
    "preparation_seconds": "to prepare (s)",
}
COUNTS = {"break_even": "break-even", "batch_break_even": "break-even in batches"}


def costs(timing: list[xr.Dataset], prepared: dict[tuple[str, str], float], rival: str) -> pd.DataFrame:
    """Mean times, and after how many series a method has won back its preparation against the rival."""
    rows = by_experiment((times[["seconds", "batch_seconds"]].mean("series") for times in timing), "method")
    rows["preparation_seconds"] = [
        prepared.get((row.experiment, row.method), 0.0) for row in rows.itertuples()
    ]
    rivals = rows[["experiment"]].merge(rows[rows["method"] == rival], how="left")
    extra = rows["preparation_seconds"] - rivals["preparation_seconds"]
    for time, count in zip(("seconds", "batch_seconds"), COUNTS, strict=True):
        saved = rivals[time] - rows[time]
        series = np.ceil(extra / saved).clip(lower=0).where(saved > 0, np.inf)
        rows[count] = series.where(saved.notna() & (rows["preparation_seconds"] > 0))
    return rows


def series_count(count: float) -> str:
    return MISSING if np.isnan(count) else "never" if np.isinf(count) else f"{count:,.0f}"


if __name__ == "__main__":
    with job(snakemake) as run:
        prepared = preparation_seconds(map(read, run.input.preparations), run.params.shared)
        rows = costs(list(map(read, run.input.timing)), prepared, run.params.rival)
        shown = rows.assign(**rows[list(TIMES)].map(rounded), **rows[list(COUNTS)].map(series_count))
        write_table(run.output, rows, snakemake.params.caption, shown.rename(columns=TIMES | COUNTS))
