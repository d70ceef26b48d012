"""Write every method of every experiment, ranked by its error of R."""

from obscov.study.job import job

import numpy as np
import pandas as pd
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.intervals import preparation_seconds
from obscov.study.names import SIDES
from obscov.study.tables import number, percent, repeats, rounded, with_interval, write_table

from _names import described

snakemake: Snakemake


def ranked(estimation: xr.Dataset, assimilation: xr.Dataset, timing: xr.Dataset, metric: str) -> pd.DataFrame:
    scores = assimilation.sel(metric=metric, variable="mean", drop=True)
    columns = {
        **{f"error_over_floor{side}": estimation[f"over_floor{side}"] for side in SIDES},
        "error_over_own_floor": np.sqrt(((estimation["rmse"] / estimation["floor"]) ** 2).mean("group")),
        "observations": estimation["window"] // estimation["interval"],
        "metric": metric,
        "score": scores["value"],
        **{f"above_true_r{side}": scores[f"difference{side}"] for side in SIDES},
        "cpu_seconds": timing["batch_seconds"].mean("series"),
        "n": estimation["n"],
        "repeats": estimation["repeats"],
    }
    # Assigning aligns each column with the methods that estimate.
    rows = estimation[["method"]].assign(columns).to_dataframe()
    rows = rows.sort_values("error_over_floor", kind="stable").reset_index()
    rows.insert(0, "rank", rows["error_over_floor"].rank(method="min", na_option="bottom").astype(int))
    rows.insert(0, "experiment", estimation.experiment)
    return rows


if __name__ == "__main__":
    with job(snakemake) as run:
        results = (map(read, run.input[name]) for name in ("estimation", "assimilation", "timing"))
        rows = pd.concat(map(ranked, *results, run.params.metrics), ignore_index=True)
        prepared = preparation_seconds(map(read, run.input.preparations), run.params.shared)
        rows["preparation_seconds"] = [
            prepared.get((row.experiment, row.method), 0.0) for row in rows.itertuples()
        ]
        shown = {
            **rows[["experiment", "rank"]],
            "method": rows["method"].map(described),
            "error over the floor": with_interval(rows, "error_over_floor", rounded),
            "over its own": rows["error_over_own_floor"].map(rounded),
            "times seen": rows["observations"],
            "score": rows["metric"],
            "above the true R's": with_interval(rows, "above_true_r", percent),
            "CPU s": rows["cpu_seconds"].apply(number, digits=2),
            "s to prepare": rows["preparation_seconds"].map("{:.0f}".format),
            "series": rows["n"],
            **rows[repeats(rows)],
        }
        write_table(run.output, rows, snakemake.params.caption, pd.DataFrame(shown))
