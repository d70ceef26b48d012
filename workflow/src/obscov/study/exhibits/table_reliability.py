"""How often R was repaired, and how often a filter diverged."""

import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.table import Table


@exhibit(
    "reliability",
    "For each method, how many matrices needed repair and how many filters diverged. No series is dropped.",
    "Repairs and divergences",
    place=29,
)
def tables(estimation: list[xr.Dataset], assimilation: list[xr.Dataset]) -> dict[str, Table]:
    frames = []
    for estimates, scores in zip(estimation, assimilation, strict=True):
        left = estimates[["n", "repaired", "diverged"]].rename(n="estimated", diverged="tuning_diverged")
        right = scores[["n", "diverged"]].rename(n="assimilated")
        left["estimated"], right["assimilated"] = (
            part["n"] * part["repeats"] for part in (estimates, scores)
        )
        methods = list(dict.fromkeys([*scores["method"].values, *estimates["method"].values]))
        both = pd.concat(
            [part.to_dataframe().reindex(methods, fill_value=0) for part in (left, right)], axis=1
        )
        frames.append(pd.concat({scores.attrs["experiment"]: both}, names=["experiment"]).reset_index())
    caption = (
        "Numbers of series: estimated, of which a matrix needed repair or a tuning pass blew up; "
        "and assimilated, of which the filter diverged. No series is dropped, and each counts once for each repeat."
    )
    return {"reliability": Table(pd.concat(frames), caption)}
