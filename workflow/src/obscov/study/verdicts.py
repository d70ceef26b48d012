"""Verdicts on every comparison between an experiment's methods, and on the paper's own claims."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.study.intervals import Bootstrap, Interval, as_dataset, repeats_of
from obscov.study.names import METRICS, OWN_KINDS, TIMES, TRUE_R

Row = dict[str, Any]

FEWEST_SERIES = 10  # with fewer, a bootstrap interval is too narrow to decide anything
MOST_LOST = (
    0.05  # if the filter diverges on a larger share of the series with the true R, its scores mean nothing
)
NEED_CONSISTENCY = ("rmse", "crps")  # these reward a wrong R when the filter's assumptions are false
BEST_FIRST = ("holds", "tie", "inconclusive", "fails")
QUANTITIES = {
    "estimation": "estimating R",
    "eps_mse": "assimilation (eps_mse)",
    "rmse": "assimilation (rmse)",
    "crps": "assimilation (crps)",
    "seconds": "online time",
    "batch_seconds": "online time in a batch",
}
# The columns of the two results, and their long names.
CLAIMS = {
    key: key for key in ("id", "text", "quantity", "method", "rival", "verdict", "reason", "experiment")
} | {
    "ours": "paired difference, as a share of the rival's mean",
    "margin": "largest share that ties",
    "in_paper": "1 if the paper claims it",
    "n": "series compared",
    "repeats": "most seeds of either side",
}
FINDINGS = CLAIMS | {"section": "section", "wrong_r": "least share that a wrong R adds to the score"}
# The reasons to withhold the verdict that an interval gives.
MISLEADING = "not judged, as the filter's assumptions are false in this experiment"
LOST = "not judged, as the filter diverges even with the true R"
UNFINISHED = "the network loses, but was still learning and could yet win"
BLIND = "a wrong R scores as well, so this score cannot decide"


class Claim(NamedTuple):
    """A statement about the share by which `method`'s mean `quantity` exceeds `rival`'s. Lower is better."""

    quantity: str
    method: str
    rival: str
    test: Literal["below", "within", "at_most"] = "below"
    margin: float = 0
    in_paper: bool = True
    aside: str = ""

    @property
    def text(self) -> str:
        verb = {"below": "beats", "within": "matches", "at_most": "does as well as"}[self.test]
        margin = f", within {100 * self.margin:g}%" if self.test != "below" else ""
        rival = "the true R" if self.rival == TRUE_R else self.rival
        return f"{self.method} {verb} {rival} in {QUANTITIES[self.quantity]}{margin}{self.aside}"


def verdict(claim: Claim, difference: Interval, series: int = FEWEST_SERIES) -> str:
    """`holds` if the whole interval agrees with the claim, and `fails` if none of it does.

    To beat a rival takes more than the margin. A difference that is surely smaller is a `tie`.
    """
    value, low, high = difference
    # A side that blew up leaves no interval. That of a time says little, as rounds agree far better than runs do.
    if np.isinf(value) or value == -1 or claim.quantity in TIMES:
        low = high = value
    elif series < FEWEST_SERIES:
        return "inconclusive"
    # The margin is a ratio, so that a tie does not depend on which of the two is named first.
    least, most = 1 / (1 + claim.margin) - 1, claim.margin
    below, above = high < least, low > most
    inside = least <= low and high <= most
    outcomes = {
        "below": {"holds": below, "fails": above, "tie": inside},
        "within": {"holds": inside, "fails": below or above},
        "at_most": {"holds": high <= most, "fails": above},
    }
    return next((name for name, met in outcomes[claim.test].items() if met), "inconclusive")


def _badness(row: Row) -> tuple[int, float]:
    """Order comparisons by their verdicts, and then by how far they lie on the wrong side."""
    value = float(row["ours"].value)
    return BEST_FIRST.index(row["verdict"]), abs(value) if row["test"] == "within" else value


@dataclass(frozen=True)
class Contest:
    """One experiment's results, and what limits the verdicts that they allow."""

    estimation: xr.Dataset
    assimilation: xr.Dataset
    timing: xr.Dataset
    bootstrap: Bootstrap
    margins: Mapping[str, float]  # for each quantity, the largest share that ties
    consistent: bool = True  # whether the filter's assumptions are true
    unfinished: Collection[str] = ()  # networks whose validation error was still falling
    wrong_r: Mapping[str, float] = field(
        default_factory=dict
    )  # the least share that a wrong R adds to each score

    @cached_property
    def lost(self) -> bool:
        """Whether the filter diverges on too many series even with the true R."""
        true = self.assimilation.sel({"method": TRUE_R})
        return bool(true["diverged"] > MOST_LOST * true["n"])

    @cached_property
    def values(self) -> dict[tuple[str, str], list[Array]]:
        """By quantity and method, the value of every series that the method was run on, for each repeat."""
        sources = {"estimation": (self.estimation, "error")} | {name: (self.timing, name) for name in TIMES}
        sources |= {metric: (self.assimilation.sel(metric=metric), "per_series") for metric in METRICS}
        return {
            (quantity, method): repeats_of(scores, name, method=method)
            for quantity, (scores, name) in sources.items()
            for method in scores["method"].values
        }

    def _at_best(self, quantity: str, method: str) -> float:
        """The factor on a network's mean if more training took it to its floor, or to the true R's score."""
        if method not in self.unfinished:
            return 1
        if quantity == "estimation":
            scores = self.estimation.sel({"method": method})
            return min(1, float(((scores["rmse"] / scores["floor"]) ** 2).mean()) ** -0.5)
        ratio = self.bootstrap.ratio(self.values[quantity, method], self.values[quantity, TRUE_R])
        return min(1, 1 / float(ratio.value))

    def _could_turn(self, claim: Claim, difference: float) -> bool:
        """Whether the claim would hold if the networks that were still learning had learned all that there is."""
        if claim.quantity in TIMES or claim.method not in self.unfinished or not 0 < difference < np.inf:
            return False
        gain = self._at_best(claim.quantity, claim.method) / self._at_best(claim.quantity, claim.rival)
        return verdict(claim, Interval(*np.full(3, (1 + difference) * gain - 1))) == "holds"

    def judge(self, claim: Claim) -> Row:
        """Give the verdict on a claim, with the columns of CLAIMS. It is empty if one of the methods was not run."""
        ours, theirs = (self.values.get((claim.quantity, name)) for name in (claim.method, claim.rival))
        if not ours or not theirs:
            return {}
        difference, series = self.bootstrap.difference(ours, theirs), min(len(ours[0]), len(theirs[0]))
        outcome, reason = verdict(claim, difference, series), ""
        if self.lost:
            reason = LOST
        elif claim.quantity in NEED_CONSISTENCY and not self.consistent:
            reason = MISLEADING
        elif outcome == "fails" and self._could_turn(claim, float(difference.value)):
            reason = UNFINISHED
        row = claim._asdict() | {"id": f"{claim.quantity}.{claim.method}.{claim.rival}", "text": claim.text}
        row |= {"ours": difference, "n": series, "repeats": max(len(ours), len(theirs))}
        return row | {"verdict": "inconclusive" if reason else outcome, "reason": reason}

    def finding(self, stated: Row) -> Row:
        """Judge one of the paper's claims, as config/published.yaml states it, by its least favourable comparison.

        The row is empty if a method was not run, unless another makes the claim fail.
        """
        test, quantities = stated.get("test", "below"), stated["quantities"]
        rows = []
        for quantity, method, rival in product(quantities, stated["methods"], stated["rivals"]):
            rows.append(self.judge(Claim(quantity, method, rival, test, self.margins[quantity])))
        row = max(filter(None, rows), key=_badness, default={})
        if not all(rows) and row.get("verdict") != "fails":
            return {}
        blind = all(self.wrong_r.get(quantity, np.inf) <= self.margins[quantity] for quantity in quantities)
        if blind and test == "within" and row["verdict"] == "holds":
            row |= {"verdict": "inconclusive", "reason": BLIND}
        row |= {"id": stated["id"], "text": stated["claim"], "section": stated["section"]}
        return row | {"wrong_r": self.wrong_r.get(row["quantity"], np.nan)}


