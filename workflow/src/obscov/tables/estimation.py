"""How well R is estimated, and the networks that do it."""

import pandas as pd
import xarray as xr

from obscov.tables.published import Published
from obscov.tables.table import Table, number


def errors(estimation: list[xr.Dataset], note: str) -> dict[str, Table]:
    columns = ["rmse", "floor", "n", "rmse_low", "rmse_high"]
    frames = {one.attrs["experiment"]: one[columns].to_dataframe(["method", "group"]) for one in estimation}
    rows = pd.concat(frames, names=["experiment", "method", "parameter"]).reset_index()
    shown = rows[["experiment", "method", "parameter"]].assign(
        rmse=[
            f"{number(r.rmse, 3)} [{number(r.rmse_low, 3)}, {number(r.rmse_high, 3)}]"
            for r in rows.itertuples()
        ],
        floor=[number(value, 3) for value in rows["floor"]],
        ratio=[number(value, 3) for value in rows["rmse"] / rows["floor"]],
        series=rows["n"],
    )
    caption = (
        "RMSE of the parameters of R, with 95% bootstrap intervals. The floor is the family's fit to the true noise "
        f"of the observations that the method sees. {note}"
    )
    return {"estimation": Table(rows.drop(columns=columns[3:]), caption, shown)}


def layers(histories: list[xr.Dataset], networks: list[str], published: Published) -> dict[str, Table]:
    columns = {
        "layer_type": "type",
        "input_shape": "input shape",
        "output_shape": "output shape",
        "weights": "weights",
    }
    frames = {name: one[list(columns)].to_dataframe() for name, one in zip(networks, histories, strict=True)}
    rows = pd.concat(frames, names=["network"]).reset_index().rename(columns=columns)
    if paper := published.get(histories[0].attrs["experiment"], {}).get("layers"):
        rows["paper"] = rows["layer"].map(paper)
    return {"layers": Table(rows, "The layers with weights, read from the trained networks.")}


def training(histories: list[xr.Dataset], networks: list[str]) -> dict[str, Table]:
    rows = []
    for name, one in zip(networks, histories, strict=True):
        loss = one["validation_loss"].values
        best = int(one["batches"][loss.argmin()])
        rows.append((one.attrs["experiment"], name, one.attrs["filter_degree"], loss[0], loss.min(), best))
    columns = ["experiment", "method", "filter_degree", "loss_before_adam", "loss_kept", "adam_batches_kept"]
    data = pd.DataFrame(rows, columns=columns)
    shown = data.assign(**{column: data[column].map(number) for column in columns[3:5]})
    caption = "Validation loss before Adam (after the ridge fit, where there is one) and of the weights that are kept."
    return {"training": Table(data, caption, shown)}
