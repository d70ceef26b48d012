"""The filter beside outside benchmarks."""

import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import Table


@exhibit(
    "validation",
    "The filter's analysis error on two benchmarks, beside the scores that DAPPER publishes.",
    "The filter on outside benchmarks",
    place=30,
    formats="csv html",
    needs="validation",
)
def tables(validation: list[xr.Dataset]) -> dict[str, Table]:
    rows = xr.Dataset({"reference": validation[0]["reference"], "value": validation[0]["score"].mean("run")})
    return {"validation": Table(rows.to_dataframe().reset_index())}
