"""The one list of the paper's claims as a table, with a run's verdicts or the published ones."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.names import TRUE_R
from obscov.study.tables import repeats
from obscov.study.verdicts import UNFINISHED, Row

COLUMNS = ["id", "experiment", "claim", "paper", "ours", "ci_low", "ci_high", "verdict"]
DETAILS = ["reason", "comparison", "wrong_r"]
NOT_JUDGED = "not judged"
LONGER = "long"  # the side run that settles what the usual training leaves open


def papers_difference(row: Any, published: dict[str, Any]) -> float:
    """A row's statistic from the paper's own table, if that has both methods."""
    table = published.get(row.experiment, {}).get(row.quantity, {})
    if row.method not in table or row.rival not in table:
        return np.nan
    first, second = (pd.Series(table[name]) for name in (row.method, row.rival))
    return float(first.get("mean", first.mean()) / second.get("mean", second.mean()) - 1)


def verdict_rows(judged: xr.Dataset, published: dict[str, Any]) -> pd.DataFrame:
    """Rows with COLUMNS. `comparison` is the id of a row of claims.csv."""
    rows = judged.to_dataframe()
    rows["paper"] = [papers_difference(row, published) for row in rows.itertuples()]
    rows["comparison"] = rows[["experiment", "quantity", "method", "rival"]].agg(".".join, axis=1)
    return rows.rename(columns={"text": "claim", "ours_low": "ci_low", "ours_high": "ci_high"})


def every_finding(claims: list[Row], judged: xr.Dataset, published: dict[str, Any]) -> pd.DataFrame:
    """One row for each of the `claims`, from the first experiment that has `judged` it, if any has."""
    records, rows = verdict_rows(judged, published).to_dict("records") if judged else [], []
    for claim in claims:
        methods = ", ".join(name for name in claim["methods"] + claim["rivals"] if name != TRUE_R)
        row = claim | {"verdict": NOT_JUDGED, "reason": f"it needs {methods} in {claim['experiment']}"}
        row |= next((record for record in records if record["id"] == claim["id"]), {})
        rows.append(row | {"claim": f"{claim['claim']} (section {claim['section']})."})
    table = pd.DataFrame(rows, columns=[*COLUMNS, "repeats", *DETAILS])
    return table[COLUMNS + repeats(table) + DETAILS]


def settled(rows: pd.DataFrame, reference: Path) -> pd.DataFrame:
    """Take from the longer training the claims that are open only because a network was still learning.

    `usual` keeps their figure from the usual training. Rows that were settled before are settled anew.
    """
    folder = reference / LONGER
    if not (folder / "manifest.json").exists():
        return rows
    rows = rows.set_index("id").assign(usual=lambda own: own.get("usual", np.nan))
    is_open = (rows["reason"] == UNFINISHED) | rows["usual"].notna()
    longer = pd.read_csv(folder / "tables/findings.csv", index_col="id")
    comparisons = pd.read_csv(folder / "tables/claims.csv").groupby("ours")["id"].first()
    longer = longer.assign(
        claim=rows["claim"],
        comparison=longer["ours"].map(comparisons),
        repeats=longer.get("repeats", 1),
        usual=rows["usual"].fillna(rows["ours"]),
        run=LONGER,
        code_version=json.loads((folder / "manifest.json").read_text(encoding="utf-8"))["code_version"],
    )
    taken = rows.index[is_open].intersection(longer.index[longer["verdict"] != NOT_JUDGED])
    return pd.concat([rows.drop(taken), longer.loc[taken]]).loc[rows.index, rows.columns].reset_index()
