"""The verdict on every comparison."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.claims import COLUMNS, how_to_read, verdict_rows
from obscov.study.tables.published import Published
from obscov.study.tables.table import Table, percent, repeats


@exhibit(
    "claims",
    "Every comparison between two methods. It holds or fails if its whole 95% interval clears the margin, and"
    " is a tie if all of it lies within.",
    "Every comparison",
    place=31,
)
def tables(
    claims: list[xr.Dataset], published: Published, margins: dict[str, float], note: str
) -> dict[str, Table]:
    if "claim" not in claims[0].dims:
        return {
            "claims": Table(pd.DataFrame(columns=COLUMNS), "The methods of this run give nothing to compare.")
        }
    rows = verdict_rows(claims[0], published)
    rows["id"] = rows["experiment"] + "." + rows["id"]
    rows["claim"] += [f" ({reason})" if reason else "" for reason in rows["reason"]]
    claimed = (rows["in_paper"] == 1) & rows["experiment"].isin(list(published))
    shown = rows[["experiment", "claim"]].assign(
        source=np.where(claimed, "paper", "added"),
        paper=rows["paper"].map(percent),
        ours=rows["figure"],
        series=rows["n"],
        **rows[repeats(rows)],
        verdict=rows["verdict"],
    )
    return {"claims": Table(rows[COLUMNS + repeats(rows)], f"{how_to_read(margins)} {note}", shown)}
