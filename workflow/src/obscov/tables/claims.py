"""The verdicts."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.scores.verdicts import QUANTITIES
from obscov.tables.published import Published
from obscov.tables.table import Table, percent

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


def _rows(judged: xr.Dataset, published: Published) -> pd.DataFrame:
    rows = judged.to_dataframe().reset_index(drop=True)
    rows = rows.rename(columns={"text": "claim", "ours_low": "ci_low", "ours_high": "ci_high"})
    rows["paper"] = [
        _papers_difference(published, r.experiment, r.quantity, r.method, r.rival) for r in rows.itertuples()
    ]
    rows["figure"] = [
        f"{percent(r.ours)} [{percent(r.ci_low)}, {percent(r.ci_high)}]" for r in rows.itertuples()
    ]
    return rows


def _how_to_read(margins: dict[str, float]) -> str:
    return (
        "Each figure is the first method's mean error or time, less the second's, as a share of the second's, so a "
        "negative one favours the first. Intervals are 95%, paired over series, and not adjusted for the number of "
        f"claims. Two methods tie within {100 * margins['assimilation_margin']:g}% in assimilation, "
        f"{100 * margins['estimation_margin']:g}% in the Frobenius error of R, and a factor of "
        f"{margins['time_ratio']:g} in CPU time."
    )


def verdicts(
    claims: list[xr.Dataset], published: Published, margins: dict[str, float], note: str
) -> dict[str, Table]:
    if "claim" not in claims[0].dims:
        return {
            "claims": Table(pd.DataFrame(columns=COLUMNS), "The methods of this run give nothing to compare.")
        }
    rows = _rows(claims[0], published)
    rows["id"] = rows["experiment"] + "." + rows["id"]
    rows["claim"] += [f" ({reason})" if reason else "" for reason in rows["reason"]]
    claimed = (rows["in_paper"] == 1) & rows["experiment"].isin(list(published))
    shown = rows[["experiment", "claim"]].assign(
        source=np.where(claimed, "paper", "added"),
        paper=rows["paper"].map(percent),
        ours=rows["figure"],
        series=rows["n"],
        verdict=rows["verdict"],
    )
    return {"claims": Table(rows[COLUMNS], f"{_how_to_read(margins)} {note}", shown)}


def findings(
    judged: list[xr.Dataset], published: Published, margins: dict[str, float], note: str
) -> dict[str, Table]:
    if "finding" not in judged[0].dims:
        caption = "This run lacks the experiments or the methods that the paper's claims are about."
        return {"findings": Table(pd.DataFrame(columns=COLUMNS), caption)}
    rows = _rows(judged[0], published)
    wired = np.where(rows["networks"] == "constructed", "; judged on a constructed network", "")
    rows["claim"] += " (section " + rows["section"] + wired + ")."
    shown = pd.DataFrame(
        {
            "The paper's claim": rows["claim"],
            "Verdict": rows["verdict"] + [f": {reason}" if reason else "" for reason in rows["reason"]],
            "Deciding comparison": [
                f"{r.method} against {r.rival} in {QUANTITIES[r.quantity]}" for r in rows.itertuples()
            ],
            "Ours": rows["figure"],
            "Paper": rows["paper"].map(percent),
        }
    )
    caption = (
        "A claim that covers several comparisons is decided by the one that is least favourable to it. "
        f"{_how_to_read(margins)} {note}"
    )
    return {"findings": Table(rows[COLUMNS], caption, shown)}
