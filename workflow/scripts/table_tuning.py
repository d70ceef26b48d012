"""Write the settings that each tuned method tried, and the one that it chose."""

from obscov.study.job import job

import numpy as np
import pandas as pd
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.tables import number, write_table

snakemake: Snakemake


def candidates(trials: xr.Dataset) -> pd.DataFrame:
    names = trials["candidate"].values
    return pd.DataFrame(
        {"experiment": trials.experiment, "method": trials.method, "candidate": names}
    ).assign(
        error=trials["validation_error"].values,
        n=trials.series,
        chosen=names == trials.chosen,
        at_edge=(names == trials.chosen) & bool(trials.edge),
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        rows = pd.concat(map(candidates, map(read, run.input.tunings)), ignore_index=True)
        choice = np.select(
            [rows["at_edge"], rows["chosen"]], ["chosen, at the edge of the grid", "chosen"], ""
        )
        shown = rows.assign(error=rows["error"].map(number), chosen=choice).drop(columns="at_edge")
        write_table(run.output, rows, snakemake.params.caption, shown)
