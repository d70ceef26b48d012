"""The paper's own claims, each judged by the comparison that is least favourable to it."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from obscov.io.store import variable
from obscov.study.scores.claims import Contest, Judged, as_dataset
from obscov.study.scores.verdicts import Claim

WORST_FIRST = ("fails", "inconclusive", "tie", "holds")
BLIND = "a wrong R scores as well; it takes a consistent filter to decide"


def _weakest(stated: Mapping[str, Any], contest: Contest, margins: Mapping[str, float]) -> Judged | None:
    """None unless every method that the claim names was run, or one that was run makes it fail."""
    test = stated.get("test", "below")
    found = [
        contest.weigh(Claim(quantity, method, rival, test, margins[quantity]))
        for quantity, method, rival in product(stated["quantities"], stated["methods"], stated["rivals"])
    ]
    judged = [one for one in found if one]

    def badness(one: Judged) -> tuple[int, float]:
        value = float(one.difference.value)
        return -WORST_FIRST.index(one.verdict), abs(value) if test == "within" else value

    if len(judged) < len(found) and all(one.verdict != "fails" for one in judged):
        return None
    weakest = max(judged, key=badness)
    blind = all(contest.wrong.get(quantity, np.inf) <= margins[quantity] for quantity in stated["quantities"])
    if blind and test == "within" and weakest.verdict == "holds":
        return weakest._replace(verdict="inconclusive", reason=BLIND)
    return weakest


def findings(
    contests: Mapping[str, Contest],
    claims: Mapping[str, Sequence[Mapping[str, Any]]],
    margins: Mapping[str, float],
) -> xr.Dataset:
    """`claims` holds each experiment's entries of `config/published.yaml`.

    Where a consistent filter is asked the same claim, its verdict replaces the one by the paper's score.
    """
    rows: dict[tuple[str, str], tuple[Judged, dict[str, str]]] = {}
    for name, contest in contests.items():
        for stated in claims[name]:
            if judged := _weakest(stated, contest, margins):
                wired = any(method in contest.constructed for method in stated["methods"])
                texts = {
                    "id": stated["id"],
                    "experiment": name,
                    "text": stated["claim"],
                    "section": stated["section"],
                }
                rows[stated["id"], name] = judged, texts | {"networks": "constructed" if wired else "learned"}
    settled = {id for id, name in rows if contests[name].consistent}
    kept = [row for (id, name), row in rows.items() if contests[name].consistent or id not in settled]
    columns = {key: [texts[key] for _, texts in kept] for _, first in kept[:1] for key in first}
    table = as_dataset("finding", [judged for judged, _ in kept], **columns)
    wrong = [contests[texts["experiment"]].wrong.get(judged.claim.quantity, np.nan) for judged, texts in kept]
    control = variable("finding", np.array(wrong, float), "least share that a wrong R adds to the score")
    return table.assign(wrong_r=control) if kept else table
