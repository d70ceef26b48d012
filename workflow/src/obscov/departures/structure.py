"""What the tallies add to R: the errors' size against a key (--varying), and their correlation (--correlated)."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z, variances
from obscov.covariance.memory import THINNED
from obscov.departures.diagnosis import Diagnosis
from obscov.departures.readers import table
from obscov.departures.selection import dates
from obscov.departures.sums import AB, BB, BIN, BLOCKS, CELL, COUNT, GROUP, GROUPS, MEAN_B, TERMS, Tally
from obscov.departures.variogram import ENOUGH_CYCLES, resampled_variance
from obscov.errors import TooFew
from obscov.noise import constancy
from obscov.noise.constancy import ENOUGH_BINS, MEANINGS, PERIODS, MeanSquares
from obscov.noise.distance import REACH, CurveFit, is_settled, with_limits
from obscov.noise.varying import FEWEST_VALUES, Deviation, dimension, jumps_in_words

MOST_TESTED = 2000  # channels, over all strata
WEATHER = 1.5  # the factor by which the size of O-B changes with the background alone

# A bin counts with this many pairs, and a fit needs this many bins. The nearest pairs are at least so many.
PAIRS_IN_BIN, FEWEST_BINS, NEAR_PAIRS = 20, 3, 500
MISFIT = 0.005  # no curve follows the true one more closely
LENGTH_STEP = 0.025  # between the lengths that are tried, in their logarithm
SIGNIFICANT = 3.5  # standard errors
# A length is given only if the mean correlation of all observations stays below this. The rest went with their mean.
MOST_SHARED = 0.1
OVERLAP = 2  # from simulations: the variance that resampling misses, when a correlated patch fills a region
FITTED = ("length", "length_low", "length_high", "nugget", "nugget_low", "nugget_high", "thinning")
# What the two observations of a pair have in common, for each separation.
COMMON = {"distance": "cycle and level", "time": "file, level and place", "pressure": "cycle and place"}
# Why some channels have no length.
NONE = "The errors of {} show no positive correlation at the separations seen."
FEW = "Too few pairs lie near enough to fit a length in {}, so it is NaN."
VAGUE = "The errors of {} are correlated, but their length is unsettled, so it is NaN. Give more cycles."
BEYOND = (
    "The errors of {} stay correlated over much of the separations seen. The length may lie beyond them, so it is "
    "NaN, and R lacks what all the errors share. It takes a wider area or more cycles."
)
TOO_SHORT = (
    "The errors of {} are correlated. If the assimilation took them to be independent, the length comes out too short "
    "and R too small. Take both as lower bounds."
)


def _products(result: Diagnosis, tally: Tally, most: int | None) -> Iterator[tuple[int, int, MeanSquares]]:
    """Desroziers' products in bins, for the `most` fullest channels that have an R and values at several keys."""
    parts = {cell: rows[:, len(CELL) :].T for cell, rows in tally.parts().items()}
    for s, c in sorted(sorted(parts, key=lambda cell: -parts[cell][0].sum())[:most]):
        counts, keys, b, a, ab, bb, aa = parts[s, c]
        n, mean_b, mean_a = counts.sum(), b.sum() / counts.sum(), a.sum() / counts.sum()
        means = (ab - mean_a * b - mean_b * a) / counts + mean_a * mean_b
        R = counts @ means / n
        if not (len(keys) > 1 and n >= FEWEST_VALUES and R > 0 and result["standard_deviation"][s, c] > 0):
            continue
        dispersion = (1 + (bb.sum() / n - mean_b**2) / R * (aa.sum() / n - mean_a**2) / R) / 2  # if Gaussian
        blocks = result.sums.moments.groups[s, :BLOCKS, c]
        dof, products = blocks[blocks[:, COUNT] > 1][:, [COUNT, AB if result.plan.analysis else BB]].T
        if len(keys) < ENOUGH_BINS and len(dof) > 1:  # the bins are too few to show their own scatter
            relative = products / (dof - 1) / (products.sum() / (dof - 1).sum())
            dispersion = max(dispersion, (dof - 1) @ (relative - 1) ** 2 / (len(dof) - 1) / 2)
        yield s, c, MeanSquares(keys / counts, counts, result.factors[s, c] * means, dispersion)


