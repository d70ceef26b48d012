"""The two methods, from the sums to the variables of a result."""

import numpy as np

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.data.sums import COUNT, MEAN_B, Sums
from obscov.estimators.departures import desroziers, hollingsworth
from obscov.log import Log, listed
from obscov.user.result import PAIR, Raw
from obscov.user.season import doubts
from obscov.user.season.account import TooFew, with_enough
from obscov.user.season.reduction import WHOLE
from obscov.user.season.stratified import Stratified
from obscov.user.season.summing import Summing

# Below this correlation of the background's errors between the nearest observations, R rests on the curve's shape.
SEEN = 0.5
_BIAS, _HBHT = (
    "mean of observation minus background",
    "covariance of the background's errors at the observations",
)


def by_desroziers(
    sums: Sums, plan: Summing, max_condition: float | None, recondition: str, log: Log
) -> Stratified:
    sums, known = with_enough(sums, np.arange(len(sums.strata)), plan.layout, log)
    found, result = desroziers.solve(sums), Stratified(sums, plan.keys, sums.strata, log)
    if plan.layout.pool:
        log.notes.append("Only variances were estimated: the covariances are set to 0.")
    doubts.of_sizes(result, known, *map(variances, (found.count, found.background, found.analysis)))
    together = sums.facts.series and not plan.layout.pool
    parts = zip(found.R, found.low, found.high, found.count, variances(found.background), strict=True)
    result.add_R((Raw(*some, together) for some in parts), known, max_condition, recondition)
    result.add_assumed(sums.assumed)
    result.add("HBHt", np.where(np.isnan(result["R"]), np.nan, found.background - found.R), _HBHT, PAIR)
    result.add("bias", found.bias, _BIAS)
    result.add("analysis_bias", found.analysis_bias, "mean of observation minus analysis")
    doubts.of_assumed(result)
    return result


def _fitted(sums: Sums, whole: Array) -> list[hollingsworth.HollingsworthFinding]:
    """For each stratum, over all the bins that any has."""
    filled = sums.counts.sum(axis=1)
    numbers = sorted(
        {int(one[-1]) for one, any_ in zip(sums.strata, filled, strict=True) if any_ and one[-1] != WHOLE}
    )
    if len(numbers) < hollingsworth.FEWEST_BINS:
        raise TooFew(
            f"observations of one cycle, level and channel lie at only {len(numbers)} different distances from each "
            f"other, and the method needs {hollingsworth.FEWEST_BINS}."
        )
    position, findings = {one: s for s, one in enumerate(sums.strata)}, []
    for s in whole:
        rows = np.array([position.get((*sums.strata[s][:-1], str(k)), -1) for k in numbers])
        parts = [values[rows] for values in (sums.pairs, sums.groups, sums.assumed)]
        for part in parts:
            part[rows < 0] = 0
        findings.append(hollingsworth.solve(sums.pairs[s], *parts))
    return findings


def by_hollingsworth(
    sums: Sums, plan: Summing, max_condition: float | None, recondition: str, log: Log
) -> Stratified:
    whole = np.flatnonzero([one[-1] == WHOLE for one in sums.strata])
    sums, known = with_enough(sums, whole, plan.layout, log)
    findings = _fitted(sums, whole)
    known &= np.array([variances(one.R) for one in findings]) > 0
    needs = (
        f"The method needs {hollingsworth.PAIRS_IN_BIN} pairs of observations, of one cycle and level, in each of "
        f"{hollingsworth.FEWEST_BINS} bins of distance."
    )
    if not known.any():
        raise TooFew(f"no channel has enough neighbours. {needs}")
    if not (kept := known.any(axis=0)).all():
        log.warnings.append(
            f"Left out, with too few neighbours: {listed(np.array(sums.labels())[~kept])}. {needs}"
        )
        sums, known = sums.only(np.flatnonzero(kept)), known[:, kept]
        findings = _fitted(sums, whole)
    result, moments = (
        Stratified(sums, plan.keys, [sums.strata[s][:-1] for s in whole], log),
        sums.pairs[whole],
    )
    counts = moments[..., COUNT].astype(np.int64)
    raws = (Raw(one.R, one.low, one.high, n, together=False) for one, n in zip(findings, counts, strict=True))
    result.add_R(raws, known, max_condition, recondition)
    result.add_assumed(sums.assumed[whole])

    def stacked(name: str) -> Array:
        return np.array([getattr(one, name) for one in findings])

    result.add(
        "HBHt", np.where(np.isnan(result["R"]), np.nan, stacked("background") - stacked("R")), _HBHT, PAIR
    )
    result.add("bias", np.where(variances(counts) > 0, variances(moments[..., MEAN_B]), np.nan), _BIAS)
    unit, binned = sums.facts.distance_unit, ("bin", "channel")
    result.add("distance", stacked("distance"), f"mean distance of the bin's pairs, in {unit}", binned)
    result.add(
        "pairs", stacked("pairs").astype(np.int64), "number of pairs of observations in the bin", binned
    )
    result.add("covariance", stacked("covariance"), "covariance of observation minus background", binned)
    result.add("curve", stacked("curve"), "the fitted covariance", ("point", "channel"))
    result.add("curve_distance", stacked("curve_distance"), f"distance, in {unit}", ("point",))
    result.attrs["distance_unit"] = unit
    if (far := (known & ~(stacked("seen") >= SEEN)).any(axis=0)).any():
        log.warnings.append(
            f"In {listed(result.channels[far])} even the nearest observations share little of the background's error, "
            "so part of that may count as R. Take R as an upper bound, and look at the --plot."
        )
    return result
