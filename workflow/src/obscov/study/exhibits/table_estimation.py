"""How well each method estimates R."""

from functools import partial

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import Table, number, repeats, with_interval


@exhibit(
    "estimation",
    "The RMSE of each parameter of R, beside the floor: the family's fit to the true noise.",
    "The error of each parameter of R",
    place=22,
)
def tables(estimation: list[xr.Dataset], note: str) -> dict[str, Table]:
    columns = ["rmse", "floor", "n", "repeats", "rmse_low", "rmse_high"]
    frames = {
        scores.attrs["experiment"]: scores[columns].to_dataframe(["method", "group"]) for scores in estimation
    }
    rows = pd.concat(frames, names=["experiment", "method", "parameter"]).reset_index()
    shown = rows[["experiment", "method", "parameter"]].assign(
        rmse=with_interval(rows, partial(number, digits=3), "rmse", "rmse_low", "rmse_high"),
        floor=[number(value, 3) for value in rows["floor"]],
        ratio=[number(value, 3) for value in rows["rmse"] / rows["floor"]],
        series=rows["n"],
        **rows[repeats(rows)],
    )
    caption = (
        "RMSE of the parameters of R, with 95% bootstrap intervals. The floor is the family's fit to the true noise "
        f"of the observations that the method sees. {note}"
    )
    return {"estimation": Table(rows[[*rows.columns[:6], *repeats(rows)]], caption, shown)}
