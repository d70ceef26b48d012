"""The verdict on each of the paper's claims."""

import numpy as np
import pandas as pd
import xarray as xr

from obscov.study.exhibit import exhibit
from obscov.study.scores.verdicts import QUANTITIES
from obscov.study.tables.claims import COLUMNS, how_to_read, verdict_rows
from obscov.study.tables.published import Published
from obscov.study.tables.table import Table, percent, repeats


@exhibit(
    "findings",
    "The paper's claims, each with its section and our verdict. Start here.",
    "The paper's claims, and our verdicts",
    section="Findings",
)
def tables(
    findings: list[xr.Dataset], published: Published, margins: dict[str, float], note: str
) -> dict[str, Table]:
    if "finding" not in findings[0].dims:
        caption = "This run lacks the experiments or the methods that the paper's claims are about."
        return {"findings": Table(pd.DataFrame(columns=COLUMNS), caption)}
    rows = verdict_rows(findings[0], published)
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
            "A wrong R": rows["wrong_r"].map(percent),
        }
    )
    caption = (
        "A claim that covers several comparisons is decided by the one that is least favourable to it. "
        f"{how_to_read(margins)} The last column checks the score: it is the least that the true R loses when it is "
        f"off by a factor of 2 or more, so a score with a figure near or below 0 cannot tell a wrong R. {note}"
    )
    return {"findings": Table(rows[COLUMNS + repeats(rows)], caption, shown)}
