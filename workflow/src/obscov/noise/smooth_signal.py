"""Errors that persist, without a model: the signal is taken to be smooth, and is removed as cycles and a spline."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from obscov.arrays import BLOCK, Array
from obscov.covariance.matrices import Z, product_interval
from obscov.data.finding import Errors, Finding
from obscov.data.records import Series
from obscov.log import Log, listed
from obscov.noise.correlated import describe
from obscov.noise.memory_fit import LONG, Autocovariance, MemoryFit, slow_part
from obscov.signal.cycles import without_cycles
from obscov.signal.events import OUTLIER_DEVIATIONS, QUARTILE, loudness, plain_events
from obscov.signal.remarks import warn_of_outliers
from obscov.signal.separation import CLEAR
from obscov.signal.splines import DEGREE, Spline

SMOOTH = 0.2  # a signal needs at most so many terms for each value
# A strong signal leaks through the gaps and looks wider than it is, so the spline grows by at most this factor.
GROWTH = 4
STIFFEST = 2000  # values for each term
MOST_HIDDEN = 0.5
DOMINANT = 0.4  # errors with this share of the values' variance may well be the signal itself


class Separation(NamedTuple):
    fitted: MemoryFit
    residuals: Array
    period: float  # in steps; what is slower counts as signal
    rough: bool  # whether the signal reaches beyond that


def separate(times: Array, steps: Array, values: Array) -> Separation:
    """Of one channel's values. The `steps` are their times in whole time steps."""
    times, terms = times - times[0], max(DEGREE + 1, len(steps) // STIFFEST)
    rest, most = without_cycles(times, values - values.mean())[0][:, None], int(SMOOTH * len(steps))

    def after(terms: int) -> tuple[Array, Autocovariance, int]:
        """The residuals, their products, and the first band that is clear of the spline."""
        spline = Spline.through(times, terms)
        lagged = Autocovariance(steps, residuals := spline.residuals(rest)[:, 0], spline.terms)
        return residuals, lagged, lagged.band_at(CLEAR * spline.terms - 1)

    while True:
        _, lagged, first = after(terms)
        cut = int(lagged.cuts(first, max(1, lagged.band_at(CLEAR * most) - first + 1))[0].evidence.argmax())
        if not cut or terms >= most:
            break
        terms = int(min(max(lagged.edges[first + cut], terms + 1), GROWTH * terms, most))
    # What the spline leaves of the signal lies just above its reach, among the frequencies that were not tested.
    residuals, lagged, first = after(int(np.ceil(lagged.edges[first])) + DEGREE // 2)
    return Separation(lagged.fit(first), residuals, 2 * lagged.spacing * lagged.reach / lagged.terms, cut > 0)


def _without_events(
    times: Array, steps: Array, values: Array, drop_outliers: bool
) -> tuple[Separation, Array, int]:
    """And which values were used, and the number of jumps in level."""
    jumps, outliers = plain_events(times, values, loud := loudness(values))
    values, used = values - np.cumsum(jumps), (outliers == 0) | (not drop_outliers)
    found = separate(times[used], steps[used], values[used])
    sizes = np.abs(found.residuals) / loud[used]
    if drop_outliers and (far := sizes > OUTLIER_DEVIATIONS * np.quantile(sizes, 0.75) / QUARTILE).any():
        used[used] = ~far
        found = separate(times[used], steps[used], values[used])
    return found, used, int(np.count_nonzero(jumps))


def _tell(series: Series, parts: Sequence[Separation], log: Log) -> None:
    names, periods = (
        series.channels,
        sorted({f"{part.period:,.0f}" for part in parts}, key=lambda x: (len(x), x)),
    )
    log.notes.append(
        "Without a model the signal is taken to be smooth: it is cycles of a fixed period, and what takes more than "
        f"{' to '.join(dict.fromkeys([periods[0], periods[-1]]))} steps to swing. All that is faster counts as error."
    )
    if (rough := np.array([part.rough for part in parts])).any():
        log.warnings.append(
            f"The signal of {listed(names[rough])} is not smooth enough to be told from errors that persist, so R may "
            "be far too large. Give a forecast model with --model, or sample more often."
        )
    fits = [part.fitted for part in parts]
    variance, length, nugget = np.transpose(
        [(fit.variance, fit.memory.length, fit.memory.nugget) for fit in fits]
    )
    spread = np.array([np.nanvar(column) for column in series.values.T])
    long = length > np.where((nugget > 0) | (variance > DOMINANT * spread), LONG[True], LONG[False])
    if long.any():
        fit = fits[c := int(long.argmax())]
        log.warnings.append(
            f"A signal that wanders would look the same as the long memory of {listed(names[long])}. In "
            f"{listed(names[[c]])} the variance is {fit.variance:.3g} if that part is error, and "
            f"{fit.variance * fit.memory.nugget:.3g} if it is signal. Only a forecast model can tell: give --model."
        )
    if (hidden := np.array([fit.hidden > MOST_HIDDEN for fit in fits]) & ~long & ~rough).any():
        log.warnings.append(
            f"Most of the errors of {listed(names[hidden])} are as slow as the signal, and were inferred from the "
            "rest. Go by the intervals, and not by R."
        )


def _lag_zero(errors: Array, fits: Sequence[MemoryFit]) -> tuple[Array, Array]:
    """The correlations between the errors (time, channel), and the effective sample size of each."""
    counts, products, squares = np.zeros((3, len(fits), len(fits)))
    for start in range(0, len(errors), BLOCK):
        block = errors[start : start + BLOCK]
        present, block = ~np.isnan(block) * 1.0, np.nan_to_num(block).astype(float)
        counts += present.T @ present
        products += block.T @ block
        squares += (block**2).T @ present
    shapes = np.array([fit.memory.correlation for fit in fits])
    correlations = products / np.where(counts > 3, np.sqrt(squares * squares.T), np.nan)
    return correlations, counts / (2 * shapes @ shapes.T - 1)


def with_memory(series: Series, drop_outliers: bool, log: Log) -> Finding:
    """The `series` has its steps."""
    assert series.steps is not None
    values, parts, jumps = np.full(series.values.shape[::-1], np.nan, np.float32).T, [], 0
    for c, column in enumerate(series.values.T):
        rows = np.flatnonzero(~np.isnan(column))
        part, used, more = _without_events(
            series.clock[rows], series.steps[rows], column[rows].astype(float), drop_outliers
        )
        values[rows[used], c], jumps = part.residuals / np.sqrt(np.mean(part.residuals**2)), jumps + more
        parts.append(part._replace(residuals=np.empty(0)))
    if dropped := int(np.count_nonzero(np.isnan(values) & ~np.isnan(series.values))):
        log.notes.append(f"Dropped {dropped:,} gross outlier{'s' * (dropped > 1)}.")
        series = replace(series, values=np.where(np.isnan(values), np.nan, series.values))
    elif not drop_outliers:
        warn_of_outliers(series, values, log)
    log.notes += [f"Jumps in level count as signal: {jumps:,} in all."] * bool(jumps)
    _tell(series, parts, log)

    fits = [part.fitted for part in parts]
    rho, samples = _lag_zero(values, fits)
    # Where one channel's spline is the more supple, the other keeps errors that this one has lost.
    shapes = np.array([fit.memory.correlation for fit in fits])
    kept = 1 - shapes @ np.hstack([slow_part(2 / part.period, 1) for part in parts])
    lost = np.sqrt(np.maximum(np.diag(kept)[:, None] / np.maximum(kept, 0.05), 1))
    unit = np.sqrt([fit.variance for fit in fits])
    R = np.clip(rho * lost * lost.T, -1, 1) * np.outer(unit, unit)
    errors = np.array([fit.error for fit in fits])
    low, high = product_interval(R, np.outer(unit, unit), np.minimum(samples, 2 / np.outer(errors, errors)))
    for limit, sign in ((low, -1), (high, 1)):
        np.fill_diagonal(limit, unit**2 * np.exp(sign * Z * errors))
    finding = Finding(R, low, high, used=series, errors=Errors(values, unit, np.zeros(len(unit))))
    return finding.adding(describe(series, fits, log))
