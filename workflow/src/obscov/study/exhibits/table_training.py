"""What Adam does for each network."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.scores.names import run_of
from obscov.study.tables.table import Table, number


@exhibit(
    "training",
    "Each network's validation loss before Adam, and with the weights that are kept.",
    of=lambda experiment: experiment.networks,
)
def tables(histories: list[xr.Dataset]) -> dict[str, Table]:
    rows = []
    for history in histories:
        loss, best = history["validation_loss"].values, int(history["batches"][history.kept])
        rows.append(
            (history.experiment, run_of(history), history.filter_degree, loss[0], loss[history.kept], best)
        )
    columns = ["experiment", "method", "filter_degree", "loss_before_adam", "loss_kept", "adam_batches_kept"]
    data = pd.DataFrame(rows, columns=columns)
    shown = data.assign(**{column: data[column].map(number) for column in columns[3:5]})
    caption = "Validation loss before Adam (after any ridge fit) and of the weights that are kept."
    return {"training": Table(data, caption, shown)}
