"""Fit the family to the true noise, on the observations that each method sees and on the whole series."""

from obscov.study.job import job

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import variable
from obscov.study.twin import floor_errors, open_twin

snakemake: Snakemake


if __name__ == "__main__":
    with job(snakemake) as run:
        twin = open_twin(run)
        errors = floor_errors(twin, run.params.views, run.params.series)
        window, interval = np.array(run.params.views, np.int32).T
        variables = {
            "squared_error": variable(
                "view series group", errors, "mean squared error of the fit to the true noise"
            ),
            "window": variable("view", window, "steps seen"),
            "interval": variable("view", interval, "steps between the observations seen"),
        }
        run.write(xr.Dataset(variables, {"group": twin.family.group_names}))