def list_claims(contest: Contest, papers_rivals: tuple[str, str]) -> Iterator[Claim]:
    """Every comparison in a contest. `papers_rivals` are the paper's two classical methods, the better first.

    The paper's networks meet the other methods, and without such a network all meet all. A user's own meets everyone.
    """
    kinds, windows = (contest.estimation[key].to_series().to_dict() for key in ("kind", "window"))
    networks = sorted((name for name in kinds if kinds[name] == "lstm"), key=lambda name: -windows[name])
    shorter = [name for name in networks if windows[name] < windows[networks[0]]]
    own = [name for name in kinds if kinds[name] in OWN_KINDS]
    rivals = [name for name in kinds if kinds[name] not in ("lstm", "untuned", "pretrained", *OWN_KINDS)]
    meetings = dict.fromkeys(networks, rivals)
    meetings |= {name: [*own[k + 1 :], *networks, *rivals] for k, name in enumerate(own)}
    for quantity in QUANTITIES:
        margin = contest.margins[quantity]
        for method, others in meetings.items():
            if quantity in METRICS:
                yield Claim(quantity, method, TRUE_R, "within", margin, in_paper=method in networks)
            for rival in others:
                in_paper = method in networks and rival in papers_rivals
                unequal = windows[rival] not in (0, windows[method])
                aside = f", on {windows[method]} steps against {windows[rival]}" if unequal else ""
                yield Claim(quantity, method, rival, "below", margin, in_paper, aside)
        if not networks:
            if quantity in METRICS:
                yield from (Claim(quantity, name, TRUE_R, "within", margin) for name in rivals)
            pairs = combinations(sorted(rivals, key=lambda name: name != papers_rivals[0]), 2)
            yield from (Claim(quantity, *pair, "below", margin) for pair in pairs)
        elif quantity in METRICS:
            yield Claim(quantity, *papers_rivals, "below", margin)
        if quantity not in TIMES:
            yield from (Claim(quantity, name, networks[0], "at_most", margin) for name in shorter)


def every_claim(contests: Mapping[str, Contest], papers_rivals: tuple[str, str]) -> xr.Dataset:
    """Make one row for each comparison whose methods were run."""
    rows = []
    for name, contest in contests.items():
        judged = map(contest.judge, list_claims(contest, papers_rivals))
        rows += [row | {"experiment": name} for row in judged if row]
    return as_dataset("claim", rows, CLAIMS)


def findings(contests: Mapping[str, Contest], claims: Mapping[str, Sequence[Row]]) -> xr.Dataset:
    """Make one row for each of the paper's `claims` that an experiment can judge."""
    rows = []
    for name, contest in contests.items():
        rows += [row | {"experiment": name} for row in map(contest.finding, claims[name]) if row]
    return as_dataset("finding", rows, FINDINGS)
