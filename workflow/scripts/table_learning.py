"""Write the networks' errors as they learn."""

from obscov.study.job import job

import pandas as pd
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import write_table

snakemake: Snakemake

COLUMNS = ["experiment", "method", "recipe", "updates", "cpu_seconds", "parameter", "rmse", "floor"]


def curve(history: xr.Dataset) -> pd.DataFrame:
    values = history[["batches", "cpu_seconds", "rmse", "floor"]].rename(batches="updates", group="parameter")
    rows = values.to_dataframe(["epoch", "parameter"]).reset_index()
    rows["experiment"], rows["recipe"] = history.experiment.removeprefix("published_recipe-"), history.recipe
    rows["method"] = f"{history.method}-{history.repeat}" if history.attrs.get("repeat") else history.method
    return rows[COLUMNS]


if __name__ == "__main__":
    with job(snakemake) as run:
        histories = map(read, [*run.input.histories, *run.input.published_recipe])
        write_table(run.output, pd.concat(map(curve, histories)))
