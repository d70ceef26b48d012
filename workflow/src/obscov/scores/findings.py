"""The paper's own claims, each judged by the comparison that is least favourable to it."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import xarray as xr

from obscov.scores.claims import Contest, Judged, as_dataset
from obscov.scores.verdicts import Claim

WORST_FIRST = ("fails", "inconclusive", "tie", "holds")


def _weakest(stated: Mapping[str, Any], contest: Contest, margins: Mapping[str, float]) -> Judged | None:
    """None unless every method that the claim names was run."""
    test = stated.get("test", "below")
    found = [
        contest.weigh(Claim(quantity, method, rival, test, margins[quantity]))
        for quantity, method, rival in product(stated["quantities"], stated["methods"], stated["rivals"])
    ]
    judged = [one for one in found if one]

    def badness(one: Judged) -> tuple[int, float]:
        value = float(one.difference.value)
        return -WORST_FIRST.index(one.verdict), abs(value) if test == "within" else value

    return max(judged, key=badness) if len(judged) == len(found) else None


def findings(
    contests: Mapping[str, Contest],
    claims: Mapping[str, Sequence[Mapping[str, Any]]],
    margins: Mapping[str, float],
) -> xr.Dataset:
    """`claims` holds each experiment's entries of `config/published.yaml`."""
    rows: list[Judged] = []
    texts: dict[str, list[str]] = {"id": [], "experiment": [], "text": [], "section": [], "networks": []}
    for name, contest in contests.items():
        for stated in claims[name]:
            if judged := _weakest(stated, contest, margins):
                wired = any(method in contest.constructed for method in stated["methods"])
                cells = (
                    stated["id"],
                    name,
                    stated["claim"],
                    stated["section"],
                    "constructed" if wired else "learned",
                )
                rows.append(judged)
                for column, cell in zip(texts.values(), cells, strict=True):
                    column.append(cell)
    return as_dataset("finding", rows, **texts)
