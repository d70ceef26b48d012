"""--correlated for departures: the variables of the result, and what a user is told about them."""

import numpy as np

from obscov.covariance.matrices import Z
from obscov.departures.decay import FEWEST_BINS, PAIRS_IN_BIN, Decay, fit_decay
from obscov.departures.moments import COUNT, MEAN_A, MEAN_B
from obscov.departures.pairs import SEPARATIONS
from obscov.departures.readers import grid, table
from obscov.departures.stratified import Stratified
from obscov.departures.sums import Facts
from obscov.errors import TooFew
from obscov.noise.distance import with_limits

TOO_SHORT = (
    "If the assimilation took the errors to be independent, the length comes out too short and R too small: in "
    "simulated cycles the length was 0.6 to 0.75 of the truth. Take both as lower bounds."
)


def _unit(separation: str, facts: Facts) -> tuple[str, float]:
    """The name of the separation's unit, and its size in the unit of the sums."""
    if separation != "time":
        return "hPa" if separation == "pressure" else facts.distance_unit, 1
    if facts.series and facts.time_step:
        return "time steps", facts.time_step
    return ("hours", 3600) if facts.dated else ("units of the time", 1)


def _report(result: Stratified, fits: dict[tuple[int, int], Decay], unit: str, size: float) -> None:
    def names(outcome: str) -> str:
        return result.names(sorted({c for (_, c), fit in fits.items() if fit.outcome == outcome}))

    log, some = result.log, " in some strata" if result.plan.keys else ""
    few, vague, beyond, none = map(names, ("few", "vague", "beyond", "none"))
    if few:
        log.warnings.append(f"Too few pairs lie near enough to fit a length in {few}{some}, so it is NaN.")
    if vague:
        log.warnings.append(
            f"The errors of {vague} are correlated{some}, but the pairs settle on no one length, so it is NaN. Go by "
            "the measured correlation, or give more cycles."
        )
    if beyond:
        reach = min(fit.separation[-1] for fit in fits.values() if fit.outcome == "beyond") / size
        log.warnings.append(
            f"The errors of {beyond} stay correlated over much of the separations seen{some}, which reach {reach:.4g} "
            f"{unit}. The length may lie beyond them, so it is NaN, and R lacks what all the errors share. It takes a "
            "wider area or more cycles."
        )
    if none:
        start = max(fit.separation[0] for fit in fits.values() if fit.outcome == "none") / size
        log.notes.append(
            f"The errors of {none} show no positive correlation{some}, from {start:.3g} {unit} on."
        )
    # The files of a system come from its operational setting, in which errors are independent between places.
    operational = set(result.sums.facts.forms) - {table.NAME, grid.NAME}
    assumed_independent = operational or any(fit.undershoots for fit in fits.values())
    (log.warnings if assumed_independent else log.notes).append(TOO_SHORT)


def add_correlations(result: Stratified, separation: str) -> None:
    sums, (unit, size) = result.sums, _unit(separation, result.sums.facts)
    tally, known = sums.tallies["correlated"], ~np.isnan(result["standard_deviation"])
    fits = {(s, c): Decay(*np.zeros((5, 0))) for s, c in np.argwhere(known).tolist()}
    for s, c, cells, terms in tally.parts():
        if known[s, c]:
            fits[s, c] = fit_decay(cells, terms, *sums.moments.pairs[s, c, c, [COUNT, MEAN_B, MEAN_A]])
    if all(len(fit.bins) < FEWEST_BINS for fit in fits.values()):
        raise TooFew(
            f"--correlated {separation}: too few pairs of observations are of {SEPARATIONS[separation]}. It takes "
            f"{PAIRS_IN_BIN} pairs in each of {FEWEST_BINS} bins of separation."
        )
    _report(result, fits, unit, size)

    bins = np.unique(np.concatenate([fit.bins for fit in fits.values()]))
    axis = np.append(0, tally.mean_keys().loc[bins])
    for (s, c), fit in fits.items():
        measured, pairs = np.full((3, len(axis)), np.nan), np.zeros(len(axis), int)
        filled = 1 + np.searchsorted(bins, fit.bins)
        measured[:, filled] = np.clip(fit.correlation + Z * fit.error * np.c_[[0, -1, 1]], -1, 1)
        measured[:, 0], pairs[filled] = 1, fit.pairs
        fitted = np.append(1, np.interp(axis[1:], *fit.curve)) if fit.curve else np.full(len(axis), np.nan)
        result.put(
            s, c, with_limits("correlation", measured) | {"correlation_fitted": fitted, "pairs": pairs}
        )
        result.put(
            s, c, with_limits("length", np.divide(fit.length, size)) | with_limits("nugget", fit.nugget)
        )
        result.put(s, c, {"thinning": fit.thinning / size})
    result.coords["separation"] = axis / size
    result.attrs |= {"correlated": separation, "separation_unit": unit}
