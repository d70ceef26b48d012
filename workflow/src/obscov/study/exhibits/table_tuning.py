"""How the methods other than the networks are tuned."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.tables.table import Table, number


@exhibit(
    "tuning",
    "The settings that each tuned method tried on validation series, and the one that it chose.",
    "The tuning of the other methods",
    place=28,
    of=lambda experiment: experiment.tuned,
)
def tables(tunings: list[xr.Dataset]) -> dict[str, Table]:
    rows = [
        (trials.experiment, trials.method, name, error, trials.series, name == trials.chosen)
        for trials in tunings
        for name, error in trials["validation_error"].to_series().items()
    ]
    data = pd.DataFrame(rows, columns=["experiment", "method", "candidate", "error", "n", "chosen"])
    shown = data.assign(error=data["error"].map(number), chosen=np.where(data["chosen"], "chosen", ""))
    caption = (
        "The relative error of R of each candidate on n validation series. The networks choose their epoch on the "
        "same series."
    )
    return {"tuning": Table(data, caption, shown)}
