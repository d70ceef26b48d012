"""The columns that the two tables of verdicts share."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.tables import percent, with_interval

COLUMNS = ["id", "experiment", "claim", "paper", "ours", "ci_low", "ci_high", "verdict"]


def papers_difference(row: Any, published: dict[str, Any]) -> float:
    """A row's statistic from the paper's own table, if that has both methods."""
    table = published.get(row.experiment, {}).get(row.quantity, {})
    if row.method not in table or row.rival not in table:
        return np.nan
    first, second = (pd.Series(table[name]) for name in (row.method, row.rival))
    return float(first.get("mean", first.mean()) / second.get("mean", second.mean()) - 1)


def verdict_rows(judged: xr.Dataset, published: dict[str, Any]) -> pd.DataFrame:
    rows = judged.to_dataframe()
    rows["paper"] = [papers_difference(row, published) for row in rows.itertuples()]
    rows["figure"] = with_interval(rows, "ours", percent)
    return rows.rename(columns={"text": "claim", "ours_low": "ci_low", "ours_high": "ci_high"})
