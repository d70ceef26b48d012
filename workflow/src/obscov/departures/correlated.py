"""--correlated: the errors' correlation against separation, from Desroziers' products of pairs."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.covariance.memory import THINNED
from obscov.departures.moments import COUNT, MEAN_A, MEAN_B
from obscov.departures.pairs import SEPARATIONS
from obscov.departures.readers import grid, table
from obscov.departures.resampling import BLOCKS, GROUPS, resampled_variance
from obscov.departures.stratified import Stratified
from obscov.departures.sums import Facts
from obscov.departures.tally import BIN, GROUP, TERMS
from obscov.errors import TooFew
from obscov.noise.distance import REACH, fit_curves, is_settled, with_limits

# A bin counts with this many pairs, and a fit needs this many bins. The nearest pairs are at least so many.
PAIRS_IN_BIN, FEWEST_BINS, NEAR_PAIRS = 20, 3, 500
MISFIT = 0.005  # no curve follows the true one more closely
LENGTH_STEP = 0.025  # between the lengths that are tried, in their logarithm
SIGNIFICANT = 3.5  # standard errors
# A length is given only if the mean correlation of all observations stays below this. The rest went with their mean.
MOST_SHARED = 0.1
TOO_SHORT = (
    "If the assimilation took the errors to be independent, the length comes out too short and R too small: in "
    "simulated cycles the length was 0.6 to 0.75 of the truth. Take both as lower bounds."
)


@dataclass(frozen=True)
class Decay:
    """One channel's correlation in each bin of separation, and what was fitted to it."""

    bins: Array
    separation: Array  # the mean
    pairs: Array
    correlation: Array
    error: Array  # its standard error
    outcome: Literal["fitted", "none", "few", "vague", "beyond"] = "few"
    length: tuple[float, ...] = (np.nan,) * 3  # with its limits
    nugget: tuple[float, ...] = (np.nan,) * 3
    thinning: float = np.nan
    curve: tuple[Array, Array] | None = None  # separations, and the fitted correlation there

    @property
    def undershoots(self) -> bool:
        """True for a negative lobe, which an analysis leaves if it took correlated errors for independent."""
        return bool((self.correlation < -np.maximum(SIGNIFICANT * self.error, 0.02)).sum() > 1)


@np.errstate(all="ignore")
def _fit_decay(cells: Array, terms: Array, count: float, bias: float, analysis_bias: float) -> Decay:
    """Fit a channel's part of the tally of pairs. It has `count` values, whose departures have these means.

    A bin's correlation is the product across its pairs over their own product, so that their chance size cancels.
    """
    bins, position = np.unique(cells[:, BIN], return_inverse=True)
    grouped = np.zeros((len(TERMS), GROUPS, len(bins)))
    grouped[:, cells[:, GROUP].astype(int), position] = terms.T
    group_pairs, _, b, a, group_own, group_across, _ = grouped
    for products in (group_own, group_across):
        products += bias * analysis_bias * group_pairs - analysis_bias * b - bias * a
    enough = (group_pairs[:BLOCKS].sum(axis=0) >= PAIRS_IN_BIN) & (group_own[:BLOCKS].sum(axis=0) > 0)
    pairs, separations, _, _, own, across, population = grouped[:, :BLOCKS, enough].sum(axis=1)
    r, rho, shares = separations / pairs, across / own, group_pairs[:, enough] / pairs
    influences = (group_across[:, enough] - rho * group_own[:, enough]) / own
    least = (1 - np.minimum(rho**2, 0.8)) ** 2 / pairs  # the variance with independent pairs
    variance = np.maximum(resampled_variance(influences, shares), least)
    decay = Decay(bins[enough], r, pairs, rho, np.sqrt(variance))
    if len(r) < FEWEST_BINS:
        return decay

    def mean_correlation(weights: Array) -> tuple[float, float]:
        """A weighted mean over the bins, and its standard error."""
        weights = weights / weights.sum()
        resampled = float(resampled_variance(influences @ weights, shares @ weights))
        return rho @ weights, max(resampled, least @ weights**2) ** 0.5

    weights, left_out = 1 / (variance + MISFIT**2), rho - influences / np.maximum(1 - shares, 0.05)
    lengths = np.exp(np.arange(np.log(r[0] / 4), np.log(20 * r[-1]), LENGTH_STEP))
    fit = fit_curves(r, np.vstack([rho, left_out]), weights, lengths)
    near, near_error = mean_correlation(pairs * (np.cumsum(pairs) - pairs < NEAR_PAIRS))
    along_curve, error = mean_correlation(fit.at(r) * weights)
    significant = along_curve > SIGNIFICANT * error
    if not significant and near + Z * near_error < THINNED:
        return replace(decay, outcome="none", nugget=(1.0, np.nan, np.nan), thinning=0.0)

    def interval(values: Array) -> Array:
        """The mean over the curves of their `values` (row, curve), and its limits."""
        means, group_shares = (fit.chances * values).sum(axis=1), shares @ weights / weights.sum()
        resampled = resampled_variance((1 - group_shares) * (means[0] - means[1:]), group_shares)
        between_curves = fit.chances[0] @ (values[0] - means[0]) ** 2
        return means[0] + Z * np.sqrt(resampled + between_curves) * np.array([0, -1, 1])

    length, nugget = (
        np.exp(interval(np.log(fit.lengths)[None])),
        np.clip(interval(1 - fit.heights), 0, 1),
    )
    if REACH * length[0] > r[-1] or fit.at(r) @ population > MOST_SHARED * count**2 / 2:
        return replace(decay, outcome="beyond" if near > Z * near_error else "few")
    if not (significant and is_settled(length, r[-1])):
        return replace(decay, outcome="vague" if significant else "few")
    points = np.append(0, np.geomspace(length[0] / 30, 10 * length[0], 80))
    curve = fit.at(points)
    decay = replace(
        decay, outcome="fitted", length=tuple(length), nugget=tuple(nugget), curve=(points, curve)
    )
    return replace(decay, thinning=float(np.interp(-THINNED, -curve, points)))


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
            fits[s, c] = _fit_decay(cells, terms, *sums.moments.pairs[s, c, c, [COUNT, MEAN_B, MEAN_A]])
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
