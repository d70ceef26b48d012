"""What the two tables of verdicts share."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.tables.published import Published
from obscov.study.tables.table import percent, with_interval

COLUMNS = ["id", "experiment", "claim", "paper", "ours", "ci_low", "ci_high", "verdict"]


def _papers_difference(
    published: Published, experiment: str, quantity: str, method: str, rival: str
) -> float:
    """The same statistic from the paper's table, where it has one."""
    table = published.get(experiment, {}).get(quantity, {})
    if method not in table or rival not in table:
        return np.nan
    first, second = (
        np.mean(cell.get("mean") or list(cell.values()) if isinstance(cell, dict) else cell)
        for cell in (table[method], table[rival])
    )
    return float(first / second - 1)


def verdict_rows(judged: xr.Dataset, published: Published) -> pd.DataFrame:
    rows = judged.to_dataframe().reset_index(drop=True)
    rows = rows.rename(columns={"text": "claim", "ours_low": "ci_low", "ours_high": "ci_high"})
    rows["paper"] = [
        _papers_difference(published, r.experiment, r.quantity, r.method, r.rival) for r in rows.itertuples()
    ]
    rows["figure"] = with_interval(rows, percent, "ours", "ci_low", "ci_high")
    return rows


def how_to_read(margins: dict[str, float]) -> str:
    return (
        "Each figure is the first method's mean error or time, less the second's, as a share of the second's, so a "
        "negative one favours the first. Intervals are 95%, paired over series, and not adjusted for the number of "
        f"claims. Two methods tie within {100 * margins['assimilation_margin']:g}% in assimilation, "
        f"{100 * margins['estimation_margin']:g}% in the Frobenius error of R, and a factor of "
        f"{margins['time_ratio']:g} in CPU time."
    )
