"""Each method on errors that change or persist."""

import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import Table, number, with_interval

CAPTION = (
    "Errors whose size jumps and drifts, and errors that persist. `error` is the mean Frobenius error of their "
    "covariances, over all times or all lags, as a share of the mean norm. `rmse` and `crps` are those of a filter's "
    "forecasts, above those of a filter that knows the errors. The intervals are 95%, and paired over series."
)


@exhibit("disturbances", CAPTION, "Errors that change or persist", place=90, target="disturbances")
def tables(disturbances: list[xr.Dataset]) -> dict[str, Table]:
    rows = disturbances[0].to_dataframe().reset_index(drop=True)
    shown = rows[["disturbance", "method"]].assign(
        **{"allows for it": rows["allows"].map({0: "no", 1: "yes"})},
        error=with_interval(rows, lambda value: number(value, 3), "error", "error_low", "error_high"),
        **{
            name: with_interval(rows, "{:+.1%}".format, name, f"{name}_low", f"{name}_high")
            for name in ("rmse", "crps")
        },
        n=rows["n"],
    )
    return {"disturbances": Table(rows, CAPTION, shown)}
