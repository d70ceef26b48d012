"""Every comparison between an experiment's methods, each paired over series."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.io.store import variable
from obscov.study.scores.intervals import Bootstrap, Interval
from obscov.study.scores.names import METRICS, OWN_KINDS, TIMES, TRUE_R
from obscov.study.scores.summaries import repeats_of, with_bounds
from obscov.study.scores.verdicts import QUANTITIES, Claim, verdict

# These scores reward a wrong R when the filter's assumptions are false.
NEED_CONSISTENCY = ("rmse", "crps")
# The share of series on which the filter may diverge with the true R before its scores mean nothing.
MOST_LOST = 0.05

MISLEADING = "not judged, as the filter's assumptions are false in this experiment"
LOST = "not judged, as the filter diverges even with the true R"
UNFINISHED = "the network loses, but was still learning and could yet win"


class Judged(NamedTuple):
    claim: Claim
    difference: Interval
    series: int
    verdict: str
    reason: str  # why the verdict is not what the interval says
    repeats: int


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
    wrong_r: Mapping[str, float] = field(default_factory=dict)  # as `findings.cost_of_wrong_r` gives it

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

    def judge(self, claim: Claim) -> Judged | None:
        """The verdict on a claim, or None if one of its methods was not run."""
        ours, theirs = (self.values.get((claim.quantity, name)) for name in (claim.method, claim.rival))
        if not ours or not theirs:
            return None
        difference, series = self.bootstrap.difference(ours, theirs), min(len(ours[0]), len(theirs[0]))
        outcome, reason = verdict(claim, difference, series), ""
        if self.lost:
            outcome, reason = "inconclusive", LOST
        elif claim.quantity in NEED_CONSISTENCY and not self.consistent:
            outcome, reason = "inconclusive", MISLEADING
        elif outcome == "fails" and self._could_turn(claim, float(difference.value)):
            outcome, reason = "inconclusive", UNFINISHED
        return Judged(claim, difference, series, outcome, reason, max(len(ours), len(theirs)))


def list_claims(contest: Contest, papers_rivals: tuple[str, str]) -> Iterator[Claim]:
    """Every comparison in a contest. `papers_rivals` are the paper's two classical methods, the better first.

    The paper's networks meet the other methods, and without such a network all meet all. A user's own meets everyone.
    """
    kinds, windows = (contest.estimation[key].to_series().to_dict() for key in ("kind", "window"))
    networks = sorted((name for name in kinds if kinds[name] == "lstm"), key=lambda name: -windows[name])
    shorter = [name for name in networks if windows[name] < windows[networks[0]]]
    own = [name for name in kinds if kinds[name] in OWN_KINDS]
    rivals = [name for name in kinds if kinds[name] not in ("lstm", "untuned", *OWN_KINDS)]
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


def as_dataset(dim: str, rows: list[Judged], **texts: list[str]) -> xr.Dataset:
    """One row for each verdict. `texts` are further columns, or replace the claims' own."""
    if not rows:
        return xr.Dataset()
    claims, differences, series, verdicts, reasons, repeats = zip(*rows, strict=True)
    keys = ("id", "text", "quantity", "method", "rival")
    columns = {key: [getattr(claim, key) for claim in claims] for key in keys}
    columns |= {"verdict": list(verdicts), "reason": list(reasons), **texts}
    margins, in_paper = [claim.margin for claim in claims], [claim.in_paper for claim in claims]
    return xr.Dataset(
        {
            **{key: variable(dim, np.array(column, object), key) for key, column in columns.items()},
            **with_bounds("ours", dim, differences, "paired difference, as a share of the rival's mean"),
            "margin": variable(dim, np.array(margins, float), "largest share that ties"),
            "in_paper": variable(dim, np.array(in_paper, np.int8), "1 if the paper claims it"),
            "n": variable(dim, np.array(series, np.int32), "series compared"),
            "repeats": variable(dim, np.array(repeats, np.int32), "most seeds of either side"),
        }
    )


def every_claim(contests: Mapping[str, Contest], papers_rivals: tuple[str, str]) -> xr.Dataset:
    """One row for each comparison whose methods were run."""
    rows, experiments = [], []
    for name, contest in contests.items():
        for judged in filter(None, map(contest.judge, list_claims(contest, papers_rivals))):
            rows.append(judged)
            experiments.append(name)
    return as_dataset("claim", rows, experiment=experiments)
