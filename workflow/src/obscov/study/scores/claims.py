"""Every comparison between an experiment's methods, each paired over series."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.io.store import variable
from obscov.study.scores.intervals import Bootstrap, Interval
from obscov.study.scores.names import METRICS, OWN_KINDS, TRUE_R
from obscov.study.scores.summaries import repeats_of, with_bounds
from obscov.study.scores.verdicts import QUANTITIES, TIMES, Claim, verdict

PAPERS_RIVALS = ("di01", "d05")
# These reward a wrong R when the filter's assumptions are false.
NEED_CONSISTENCY = ("rmse", "crps")
MISLEADING = "not judged, as the filter's assumptions are false in this experiment"
LOST = "not judged, as the filter diverges even with the true R"
# The share of series on which the filter may diverge with the true R before its scores mean nothing.
MOST_LOST = 0.05
UNFINISHED = "the network loses, but was still learning and could yet win"


class Judged(NamedTuple):
    claim: Claim
    difference: Interval
    series: int
    verdict: str
    reason: str  # why the verdict is not what the interval says
    repeats: int


def list_claims(
    kinds: Mapping[str, str], windows: Mapping[str, int], margins: Mapping[str, float]
) -> Iterator[Claim]:
    """Every claim about these methods, on each quantity that `margins` has.

    The paper's networks meet the other methods, and without such a network all meet all. A user's own meets everyone.
    """
    networks = sorted(
        (name for name, kind in kinds.items() if kind == "lstm"), key=lambda name: -windows[name]
    )
    own = [name for name, kind in kinds.items() if kind in OWN_KINDS]
    rivals = [name for name, kind in kinds.items() if kind not in ("lstm", "untuned", *OWN_KINDS)]
    meetings = {network: rivals for network in networks}
    meetings |= {name: [*own[k + 1 :], *networks, *rivals] for k, name in enumerate(own)}
    d05_first = sorted(rivals, key=lambda name: name != "d05")
    for quantity in (quantity for quantity in QUANTITIES if quantity in margins):
        margin = margins[quantity]
        for method, others in meetings.items():
            if quantity in METRICS:
                yield Claim(quantity, method, TRUE_R, "within", margin, method in networks)
            for rival in others:
                unequal = windows[rival] not in (0, windows[method])
                aside = f", on {windows[method]} steps against {windows[rival]}" * unequal
                yield Claim(
                    quantity,
                    method,
                    rival,
                    "below",
                    margin,
                    method in networks and rival in PAPERS_RIVALS,
                    aside,
                )
        if not networks:
            yield from (
                Claim(quantity, name, TRUE_R, "within", margin) for name in rivals if quantity in METRICS
            )
            yield from (Claim(quantity, *pair, "below", margin) for pair in combinations(d05_first, 2))
        elif quantity in METRICS:
            yield Claim(quantity, "d05", "di01", "below", margin)
        for network in networks[1:]:
            if quantity not in TIMES and windows[network] < windows[networks[0]]:
                yield Claim(quantity, network, networks[0], "at_most", margin)


def per_series(
    estimation: xr.Dataset, assimilation: xr.Dataset, timing: xr.Dataset
) -> dict[str, dict[str, list[Array]]]:
    """For each quantity and method, the value of every series that it was run on, in each repeat."""

    def by_method(scores: xr.Dataset, name: str, **selection: str) -> dict[str, list[Array]]:
        return {
            str(key): repeats_of(scores, name, method=key, **selection) for key in scores["method"].values
        }

    scores = {
        str(key): by_method(assimilation, "per_series", metric=key) for key in assimilation["metric"].values
    }
    times = {name: by_method(timing, name) for name in TIMES if name in timing}
    return {"estimation": by_method(estimation, "error"), **scores, **times}


def divergence_warning(assimilation: xr.Dataset) -> str:
    """Empty unless the filter loses too many series with the true R."""
    lost, series = (int(assimilation[name].sel({"method": TRUE_R})) for name in ("diverged", "n"))
    if lost <= MOST_LOST * series:
        return ""
    return (
        f"In {assimilation.attrs['experiment']} the filter diverged on {lost} of {series} series with the true R, "
        "so it gets no verdicts. Give the filter more members, inflation, Q or localisation."
    )


def wrong_r(scaling: xr.Dataset) -> dict[str, float]:
    """For each score, the least share by which it rises if the true R is off by a factor of 2 or more."""
    far = scaling["difference"].sel(factor=np.abs(np.log2(scaling["factor"])) >= 1)
    return dict(far.min("factor").to_series()) if far.size else {}


@dataclass(frozen=True)
class Contest:
    """One experiment's results, and what limits the verdicts that they allow."""

    estimation: xr.Dataset
    values: Mapping[str, Mapping[str, list[Array]]]  # as `per_series` gives them
    bootstrap: Bootstrap
    consistent: bool = True
    unfinished: Collection[str] = ()  # networks whose validation error was still falling
    constructed: Collection[str] = ()
    lost: bool = False  # whether the filter diverges with the true R
    wrong: Mapping[str, float] = field(default_factory=dict)  # as `wrong_r` gives it

    def _at_best(self, quantity: str, method: str) -> float:
        """The factor on a network's mean if more training took it to its floor, or to the true R's score."""
        if method not in self.unfinished:
            return 1
        if quantity == "estimation":
            scores = self.estimation.sel({"method": method})
            return min(1, float(((scores["rmse"] / scores["floor"]) ** 2).mean()) ** -0.5)
        own, best = (self.values[quantity][name] for name in (method, TRUE_R))
        return min(1, 1 / (1 + float(self.bootstrap.difference(own, best).value)))

    def _could_turn(self, claim: Claim, difference: float) -> bool:
        """Whether the claim would hold if the networks that were still learning had learned all that there is."""
        if claim.quantity in TIMES or claim.method not in self.unfinished or not 0 < difference < np.inf:
            return False
        ours, theirs = (self._at_best(claim.quantity, name) for name in (claim.method, claim.rival))
        return verdict(claim, Interval(*np.full(3, (1 + difference) * ours / theirs - 1))) == "holds"

    def weigh(self, claim: Claim) -> Judged | None:
        """None if one of the claim's methods was not run."""
        ours, theirs = (self.values.get(claim.quantity, {}).get(name) for name in (claim.method, claim.rival))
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

    def claims(self, margins: Mapping[str, float]) -> Iterator[Judged]:
        kinds, windows = (self.estimation[key].to_series().to_dict() for key in ("kind", "window"))
        for claim in list_claims(kinds, windows, margins):
            the_papers = claim.in_paper and claim.method not in self.constructed
            if judged := self.weigh(replace(claim, in_paper=the_papers)):
                yield judged


