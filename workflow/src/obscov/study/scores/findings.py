"""The paper's own claims, each judged by the comparison that is least favourable to it."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from obscov.io.store import variable
from obscov.study.scores.claims import Contest, Judged, as_dataset
from obscov.study.scores.verdicts import Claim

Stated = Mapping[str, Any]  # an entry of `claims` in config/published.yaml

BEST_FIRST = ("holds", "tie", "inconclusive", "fails")
BLIND = "a wrong R scores as well; it takes a consistent filter to decide"


def cost_of_wrong_r(scaling: xr.Dataset) -> dict[str, float]:
    """For each score, the least share by which it rises if the true R is off by a factor of 2 or more."""
    far = scaling["difference"].sel(factor=np.abs(np.log2(scaling["factor"])) >= 1)
    return dict(far.min("factor").to_series()) if far.size else {}


def _badness(judged: Judged) -> tuple[int, float]:
    value = float(judged.difference.value)
    return BEST_FIRST.index(judged.verdict), abs(value) if judged.claim.test == "within" else value


def _weakest(stated: Stated, contest: Contest) -> Judged | None:
    """The claim's least favourable comparison. None if a method was not run, unless another makes the claim fail."""
    test, margins = stated.get("test", "below"), contest.margins
    comparisons = [
        contest.judge(Claim(quantity, method, rival, test, margins[quantity]))
        for quantity, method, rival in product(stated["quantities"], stated["methods"], stated["rivals"])
    ]
    weakest = max(filter(None, comparisons), key=_badness, default=None)
    if weakest is None or (None in comparisons and weakest.verdict != "fails"):
        return None
    blind = all(contest.wrong_r.get(name, np.inf) <= margins[name] for name in stated["quantities"])
    if blind and test == "within" and weakest.verdict == "holds":
        return weakest._replace(verdict="inconclusive", reason=BLIND)
    return weakest


def findings(contests: Mapping[str, Contest], claims: Mapping[str, Sequence[Stated]]) -> xr.Dataset:
    """One row for each of the experiments' `claims` that can be judged.

    Where a consistent filter is asked the same claim, its verdict replaces the one by the paper's score.
    """
    asked = [(name, claim, _weakest(claim, contests[name])) for name in contests for claim in claims[name]]
    rows = [(name, claim, judged) for name, claim, judged in asked if judged]
    settled = {claim["id"] for name, claim, _ in rows if contests[name].consistent}
    rows = [row for row in rows if contests[row[0]].consistent or row[1]["id"] not in settled]
    if not rows:
        return xr.Dataset()
    table = as_dataset(
        "finding",
        [judged for _, _, judged in rows],
        id=[claim["id"] for _, claim, _ in rows],
        experiment=[name for name, _, _ in rows],
        text=[claim["claim"] for _, claim, _ in rows],
        section=[claim["section"] for _, claim, _ in rows],
    )
    costs = [contests[name].wrong_r.get(judged.claim.quantity, np.nan) for name, _, judged in rows]
    return table.assign(wrong_r=variable("finding", costs, "least share that a wrong R adds to the score"))
