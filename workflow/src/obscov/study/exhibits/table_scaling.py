"""Assimilation with multiples of the true R."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import Table, percent, with_interval

COLUMNS = ["experiment", "factor", "metric", "value", "ci_low", "ci_high"]


@exhibit(
    "scaling",
    "The assimilation's scores with the true R times a factor.",
    of=lambda experiment: experiment.scaling,
)
def tables(scaling: list[xr.Dataset]) -> dict[str, Table]:
    frames = {scores.attrs["experiment"]: scores.to_dataframe(["factor", "metric"]) for scores in scaling}
    rows = pd.concat(frames, names=COLUMNS[:3]).reset_index()
    rows = rows.rename(columns={"value_low": "ci_low", "value_high": "ci_high"})
    rows["cell"] = with_interval(rows, percent, "difference", "difference_low", "difference_high")
    shown = rows.pivot_table("cell", COLUMNS[:2], "metric", "first", sort=False).reset_index()
    caption = (
        "Each score with the true R times a factor, as a share above the score with the true R, paired over series, "
        "with 95% intervals. A negative share means that the score rewards a wrong R."
    )
    return {"scaling": Table(rows[COLUMNS], caption, shown.rename_axis(columns=None))}
