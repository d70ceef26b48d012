"""Every comparison between an experiment's methods, each paired over series."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.files.netcdf import variable
from obscov.scores.intervals import Bootstrap, Interval
from obscov.scores.names import METRICS, TRUE_R
from obscov.scores.summaries import with_bounds
from obscov.scores.verdicts import QUANTITIES, TIMES, Claim, verdict

PAPERS_RIVALS = ("di01", "d05")
# These reward a wrong R when the filter's assumptions are false.
NEED_CONSISTENCY = ("rmse", "crps")
MISLEADING = "not judged, as the filter's assumptions are false in this experiment"
LOST = "not judged, as the filter diverges even with the true R"
# The share of series on which the filter may diverge with the true R before its scores mean nothing.
MOST_LOST = 0.05
UNFINISHED = "the network loses, but was still learning"


class Judged(NamedTuple):
    claim: Claim
    difference: Interval
    series: int
    verdict: str
    reason: str  # why the verdict is not what the interval says


def list_claims(
    kinds: Mapping[str, str], windows: Mapping[str, int], margins: Mapping[str, float]
) -> Iterator[Claim]:
    """Every claim about these methods, on each quantity that `margins` has. Without a network, all meet all."""
    networks = sorted(
        (name for name, kind in kinds.items() if kind == "lstm"), key=lambda name: -windows[name]
    )
    rivals = [name for name, kind in kinds.items() if kind not in ("lstm", "untuned")]
    d05_first = sorted(rivals, key=lambda name: name != "d05")
    for quantity in (quantity for quantity in QUANTITIES if quantity in margins):
        margin = margins[quantity]
        for network in networks:
            if quantity in METRICS:
                yield Claim(quantity, network, TRUE_R, "within", margin)
            for rival in rivals:
                unequal = windows[rival] not in (0, windows[network])
                aside = f", on {windows[network]} steps against {windows[rival]}" * unequal
                yield Claim(quantity, network, rival, "below", margin, rival in PAPERS_RIVALS, aside)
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
) -> dict[str, dict[str, Array]]:
    """For each quantity and method, the value of every series that it was run on."""

    def unpadded(values: xr.DataArray) -> dict[str, Array]:
        return {
            str(name): row[~np.isnan(row)]
            for name, row in zip(values["method"].values, values.values, strict=True)
        }

    scores = {
        str(m): unpadded(assimilation["per_series"].sel(metric=m)) for m in assimilation["metric"].values
    }
    times = {name: unpadded(timing[name]) for name in TIMES if name in timing}
    return {"estimation": unpadded(estimation["error"]), **scores, **times}


def divergence_warning(assimilation: xr.Dataset) -> str:
    """Empty unless the filter loses too many series with the true R."""
    lost, series = (int(assimilation[name].sel({"method": TRUE_R})) for name in ("diverged", "n"))
    if lost <= MOST_LOST * series:
        return ""
    return (
        f"In {assimilation.attrs['experiment']} the filter diverged on {lost} of {series} series with the true R, "
        "so it gets no verdicts. Give the filter more members, inflation, Q or localisation."
    )


@dataclass(frozen=True)
class Contest:
    """One experiment's results, and what limits the verdicts that they allow."""

    estimation: xr.Dataset
    values: Mapping[str, Mapping[str, Array]]  # as `per_series` gives them
    bootstrap: Bootstrap
    consistent: bool = True
    unfinished: Collection[str] = ()  # networks whose validation error was still falling
    constructed: Collection[str] = ()
    lost: bool = False  # whether the filter diverges with the true R

    def weigh(self, claim: Claim) -> Judged | None:
        """None if one of the claim's methods was not run."""
        ours, theirs = (self.values.get(claim.quantity, {}).get(name) for name in (claim.method, claim.rival))
        if ours is None or theirs is None:
            return None
        difference, series = self.bootstrap.difference(ours, theirs), min(len(ours), len(theirs))
        found, reason = verdict(claim, difference, series), ""
        if self.lost:
            found, reason = "inconclusive", LOST
        elif claim.quantity in NEED_CONSISTENCY and not self.consistent:
            found, reason = "inconclusive", MISLEADING
        elif found == "fails" and claim.quantity not in TIMES and claim.method in self.unfinished:
            found, reason = ("inconclusive", UNFINISHED) if difference.value > 0 else (found, "")
        return Judged(claim, difference, series, found, reason)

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
        }
    )


def every_claim(contests: Mapping[str, Contest], margins: Mapping[str, float]) -> xr.Dataset:
    """One row for each claim whose methods were run."""
    rows = [(name, judged) for name, contest in contests.items() for judged in contest.claims(margins)]
    return as_dataset("claim", [judged for _, judged in rows], experiment=[name for name, _ in rows])
