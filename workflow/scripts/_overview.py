"""The few errors that sum a run up, each over its floor, for the overview and the headlines."""

import pandas as pd
import xarray as xr

# Of each line, the first method that a run has is shown.
SHOWN = (
    ("denoiser1000", "denoiser200"),
    ("lstm1000", "lstm200"),
    ("detrend",),
    ("em",),
    ("d05_tuned",),
    ("d05",),
)


def shown(methods: pd.Index) -> list[str]:
    present = ([name for name in line if name in methods] for line in SHOWN)
    return [line[0] for line in present if line]


def dense_errors(estimation: list[xr.Dataset]) -> pd.DataFrame:
    """Errors by method and experiment."""
    return pd.DataFrame({scores.experiment: scores["over_floor"].to_series() for scores in estimation})


def sparse_errors(regimes: xr.Dataset) -> pd.DataFrame:
    """Errors by method and interval, for the noise of the training. The regimes tune their D05."""
    rows = regimes.to_dataframe().replace({"method": {"d05": "d05_tuned"}})
    rows = rows[rows["experiment"] == rows["experiment"].iloc[0]].eval("ratio = error / floor")
    return rows.pivot_table("ratio", "method", "interval", sort=False)
