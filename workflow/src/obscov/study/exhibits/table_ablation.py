"""The networks' errors as the steps of the ablation are added."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import MISSING, Table, number


def _rows(estimation: list[xr.Dataset]) -> pd.DataFrame:
    """One row for each experiment, step, training seed and group of parameters."""
    frames = []
    for scores in estimation:
        frame = scores[["rmse", "floor", "n"]].to_dataframe(["method", "group"]).reset_index()
        frame[["step", "seed"]] = frame["method"].str.rsplit("_", n=1, expand=True)
        frames.append(frame.assign(experiment=scores.attrs["experiment"].partition("-")[2]))
    rows = pd.concat(frames).rename(columns={"group": "parameter"})
    return rows[["experiment", "step", "seed", "parameter", "rmse", "floor", "n"]]


@exhibit(
    "ablation",
    "The networks' errors at equal budget, as the steps from the paper's training to ours are added in turn. "
    "Our input filter and initialisation are among those steps.",
    target="ablation",
)
def tables(ablation: list[xr.Dataset]) -> dict[str, Table]:
    rows = _rows(ablation)
    rows_by_step = rows.assign(column=rows["experiment"] + " " + rows["parameter"]).groupby(
        "column", sort=False
    )
    shown = {}
    for column, part in rows_by_step:
        spans = part.groupby("step", sort=False)["rmse"].agg(["mean", "min", "max"]).map(number, digits=3)
        shown[column] = pd.concat(
            [
                spans["mean"] + " (" + spans["min"] + MISSING + spans["max"] + ")",
                pd.Series({"floor": number(part["floor"].iloc[0], 3)}),
            ]
        )
    caption = (
        "RMSE of each parameter as the steps are added in turn, at equal training budget: "
        "the mean over training seeds, and their range."
    )
    return {"ablation": Table(rows, caption, pd.DataFrame(shown).reset_index(names="step"))}
