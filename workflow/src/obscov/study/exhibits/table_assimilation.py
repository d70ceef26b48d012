"""Every assimilation score, as tidy tables."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.published import Published, lookup
from obscov.study.tables.table import Table, repeats

KEYS = ["experiment", "method", "metric", "variable"]


def _tidy(assimilation: list[xr.Dataset], name: str) -> pd.DataFrame:
    columns = {name: "value", f"{name}_low": "ci_low", f"{name}_high": "ci_high", "n": "n"}
    frames = [
        scores[[*columns, "repeats"]]
        .to_dataframe(KEYS[1:])
        .reset_index()
        .assign(experiment=scores.attrs["experiment"])
        for scores in assimilation
    ]
    rows = pd.concat(frames).rename(columns=columns)
    return rows[[*KEYS, *columns.values(), *repeats(rows)]]


@exhibit(
    "assimilation differences",
    "Every assimilation score with its 95% bootstrap interval: as a value, and as a paired share above the "
    "true R's.",
    formats="csv",
)
def tables(assimilation: list[xr.Dataset], published: Published) -> dict[str, Table]:
    values = _tidy(assimilation, "value")
    paper = [lookup(published, r.experiment, r.metric, r.method, r.variable) for r in values.itertuples()]
    values.insert(values.columns.get_loc("n") + 1, "paper", paper)
    return {"assimilation": Table(values), "differences": Table(_tidy(assimilation, "difference"))}