@np.errstate(all="ignore")
def warn_of_change(result: Diagnosis) -> None:
    """Test whether the errors are constant over the cycles."""
    tally = result.sums.tallies.get("cycles", Tally.merged([], 0))  # sums of version 1 have none
    tested = list(_products(result, tally, MOST_TESTED))
    scores = np.array([constancy.test_bins(squares, dof=BLOCKS - 1) for *_, squares in tested])
    failed = np.flatnonzero(scores > np.log(max(len(tested), 1) / constancy.FALSE_ALARMS[0]))
    if not len(failed):
        return
    s, c, squares = tested[failed[scores[failed].argmax()]]
    low, high = squares.deviation_range(min(12, len(squares.keys) // 3))
    names = result.names(np.unique([tested[k][1] for k in failed]))
    worst = result.names([c]) + result.places[s]
    if result.plan.analysis:
        constancy.tell_of_change(result.log, names, "time", worst, low, high)
    elif high >= WEATHER * low:
        (result.log.warnings if high >= constancy.MUCH * low else result.log.notes).append(
            f"R may not be constant: the departures of {names} change in size with time. In {worst} their standard "
            f"deviation goes from about {low:.2g} to {high:.2g}. Compare --by day."
        )


@np.errstate(all="ignore")
def add_deviations(result: Diagnosis, key: str) -> None:
    """Fit each channel's standard deviation against the key."""
    tally, period, is_time = result.sums.tallies["varying"], PERIODS.get(key.casefold()), key == "time"
    keys = tally.mean_keys()
    if len(keys) == 1:
        cause = "there is only one cycle" if is_time else f"{key} is constant, at {keys.iloc[0]:g}"
        raise TooFew(f"--varying {key}: {cause}.")
    points, jumps = np.asarray(keys if tally.width else keys.index), []
    labels = dates(points) if is_time and result.sums.facts.dated else points
    # The interval of R shows the variance of its logarithm that neighbours share, and the bins of a column do not.
    low, high = (np.log(np.maximum(variances(result[name]), 1e-300)) for name in ("R_low", "R_high"))
    log_variance, lacking = ((high - low) / (2 * Z)) ** 2, result["standard_deviation"] > 0
    for s, c, squares in _products(result, tally, None):
        with suppress(TooFew):
            fit, lacking[s, c] = Deviation.fit(squares, period), False
            shared = np.clip(log_variance[s, c] - 2 * squares.dispersion / squares.counts.sum(), 0, 1)
            result.put(s, c, fit.on_grid(points, trim=True, shared_variance=0 if is_time else shared))
            result.put(s, c, {} if is_time or period else fit.ramp())
            for point, factor in fit.jumps_on(points):
                place = labels[point] if is_time else f"{points[point]:.4g}"
                jumps.append((result.names([c]) + result.places[s], place, factor))
    needs = f"It takes {FEWEST_VALUES} values, at more than one {key}, and a positive variance along it."
    if "deviation" not in result.variables:
        raise TooFew(f"--varying {key}: no channel gives a curve. {needs}")
    if lacking.any():
        result.log.notes.append(f"The deviation is NaN in {result.names(lacking.any(axis=0))}. {needs}")
    leaning = "If the assimilation assumed one error throughout, the deviation still leans toward that."
    result.log.notes += [jumps_in_words(key, jumps), f"{leaning} Assimilate with it, and diagnose it again."]
    dim = result.attrs["varying"] = key if is_time else dimension(key)
    result.coords[dim] = (dim, labels, {} if is_time else {"long_name": MEANINGS.get(key, key)})


@np.errstate(all="ignore")
def _decay(grouped: Array, moments: Array, axis: Array, in_space: bool) -> tuple[str, dict[str, Any]]:
    """Why a channel has no length, and its variables, from its pairs' sums (TERMS, group, bin) and its own moments.

    A bin's correlation is the product across its pairs over their own product, so that their chance size cancels.
    """
    (group_pairs, _, b, a, group_own, group_across, _), (bias, analysis_bias) = grouped, moments[MEAN_B:BB]
    for products in (group_own, group_across):
        products += bias * analysis_bias * group_pairs - analysis_bias * b - bias * a
    seen = (group_pairs[:BLOCKS].sum(axis=0) >= PAIRS_IN_BIN) & (group_own[:BLOCKS].sum(axis=0) > 0)
    pairs, separations, _, _, own, across, population = grouped[:, :BLOCKS, seen].sum(axis=1)
    r, rho, shares = separations / pairs, across / own, group_pairs[:, seen] / pairs
    influences = (group_across[:, seen] - rho * group_own[:, seen]) / own
    least = (1 - np.minimum(rho**2, 0.8)) ** 2 / pairs  # the variance with independent pairs
    variance, sides = np.maximum(resampled_variance(influences, shares), least), Z * np.array([0, -1, 1])
    measured, counts = np.full((3, len(axis)), np.nan), np.zeros(len(axis), int)
    measured[:, seen] = np.clip(rho + np.outer(sides, np.sqrt(variance)), -1, 1)
    measured[:, 0], counts[seen] = 1, pairs
    variables = with_limits("correlation", measured) | {"correlation_fitted": np.nan * axis, "pairs": counts}
    variables |= dict.fromkeys(FITTED, np.nan)
    if len(r) < FEWEST_BINS:
        return FEW, variables

    def mean_correlation(weights: Array) -> tuple[float, float]:
        """A weighted mean over the bins, and its standard error."""
        weights = weights / weights.sum()
        resampled = float(resampled_variance(influences @ weights, shares @ weights))
        return rho @ weights, max(resampled, least @ weights**2) ** 0.5

    def interval(values: Array) -> Array:
        """The mean over the curves of their `values` (row, curve), and its limits."""
        means, group_shares = (fit.chances * values).sum(axis=1), shares @ weights / weights.sum()
        resampled = resampled_variance((1 - group_shares) * (means[0] - means[1:]), group_shares)
        return means[0] + sides * np.sqrt(overlap * resampled + fit.chances[0] @ (values[0] - means[0]) ** 2)

    weights, left_out = 1 / (variance + MISFIT**2), rho - influences / np.maximum(1 - shares, 0.05)
    lengths = np.exp(np.arange(np.log(r[0] / 4), np.log(20 * r[-1]), LENGTH_STEP))
    fit = CurveFit(r, np.vstack([rho, left_out]), weights, lengths)
    # With few cycles, regions are resampled. They are not independent where a correlated patch holds as many places as
    # a region does, as among clustered stations.
    overlap = 1.0
    if in_space and np.count_nonzero(group_pairs[BLOCKS:].any(axis=1)) < ENOUGH_CYCLES:
        overlap += OVERLAP * BLOCKS * (fit.at(r) ** 2 @ population) / population.sum()
    near, near_error = mean_correlation(pairs * (np.cumsum(pairs) - pairs < NEAR_PAIRS))
    along_curve, error = mean_correlation(fit.at(r) * weights)
    significant = along_curve > SIGNIFICANT * error
    if not significant and near + Z * near_error < THINNED:
        return NONE, variables | {"nugget": 1.0, "thinning": 0.0}
    length, nugget = np.exp(interval(np.log(fit.lengths)[None])), np.clip(interval(1 - fit.heights), 0, 1)
    if REACH * length[0] > r[-1] or fit.at(r) @ population > MOST_SHARED * moments[COUNT] ** 2 / 2:
        return BEYOND if near > Z * near_error else FEW, variables
    if not (significant and is_settled(length, r[-1])):
        return VAGUE if significant else FEW, variables
    points = np.append(0, np.geomspace(length[0] / 30, 10 * length[0], 80))
    variables["thinning"] = np.interp(-THINNED, -fit.at(points), points)
    variables["correlation_fitted"] = np.append(1, fit.at(axis[1:]))
    return "", variables | with_limits("length", length) | with_limits("nugget", nugget)


def add_correlations(result: Diagnosis, separation: str) -> None:
    """Measure and fit each channel's correlation against the separation."""
    facts, tally, log = result.sums.facts, result.sums.tallies["correlated"], result.log
    unit, size = "hPa" if separation == "pressure" else facts.distance_unit, 1.0
    if separation == "time" and facts.series and facts.time_step:
        unit, size = "time steps", facts.time_step
    elif separation == "time":
        unit, size = ("hours", 3600) if facts.dated else ("units of the time", 1)
    keys, parts = tally.mean_keys(), tally.parts()
    causes = np.full(result.total.shape, None, object)
    axis = np.append(0, keys / size)
    for s, c in np.argwhere(~np.isnan(result["standard_deviation"])).tolist():
        rows, grouped = parts.get((s, c), tally.rows[:0]), np.zeros((len(TERMS), GROUPS, len(axis)))
        groups, bins = rows[:, GROUP].astype(int), 1 + keys.index.searchsorted(rows[:, BIN])
        grouped[:, groups, bins] = rows[:, len(CELL) :].T
        grouped[TERMS.index("key")] /= size
        cause, variables = _decay(grouped, result.sums.moments.pairs[s, c, c], axis, separation == "distance")
        result.put(s, c, variables)
        causes[s, c] = cause
    if np.count_nonzero(result["pairs"], axis=1).max() < FEWEST_BINS:
        needs = f"It takes {PAIRS_IN_BIN} in each of {FEWEST_BINS} bins of separation."
        raise TooFew(f"--correlated {separation}: too few pairs are of one {COMMON[separation]}. {needs}")
    seen = result["pairs"].any(axis=(0, 2)) | (axis == 0)
    for name in ("correlation", "correlation_low", "correlation_high", "correlation_fitted", "pairs"):
        result.variables[name] = result[name][:, seen]
    result.coords["separation"] = axis[seen]
    result.attrs |= {"correlated": separation, "separation_unit": unit}

    def said(text: str, cells: Array) -> str:
        return text.format(result.names(cells.any(axis=0)) + (" in some strata" if result.plan.keys else ""))

    log.notes += [said(cause, causes == cause) for cause in (NONE, FEW, VAGUE) if cause in causes]
    result.doubt(causes == BEYOND, said(BEYOND, causes == BEYOND))
    # A system's own files come from its operational setting, in which errors are independent between places. An
    # analysis that takes correlated errors for independent also leaves a negative lobe.
    rho, error = result["correlation"], (result["correlation_high"] - result["correlation"]) / Z
    lobe = ((rho < -np.maximum(SIGNIFICANT * error, 0.02)).sum(axis=1) > 1).any()
    correlated = (causes == "") | (causes == VAGUE)
    if lobe or set(facts.forms) - {table.NAME, table.ARRAYS}:
        result.doubt(correlated, said(TOO_SHORT, correlated))
    elif correlated.any():
        log.notes.append(said(TOO_SHORT, correlated))