def as_dataset(dim: str, rows: list[Judged], **texts: list[str]) -> xr.Dataset:
    """`texts` are further columns, or replace the claims' own."""
    if not rows:
        return xr.Dataset()
    own = {
        key: [getattr(r.claim, key) for r in rows] for key in ("id", "text", "quantity", "method", "rival")
    }
    own |= {"verdict": [row.verdict for row in rows], "reason": [row.reason for row in rows]}
    in_paper = np.array([row.claim.in_paper for row in rows], np.int8)
    return xr.Dataset(
        {
            **{key: variable(dim, np.array(column, object), key) for key, column in (own | texts).items()},
            **with_bounds(
                "ours",
                dim,
                [row.difference for row in rows],
                "paired difference, as a share of the rival's mean",
            ),
            "margin": variable(
                dim, np.array([r.claim.margin for r in rows], float), "largest share that ties"
            ),
            "in_paper": variable(dim, in_paper, "1 if the paper claims it"),
            "n": variable(dim, np.array([row.series for row in rows], np.int32), "series compared"),
            "repeats": variable(
                dim, np.array([row.repeats for row in rows], np.int32), "most seeds of either side"
            ),
        }
    )


def every_claim(contests: Mapping[str, Contest], margins: Mapping[str, float]) -> xr.Dataset:
    """One row for each claim whose methods were run."""
    rows = [(name, judged) for name, contest in contests.items() for judged in contest.claims(margins)]
    return as_dataset("claim", [judged for _, judged in rows], experiment=[name for name, _ in rows])
