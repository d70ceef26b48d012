"""The networks' layers."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.published import Published
from obscov.study.tables.table import MISSING, Table


@exhibit(
    "{experiment}_layers",
    "The layers of the networks of {}, read from the trained files.",
    "The networks' layers",
    place=3,
    in_paper={"lorenz": "Table 1", "shallow_water": "Table 3"},
    formats="md tex html",
    of=lambda experiment: experiment.networks,
)
def tables(histories: list[xr.Dataset], published: Published) -> dict[str, Table]:
    columns = {
        "layer_type": "type",
        "input_shape": "input shape",
        "output_shape": "output shape",
        "weights": "weights",
    }
    frames = {history.attrs["method"]: history[list(columns)].to_dataframe() for history in histories}
    rows = pd.concat(frames, names=["network"]).reset_index().rename(columns=columns)
    if paper := published.get(histories[0].attrs["experiment"], {}).get("layers"):
        rows["paper"] = rows["layer"].map(paper).fillna(MISSING)
    return {"layers": Table(rows, "The layers with weights, read from the trained networks.")}
