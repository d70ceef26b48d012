"""Write one experiment's assimilation scores: in the shape of the paper's table, and all against the true R."""

from obscov.study.job import job

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.names import SIDES
from obscov.study.tables import MISSING, lookup, number, percent, with_interval, write_table

snakemake: Snakemake


def papers_rows(scores: xr.Dataset, timing: xr.Dataset, paper: dict[str, Any]) -> Iterator[list[str]]:
    """Rows with a column for each method. Under each of ours comes the paper's, if it has one."""
    methods = scores["method"].values

    def papers(name: str, quantity: str, *variable: str) -> Iterator[list[str]]:
        values = [lookup(paper, quantity, method, *variable) for method in methods]
        if not np.isnan(values).all():
            yield [f"{name}, paper", *(MISSING if np.isnan(value) else f"{value:g}" for value in values)]

    for name, values in scores["value"].sel(metric="eps_mse").to_pandas().items():
        true_r, *others = (number(value, 5) for value in values)
        yield [name, f"{true_r} (calibrated)" if name in paper.get("calibrated", []) else true_r, *others]
        yield from papers(name, "eps_mse", name)
    seconds = timing["seconds"].mean("series").to_series().reindex(methods)
    yield ["time (s)", *(number(value, 2) for value in seconds)]
    yield from papers("time (s)", "seconds")
    yield ["series", *map(str, scores["n"].values)]


def all_scores(scores: xr.Dataset) -> pd.DataFrame:
    names = [name + side for name in ("value", "difference") for side in SIDES]
    means = scores[[*names, "n", "diverged"]].sel(variable="mean")
    rows = means.to_dataframe(["method", "metric"]).reset_index()
    return rows[["method", "metric"]].assign(
        score=with_interval(rows, "value", number),
        **{"against the true R": with_interval(rows, "difference", percent)},
        series=rows["n"],
        diverged=rows["diverged"],
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        scores, paper = read(run.input.assimilation), run.params.paper
        first, second = snakemake.params.caption
        rows = papers_rows(scores, read(run.input.timing), paper)
        table = pd.DataFrame(rows, columns=["eps_mse", *scores["method"].values])
        notes = filter(None, [first, paper.get("note"), run.params.note])
        write_table(run.output.papers, table, " ".join(notes))
        write_table(run.output.scores, all_scores(scores), f"{second} {run.params.note}")
