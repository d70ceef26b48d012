"""The departures' errors against a key: the test that they are constant over the cycles, and --varying."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z
from obscov.departures.columns import dates
from obscov.departures.moments import AB, BB, COUNT
from obscov.departures.resampling import BLOCKS
from obscov.departures.stratified import Stratified
from obscov.errors import TooFew
from obscov.noise import constancy
from obscov.noise.keys import MEANINGS, PERIODS
from obscov.noise.squares import ENOUGH_BINS, MeanSquares
from obscov.noise.varying import FEWEST_VALUES, Deviation, dimension, jumps_in_words

MOST_TESTED = 2000  # channels, over all strata
WEATHER = (
    1.5  # the factor by which the size of observation minus background changes with the background alone
)


def _mean_products(terms: Array, blocks: Array) -> MeanSquares | None:
    """Desroziers' products in bins, from a channel's tally and its moments by block. None unless R is positive."""
    counts, keys, b, a, ab, bb, aa = terms.T
    n = counts.sum()
    mean_b, mean_a = b.sum() / n, a.sum() / n
    means = (ab - mean_a * b - mean_b * a) / counts + mean_a * mean_b
    R = counts @ means / n
    if not R > 0:
        return None
    dispersion = (
        1 + (bb.sum() / n - mean_b**2) / R * (aa.sum() / n - mean_a**2) / R
    ) / 2  # of Gaussian values
    blocks = blocks[blocks[:, COUNT] > 1]
    if len(counts) < ENOUGH_BINS and len(blocks) > 1:  # the bins are too few to show their own scatter
        dof = blocks[:, COUNT] - 1
        block_means = blocks[:, AB if blocks[:, AB].any() else BB] / dof
        with np.errstate(all="ignore"):
            scatter = (
                dof @ (block_means / np.average(block_means, weights=dof) - 1) ** 2 / (len(blocks) - 1) / 2
            )
        dispersion = max(dispersion, scatter)
    return MeanSquares(keys / counts, counts, means, dispersion)


def _channels(
    result: Stratified, tally: str, most: int | None = None
) -> Iterator[tuple[int, int, MeanSquares]]:
    """Each stratum and channel that has an R, and enough values at more than one key; the `most` fullest of them."""
    sums = result.sums
    parts = sums.tallies[tally].parts() if tally in sums.tallies else ()  # sums of version 1 have no tallies
    counts = {(s, c): (terms[:, 0].sum(), terms) for s, c, _, terms in parts if len(terms) > 1}
    for s, c in sorted(sorted(counts, key=lambda cell: -counts[cell][0])[:most]):
        count, terms = counts[s, c]
        if result["standard_deviation"][s, c] > 0 and count >= FEWEST_VALUES:
            squares = _mean_products(terms, sums.moments.groups[s, :BLOCKS, c])
            if squares:
                yield s, c, squares


def warn_of_change(result: Stratified) -> None:
    tested = list(_channels(result, "cycles", MOST_TESTED))
    scores = np.array([constancy.test_bins(squares, dof=BLOCKS - 1) for *_, squares in tested])
    failed = np.flatnonzero(scores > np.log(max(len(tested), 1) / constancy.FALSE_ALARMS[0]))
    if not len(failed):
        return
    s, c, squares = tested[failed[scores[failed].argmax()]]
    low, high = squares.deviation_range(min(12, len(squares.keys) // 3))
    names, worst = (
        result.names(np.unique([tested[k][1] for k in failed])),
        result.names([c]) + result.place(s),
    )
    if result.plan.analysis:
        result.log.warnings.append(constancy.not_constant(names, "time", worst, low, high))
    elif high >= WEATHER * low:
        result.log.warnings.append(
            f"R may not be constant: the departures of {names} change in size with time. In {worst} their standard "
            f"deviation goes from about {low:.2g} to {high:.2g}. Compare --by day."
        )


def _grid(result: Stratified, key: str) -> Array:
    """The keys at which the deviation is given."""
    tally = result.sums.tallies["varying"]
    keys = tally.mean_keys()
    if not len(keys):
        raise TooFew(f"--varying {key}: no value that counts has a {key}.")
    if len(keys) == 1:
        cause = "there is only one cycle" if key == "time" else f"{key} is constant, at {keys.iloc[0]:g}"
        raise TooFew(f"--varying {key}: {cause}.")
    return np.asarray(keys if tally.width else keys.index)


def _shared_variance(result: Stratified, s: int, c: int, squares: MeanSquares) -> float:
    """The variance of log R that neighbours share: the interval of R shows it, and the bins of a column do not."""
    low, high = (max(result[name][s, c, c], 1e-300) for name in ("R_low", "R_high"))
    variance = ((np.log(high) - np.log(low)) / (2 * Z)) ** 2
    return float(np.clip(variance - 2 * squares.dispersion / squares.counts.sum(), 0, 1))


@np.errstate(all="ignore")
def add_deviations(result: Stratified, key: str) -> None:
    grid, period, is_time = _grid(result, key), PERIODS.get(key.casefold()), key == "time"
    fits = {}
    for s, c, squares in _channels(result, "varying"):
        with suppress(TooFew):
            fits[s, c] = Deviation.fit(squares, period)
    needs = (
        f"It takes {FEWEST_VALUES} values, at more than one {key}, and a variance that is positive along it."
    )
    if not fits:
        raise TooFew(f"--varying {key}: no channel gives a curve. {needs}")
    lacking = sorted(
        {c for s, c in np.argwhere(result["standard_deviation"] > 0).tolist() if (s, c) not in fits}
    )
    if lacking:
        result.log.warnings.append(f"The deviation against {key} is NaN in {result.names(lacking)}. {needs}")

    labels, jumps = dates(grid) if is_time and result.sums.facts.dated else grid, []
    for (s, c), fit in fits.items():
        shared = 0 if is_time else _shared_variance(result, s, c, fit.squares)
        result.put(s, c, fit.on_grid(grid, trim=True, shared_variance=shared))
        if not is_time and not period:
            with suppress(np.linalg.LinAlgError):
                result.put(s, c, fit.ramp())
        for point, factor in fit.jumps_on(grid):
            place = labels[point] if is_time else f"{grid[point]:.4g}"
            jumps.append((result.names([c]) + result.place(s), place, factor))
    result.log.notes += [
        jumps_in_words(key, jumps),
        "If the assimilation assumed one error throughout, the deviation still leans toward that. Assimilate with "
        "it, and diagnose it again.",
    ]
    dim = result.attrs["varying"] = key if is_time else dimension(key)
    result.coords[dim] = (dim, labels, {} if is_time else {"long_name": MEANINGS.get(key, key)})
