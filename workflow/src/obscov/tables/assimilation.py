"""The assimilation's scores: tidy, and in the shape of the paper's tables."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.tables.published import Published, lookup
from obscov.tables.table import MISSING, Table, number, percent

KEYS = ["experiment", "method", "metric", "variable"]


def _tidy(assimilation: list[xr.Dataset], name: str) -> pd.DataFrame:
    columns = {name: "value", f"{name}_low": "ci_low", f"{name}_high": "ci_high", "n": "n"}
    frames = [
        scores[list(columns)]
        .to_dataframe(KEYS[1:])
        .reset_index()
        .assign(experiment=scores.attrs["experiment"])
        for scores in assimilation
    ]
    return pd.concat(frames).rename(columns=columns)[[*KEYS, *columns.values()]]


def tidy(assimilation: list[xr.Dataset], published: Published) -> dict[str, Table]:
    values = _tidy(assimilation, "value")
    values["paper"] = [
        lookup(published, r.experiment, r.metric, r.method, r.variable) for r in values.itertuples()
    ]
    return {"assimilation": Table(values), "differences": Table(_tidy(assimilation, "difference"))}


def _paper_shaped(scores: xr.Dataset, timing: xr.Dataset, paper: Published, note: str) -> Table:
    methods = list(map(str, scores["method"].values))
    rows = []

    def add(label: str, ours: list[float], theirs: list[float], digits: int) -> None:
        rows.append([label, *(number(value, digits) for value in ours)])
        if not np.isnan(theirs).all():
            rows.append(
                [f"{label}, paper", *(MISSING if np.isnan(value) else f"{value:g}" for value in theirs)]
            )

    for name in map(str, scores["variable"].values):
        ours = scores["value"].sel(metric="eps_mse", variable=name).values.tolist()
        add(name, ours, [lookup(paper, "eps_mse", method, name) for method in methods], 5)
        if name in paper.get("calibrated", []):
            rows[-2][1] += " (calibrated)"
    seconds = timing["seconds"].mean("series").to_series().reindex(methods).tolist()
    add("time (s)", seconds, [lookup(paper, "seconds", method) for method in methods], 2)
    rows.append(["series", *map(str, scores["n"].values)])
    caption = (
        "The paper's error eps_mse of the assimilation with each R, and the CPU time to estimate R for one series. "
        f"Compare columns only where they have the same series. {paper.get('note', '')} {note}"
    )
    return Table(pd.DataFrame(rows, columns=["eps_mse", *methods]), " ".join(caption.split()))


def _all_scores(scores: xr.Dataset, note: str) -> Table:
    rows = []
    for method in scores["method"].values:
        for metric in scores["metric"].values:
            one = scores.sel({"method": method, "metric": metric, "variable": "mean"})
            cells = [
                "{} [{}, {}]".format(*(show(float(one[name + part])) for part in ("", "_low", "_high")))
                for name, show in (("value", number), ("difference", percent))
            ]
            rows.append([method, metric, *cells, int(one["n"]), int(one["diverged"])])
    caption = (
        "Scores averaged over the state variables, and their paired difference from the true R on the same series, "
        f"with 95% bootstrap intervals. {note}"
    )
    columns = ["method", "metric", "score", "against the true R", "series", "diverged"]
    return Table(pd.DataFrame(rows, columns=columns), caption)


def experiment(
    assimilation: list[xr.Dataset], timing: list[xr.Dataset], published: Published, note: str
) -> dict[str, Table]:
    (scores,) = assimilation
    paper = published.get(scores.attrs["experiment"], {})
    return {
        "assimilation": _paper_shaped(scores, timing[0], paper, note),
        "scores": _all_scores(scores, note),
    }


def reliability(estimation: list[xr.Dataset], assimilation: list[xr.Dataset]) -> dict[str, Table]:
    frames = []
    for estimates, scores in zip(estimation, assimilation, strict=True):
        left = estimates[["n", "repaired", "diverged"]].rename(n="estimated", diverged="tuning_diverged")
        right = scores[["n", "diverged"]].rename(n="assimilated")
        methods = list(dict.fromkeys([*scores["method"].values, *estimates["method"].values]))
        both = pd.concat(
            [part.to_dataframe().reindex(methods, fill_value=0) for part in (left, right)], axis=1
        )
        frames.append(pd.concat({scores.attrs["experiment"]: both}, names=["experiment"]).reset_index())
    caption = (
        "Numbers of series: estimated, of which a matrix needed repair or a tuning pass blew up; "
        "and assimilated, of which the filter diverged. No series is dropped."
    )
    return {"reliability": Table(pd.concat(frames), caption)}


def timings(timing: list[xr.Dataset], published: Published) -> dict[str, Table]:
    rows = [
        (name, method, seconds, lookup(published, name, "seconds", str(method)))
        for name, times in ((one.attrs["experiment"], one) for one in timing)
        for method, seconds in times["seconds"].mean("series").to_series().items()
    ]
    return {"timing": Table(pd.DataFrame(rows, columns=["experiment", "method", "seconds", "paper"]))}
