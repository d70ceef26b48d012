"""How well each method estimates R."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.tables.table import Table, number


@exhibit(
    "estimation",
    "The RMSE of each parameter of R, beside the floor: the family's fit to the true noise.",
    "The error of each parameter of R",
    place=22,
)
def tables(estimation: list[xr.Dataset], note: str) -> dict[str, Table]:
    columns = ["rmse", "floor", "n", "rmse_low", "rmse_high"]
    frames = {
        scores.attrs["experiment"]: scores[columns].to_dataframe(["method", "group"]) for scores in estimation
    }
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
