"""The warnings that a finished estimate may draw. Each function looks for one fault."""

import numpy as np

from obscov.covariance.matrices import variances
from obscov.departures.stratified import Stratified
from obscov.log import listed

FAR_APART = 1.5  # the factor between the diagnosed and the assumed standard deviation
BIASED = 10  # standard deviations
ILL_CONDITIONED = 200  # a variational assimilation converges slowly above this condition number


def assumed_errors(result: Stratified) -> None:
    if "ratio" not in result.variables:
        return
    ratio, R = result["ratio"], variances(result["R"])
    significant = (variances(result["R_low"]) * ratio**2 > R) | (variances(result["R_high"]) * ratio**2 < R)
    gap = np.where(significant, np.abs(np.log(ratio)), 0)
    far = (gap > np.log(FAR_APART)).any(axis=0)
    if not far.any():
        return
    s, c = map(int, np.unravel_index(gap.argmax(), gap.shape))
    worst = f" in {result.names([c])}" if far.sum() > 1 else ""
    if result.plan.analysis:
        advice = (
            "The method is exact only when the assumed errors are right, so iterate: assimilate with this R, and "
            "diagnose it again."
        )
    elif ratio[s, c] < 1:
        advice = "Errors that neighbours share count as the background's, so R may be far too small."
    else:
        advice = "What the background misses between neighbours counts as R, so R may be far too large."
    result.log.warnings.append(
        f"The diagnosed and the assumed standard deviation are far apart in {result.names(far)}; the ratio is "
        f"{ratio[s, c]:.2f}{worst}{result.place(s)}. {advice}"
    )


def bias(result: Stratified) -> None:
    deviation = np.sqrt(variances(result["HBHt"] + result["R_raw"]))
    biased = (np.abs(result["bias"]) > BIASED * deviation).any(axis=0)
    if biased.any():
        result.log.warnings.append(
            f"The mean of O-B is over {BIASED} times its standard deviation in {result.names(biased)}. "
            "Are these departures, and not the observations or the model's values? The mean was removed."
        )


def conditioning(result: Stratified) -> None:
    number = result.attrs["correlation_condition_number"]
    if number > ILL_CONDITIONED and result.plan.options.max_condition is None:
        result.log.warnings.append(
            f"The correlations are ill-conditioned (condition number {number:,.0f}). An assimilation with this R "
            "converges slowly, and trusts small differences between channels too much. See --max-condition."
        )


def satellites(result: Stratified) -> None:
    kinds = {channel.kind for channel in result.sums.channels}
    pooled = [
        names for kind, names in result.sums.facts.platforms.items() if kind in kinds and len(names) > 1
    ]
    if pooled and not result.plan.separates_satellites:
        result.log.warnings.append(
            f"Channels of the same number were pooled over the satellites {listed(pooled[0])}. To keep them apart, "
            "give --by satellite, or the files of one at a time."
        )
