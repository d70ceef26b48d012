"""When a result from departures is not to be taken as it is."""

import re
from typing import Any

import numpy as np

from obscov.covariance.repair import variances
from obscov.departures.stratified import Stratified, place_of
from obscov.log import listed

# The diagnosed and the assumed standard deviation are far apart beyond this factor.
FAR_APART = 1.5
# A variational assimilation converges slowly with correlations whose condition number is above this.
ILL_CONDITIONED = 200
BIASED = 10
ITERATE = (
    "The method is exact only when the assumed errors are right, so iterate: assimilate with this R, and diagnose it "
    "again."
)
SHARED = "Errors that neighbours share count as the background's, so R may be far too small."
SMALL_SCALES = "What the background misses between neighbours counts as R, so R may be far too large."


def of_assumed(result: Stratified, analysis: bool) -> None:
    if "ratio" not in result.variables:
        return
    ratio, R = result["ratio"], variances(result["R"])
    beyond = (variances(result["R_low"]) * ratio**2 > R) | (variances(result["R_high"]) * ratio**2 < R)
    gap = np.where(beyond, np.abs(np.log(ratio)), 0)
    if (far := gap > np.log(FAR_APART)).any():
        s, c = np.unravel_index(gap.argmax(), gap.shape)
        worst = f" in {listed([result.channels[c]])}" * bool(far.any(axis=0).sum() > 1)
        worst += f" at {place_of(result.keys, result.strata[s])}" * bool(result.keys)
        result.log.warnings.append(
            "The diagnosed and the assumed standard deviation are far apart in "
            f"{listed(result.channels[far.any(axis=0)])}; the ratio is {ratio[s, c]:.2f}{worst}. "
            + (ITERATE if analysis else SHARED if ratio[s, c] < 1 else SMALL_SCALES)
        )


def of_bias(result: Stratified) -> None:
    spread = np.sqrt(variances(result["HBHt"] + result["R_raw"]))
    if (far := (np.abs(result["bias"]) > BIASED * spread).any(axis=0)).any():
        result.log.warnings.append(
            f"The mean of O-B is over {BIASED} times its standard deviation in {listed(result.channels[far])}. "
            "Are these departures, and not the observations or the model's values? The mean was removed."
        )


def kept_apart(settings: dict[str, Any]) -> bool:
    """Whether the user has seen to the satellites."""
    return bool(re.search("sat|file", str([settings.get(name) for name in ("by", "where")]), re.I))


def of_use(result: Stratified, reconditioned: bool) -> None:
    if (number := result.attrs["correlation_condition_number"]) > ILL_CONDITIONED and not reconditioned:
        result.log.warnings.append(
            f"The correlations are ill-conditioned (condition number {number:,.0f}). An assimilation with this R "
            "converges slowly, and trusts small differences between channels too much. See --max-condition."
        )
    facts, instruments = result.sums.facts, {one.instrument or str(one.label) for one in result.sums.channels}
    pooled = [some for name, some in facts.platforms.items() if name in instruments and len(some) > 1]
    if pooled and not kept_apart(facts.settings):
        result.log.warnings.append(
            f"Channels of the same number were pooled over the satellites {listed(pooled[0])}. To keep them apart, "
            "give --by satellite, or the files of one at a time."
        )
