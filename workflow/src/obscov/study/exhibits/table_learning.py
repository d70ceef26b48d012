"""The networks' errors as they learn."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.scores.names import run_of
from obscov.study.tables.table import Table

LEARNING = ["experiment", "method", "recipe", "updates", "cpu_seconds", "parameter", "rmse", "floor"]


@exhibit(
    "learning",
    "Each learned network's error on validation series against its updates and its CPU time, from update 0.",
    formats="csv",
    of=lambda experiment: experiment.learned,
)
def tables(learned: list[xr.Dataset], retrained: list[xr.Dataset]) -> dict[str, Table]:
    frames = [
        history[["batches", "cpu_seconds", "rmse", "floor"]]
        .to_dataframe(["epoch", "group"])
        .reset_index()
        .rename(columns={"batches": "updates", "group": "parameter"})
        .assign(experiment=history.attrs["experiment"].rpartition("-")[2])
        .assign(method=run_of(history), recipe=history.attrs["recipe"])[LEARNING]
        for history in (*learned, *retrained)
    ]
    caption = (
        "The RMSE of each parameter of R on validation series as a network learns, from its random weights at "
        "update 0. The floor is the family's fit to the true noise of the same series."
    )
    return {"learning": Table(pd.concat(frames), caption)}
