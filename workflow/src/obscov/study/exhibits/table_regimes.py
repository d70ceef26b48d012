"""Each method's error in each regime, and the candidate that it ran with."""

import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import Table, number, with_interval


@exhibit(
    "regimes regimes_chosen.csv",
    "The relative error of R of each method, with its best settings on validation series, as observations get"
    " sparser and as the noise leaves the prior.",
    target="regimes",
)
def tables(regimes: list[xr.Dataset]) -> dict[str, Table]:
    rows = regimes[0].to_dataframe().rename(columns={"error_low": "ci_low", "error_high": "ci_high"})
    rows["cell"] = with_interval(rows, lambda value: number(value, 3), "error", "ci_low", "ci_high")
    by_regime = rows.groupby(["experiment", "interval"], sort=False)
    shown = rows.pivot_table("cell", ["experiment", "interval"], "method", "first", sort=False)
    shown["floor"] = by_regime["floor"].first().map(lambda value: number(value, 3))
    caption = "Mean Frobenius error of R over its mean norm, with 95% bootstrap intervals."
    data = rows[["experiment", "interval", "method", "error", "ci_low", "ci_high", "n"]]
    chosen = rows.assign(candidate=rows["chosen"].str.rpartition("_")[2])[
        ["experiment", "interval", "method", "candidate", "repaired", "diverged", "at_edge"]
    ]
    return {"regimes": Table(data, caption, shown.reset_index()), "regimes_chosen": Table(chosen)}
