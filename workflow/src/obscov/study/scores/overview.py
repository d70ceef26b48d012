"""The few errors that sum a run up, each over its floor."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

# Of each line, the first that a run has.
SHOWN = (
    ("denoiser1000", "denoiser200"),
    ("lstm1000", "lstm200"),
    ("detrend",),
    ("em",),
    ("d05_tuned",),
    ("d05",),
)


def dense(estimation: Sequence[xr.Dataset]) -> pd.DataFrame:
    """Method by experiment."""
    return pd.DataFrame({scores.experiment: scores["over_floor"].to_series() for scores in estimation})


def with_stand_ins(errors: pd.DataFrame) -> pd.DataFrame:
    """Where an experiment lacks a method, with the error of the next of its line."""
    lines = [errors.filter(items=names, axis=0).bfill() for names in SHOWN]
    return errors.fillna(pd.concat(lines))


def shown(methods: Sequence[str]) -> list[str]:
    return [next(name for name in names if name in methods) for names in SHOWN if set(names) & set(methods)]


def sparse(regimes: xr.Dataset) -> pd.DataFrame:
    """Method by interval, for ordinary noise. D05 is tuned there."""
    rows = regimes.to_dataframe().replace({"method": {"d05": "d05_tuned"}})
    rows = rows[rows["experiment"] == rows["experiment"].iloc[0]]
    return rows.assign(ratio=rows["error"] / rows["floor"]).pivot_table(
        "ratio", "method", "interval", sort=False
    )
