"""Write every assimilation score as a value, and as a paired share above the true R's."""

from obscov.study.job import job

import pandas as pd
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.names import SIDES
from obscov.study.tables import by_experiment, lookup, repeats, write_table

snakemake: Snakemake

KEYS = ["experiment", "method", "metric", "variable"]


def tidy(rows: pd.DataFrame, name: str, *more: str) -> pd.DataFrame:
    table = rows[[*KEYS, *(name + side for side in SIDES), "n", *more, *repeats(rows)]]
    return table.rename(columns={name: "value", f"{name}_low": "ci_low", f"{name}_high": "ci_high"})


if __name__ == "__main__":
    with job(snakemake) as run:
        results = (read(path).drop_dims(["series", "step", "shown"]) for path in run.input.assimilation)
        rows = by_experiment(results, *KEYS[1:])
        keys = rows[["experiment", "metric", "method", "variable"]].to_numpy()
        rows["paper"] = [lookup(run.params.published, *key) for key in keys]
        write_table(run.output.scores, tidy(rows, "value", "paper"))
        write_table(run.output.differences, tidy(rows, "difference"))
