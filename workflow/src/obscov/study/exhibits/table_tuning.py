"""How the methods other than the networks are tuned."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import Table, number


@exhibit(
    "tuning",
    "The settings that each tuned method tried on validation series, and the one that it chose.",
    "The tuning of the other methods",
    place=28,
    of=lambda experiment: experiment.tuned,
)
def tables(tunings: list[xr.Dataset]) -> dict[str, Table]:
    rows = [
        (trials.experiment, trials.method, name, error, trials.series, chosen, chosen and bool(trials.edge))
        for trials in tunings
        for name, error in trials["validation_error"].to_series().items()
        for chosen in [name == trials.chosen]
    ]
    data = pd.DataFrame(
        rows, columns=["experiment", "method", "candidate", "error", "n", "chosen", "at_edge"]
    )
    said = np.select([data["at_edge"], data["chosen"]], ["chosen, at the edge of the grid", "chosen"], "")
    shown = data.assign(error=data["error"].map(number), chosen=said).drop(columns="at_edge")
    caption = (
        "The relative error of R of each candidate on the first n validation series, on which the networks also "
        "choose their epoch."
    )
    return {"tuning": Table(data, caption, shown)}
