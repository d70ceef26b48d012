"""The few errors that sum a run up, each over its floor and with its interval, and the methods that lead by them."""

import pandas as pd
import xarray as xr

from obscov.study.names import SIDES
from obscov.study.tables import by_experiment

from _names import in_words

ERRORS = [f"error{side}" for side in SIDES]
TUNED = {"d05": "d05_tuned"}  # the regimes tune their D05


def dense_errors(estimation: list[xr.Dataset]) -> pd.DataFrame:
    """Rows for each experiment and method."""
    names = {f"over_floor{side}": f"error{side}" for side in SIDES}
    return by_experiment((scores[list(names)] for scores in estimation), "method").rename(columns=names)


def regime_rows(regimes: xr.Dataset) -> pd.DataFrame:
    return regimes.to_dataframe().replace({"method": TUNED})


def sparse_errors(regimes: xr.Dataset) -> pd.DataFrame:
    """Rows for each interval and method, for the noise of the training."""
    rows = regime_rows(regimes)
    rows[ERRORS] = rows[ERRORS].div(rows["floor"], axis=0)
    return rows[rows["experiment"] == rows["experiment"].iloc[0]]


def leaders(rows: pd.DataFrame) -> pd.DataFrame:
    """The row with the least error, and those whose intervals reach into its own. One that blew up has no interval."""
    ranked = rows.sort_values("error")
    behind = ranked["error_low"].fillna(ranked["error"]) > ranked["error_high"].iloc[0]
    return ranked[~behind].groupby(ranked["method"].map(in_words)).head(1).sort_index()


def winner(rows: pd.DataFrame) -> str:
    """The best method in words, if its interval separates it from all the others. Otherwise it is empty."""
    best = leaders(rows)["method"]
    return in_words(best.item()) if len(best) == 1 else ""


def sparsest(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["interval"] == rows["interval"].max()]
