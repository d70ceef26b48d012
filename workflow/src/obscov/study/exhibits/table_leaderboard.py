"""Every method of every experiment, ranked by its error of R."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.scores.summaries import preparation_seconds
from obscov.study.tables.table import Table, number, percent, repeats, with_interval

SIDES = ("", "_low", "_high")


def _ranked(estimates: xr.Dataset, scores: xr.Dataset, times: xr.Dataset, metric: str) -> pd.DataFrame:
    scores = scores.sel(metric=metric, variable="mean", drop=True)
    columns: dict[str, Any] = {
        **{f"error_over_floor{side}": estimates[f"over_floor{side}"] for side in SIDES},
        "error_over_own_floor": np.sqrt(((estimates["rmse"] / estimates["floor"]) ** 2).mean("group")),
        "observations": estimates["window"] // estimates["interval"],
        "score": scores["value"],
        **{f"above_true_r{side}": scores[f"difference{side}"] for side in SIDES},
        "cpu_seconds": times["batch_seconds"].mean("series"),
        "n": estimates["n"],
        "repeats": estimates["repeats"],
    }
    methods = estimates["method"].to_index()
    rows = pd.DataFrame({name: column.to_series().reindex(methods) for name, column in columns.items()})
    rows = rows.sort_values("error_over_floor", kind="stable").reset_index()
    rows.insert(0, "rank", rows["error_over_floor"].rank(method="min", na_option="bottom").astype(int))
    rows.insert(rows.columns.get_loc("score"), "metric", metric)
    return rows


@exhibit(
    "leaderboard",
    "Every method, ranked by its error of R over the floor, with its score in assimilation and its CPU time.",
    "The leaderboard",
    place=1,
    section="Findings",
    options={
        "metrics": lambda plan, about: ["rmse" if plan[name].consistent else "eps_mse" for name in about]
    },
)
def tables(
    estimation: list[xr.Dataset],
    assimilation: list[xr.Dataset],
    timing: list[xr.Dataset],
    histories: list[xr.Dataset],
    tunings: list[xr.Dataset],
    shared: list[list[str]],
    metrics: list[str],
    note: str,
) -> dict[str, Table]:
    results = zip(estimation, assimilation, timing, metrics, strict=True)
    rows = pd.concat({result[0].experiment: _ranked(*result) for result in results}, names=["experiment"])
    rows = rows.reset_index("experiment").reset_index(drop=True)
    before = preparation_seconds([*histories, *tunings], shared)
    rows["preparation_seconds"] = [before.get((row.experiment, row.method), 0.0) for row in rows.itertuples()]
    short = partial(number, digits=3)
    shown = pd.DataFrame(
        {
            **rows[["experiment", "rank", "method"]],
            "error over the floor": with_interval(
                rows, short, *(f"error_over_floor{side}" for side in SIDES)
            ),
            "over its own": rows["error_over_own_floor"].map(short),
            "times seen": rows["observations"],
            "score": rows["metric"],
            "above the true R's": with_interval(rows, percent, *(f"above_true_r{side}" for side in SIDES)),
            "CPU s": rows["cpu_seconds"].map(partial(number, digits=2)),
            "s to prepare": rows["preparation_seconds"].map(lambda seconds: f"{seconds:.0f}"),
            "series": rows["n"],
            **rows[repeats(rows)],
        }
    )
    caption = (
        "The error is the RMSE of the parameters of R over that of the floor, which is given the true noise of the "
        "whole series. A method's own floor has only the times that it sees. Then come the assimilation's score, and "
        "the CPU time for one series of a batch and for training or tuning. Intervals are 95%, paired over series; "
        f"where they overlap, the order may be chance. {note}"
    )
    return {"leaderboard": Table(rows, caption.strip(), shown)}
