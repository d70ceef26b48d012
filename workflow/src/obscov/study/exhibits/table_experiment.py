"""One experiment's assimilation scores, in the shape of the paper's tables."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.tables.published import Published, lookup
from obscov.study.tables.table import MISSING, Table, number, percent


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
            cell = scores.sel({"method": method, "metric": metric, "variable": "mean"})
            cells = [
                "{} [{}, {}]".format(*(show(float(cell[name + part])) for part in ("", "_low", "_high")))
                for name, show in (("value", number), ("difference", percent))
            ]
            rows.append([method, metric, *cells, int(cell["n"]), int(cell["diverged"])])
    caption = (
        "Scores averaged over the state variables, and their paired difference from the true R on the same series, "
        f"with 95% bootstrap intervals. {note}"
    )
    columns = ["method", "metric", "score", "against the true R", "series", "diverged"]
    return Table(pd.DataFrame(rows, columns=columns), caption)


@exhibit(
    "{experiment}_assimilation {experiment}_scores",
    "The assimilation of {} with each method's R: the paper's error beside the published one, and all three "
    "scores against the true R.",
    "The assimilation's error, beside the published values",
    "All scores, against the true R",
    place=7,
    in_paper={"lorenz": "Table 2", "shallow_water": "Table 4"},
    formats="md tex html",
)
def tables(
    assimilation: list[xr.Dataset], timing: list[xr.Dataset], published: Published, note: str
) -> dict[str, Table]:
    (scores,) = assimilation
    paper = published.get(scores.attrs["experiment"], {})
    return {
        "assimilation": _paper_shaped(scores, timing[0], paper, note),
        "scores": _all_scores(scores, note),
    }
