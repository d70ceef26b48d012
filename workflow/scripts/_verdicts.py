"""The tables of verdicts as a reader sees them."""

import pandas as pd

from obscov.study.tables import MISSING, percent, with_interval
from obscov.study.verdicts import QUANTITIES

from _names import PAPERS, SCORES, in_words


def differences(rows: pd.DataFrame) -> pd.Series:
    return with_interval(rows.rename(columns={"ci_low": "ours_low", "ci_high": "ours_high"}), "ours", percent)


def _in_words(comparison: str) -> str:
    _, quantity, *sides = comparison.split(".")
    first, second = (PAPERS.get(name) or in_words(name) for name in sides)
    return f"{first} against {second} in {(QUANTITIES | SCORES)[quantity]}"


def shown_findings(rows: pd.DataFrame) -> pd.DataFrame:
    """The cells for a findings.csv, which is a run's or the published one."""
    verdicts = rows["verdict"] + [f": {text}" if pd.notna(text) and text else "" for text in rows["reason"]]
    ours = differences(rows)
    if "usual" in rows:
        verdicts = verdicts.mask(rows["usual"].notna(), verdicts + ", after longer training")
        ours = ours.mask(rows["usual"].notna(), ours + ", from " + rows["usual"].map(percent))
    both = {"Published": rows.get("published"), "This run": verdicts}
    shown = {
        "The paper's claim": rows["claim"],
        **(both if "published" in rows else {"Verdict": verdicts}),
        "Deciding comparison": rows["comparison"].map(_in_words, na_action="ignore"),
        "Ours": ours,
        "Paper": rows["paper"].map(percent),
        "A wrong R": rows["wrong_r"].map(percent),
    }
    return pd.DataFrame(shown, dtype=object).fillna(MISSING)
