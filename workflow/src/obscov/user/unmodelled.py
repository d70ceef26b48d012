"""R from a series alone, by the likelihood or by de-trending, and what is to be said of it."""

import numpy as np

from obscov.arrays import Array
from obscov.covariance.repair import variances
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.estimators.detrend import Detrend, DetrendFinding
from obscov.estimators.likelihood import Likelihood, LikelihoodFinding
from obscov.estimators.modelless import Modelless
from obscov.log import Log, listed
from obscov.signal.noise import ChannelFit
from obscov.user.checks import pair_counts, usable, warn_of_outliers
from obscov.user.problem import examine
from obscov.user.result import Raw

# Residuals below this share of a channel's range are the arithmetic's own rounding.
ROUNDING = 1e-11
# No candidate fits a spectrum if the best is this many standard deviations off.
MISFIT = 5
# A jump is no news after a pause of this many usual steps.
PAUSE = 3
MOST_NAMED = 4


def _noise(found: Finding) -> Array:
    if isinstance(found, LikelihoodFinding):
        return np.array([fit.without_outliers for fit in found.noise.fits])
    return variances(found.R)


def _examined(estimator: Modelless, series: Series, log: Log) -> tuple[Series, Finding]:
    """Without the channels that hold no noise, such as those that were computed from the time."""
    found = examine(estimator, series)
    spans = np.nanmax(series.values, axis=0) - np.nanmin(series.values, axis=0)
    if not (exact := np.sqrt(_noise(found)) <= ROUNDING * spans).any():
        return series, found
    if exact.all():
        raise InputError(f"{listed(series.channels)} is a smooth curve without noise, so it shows no error.")
    log.notes.append(f"Left out, as a smooth curve without noise: {listed(series.channels[exact])}.")
    return _examined(estimator, usable(series.take(columns=~exact), log), log)


def by_detrending(series: Series, log: Log) -> tuple[Series, Raw]:
    """The part of the series that was used, and the estimate."""
    series, found = _examined(Detrend(together=False), series, log)
    assert isinstance(found, DetrendFinding)
    fit = found.fit
    terms = " to ".join(f"{count:,}" for count in sorted({fit.terms.min(), fit.terms.max()}))
    log.notes.append(f"Removed the signal as a spline of {terms} terms.")
    warn_of_outliers(series, fit.residuals, log)
    if fit.too_fast.any():
        log.warnings.append(
            f"The signal moves too fast for the sampling in {listed(series.channels[fit.too_fast])}, or the "
            "errors are strongly correlated in time. R is then not identifiable from the series alone, and "
            "may be far outside its intervals. Sample more often, or use --model or `obscov desroziers`."
        )
    if fit.serial.any():
        log.warnings.append(
            f"The errors look correlated in time in {listed(series.channels[fit.serial])}, or part of the "
            "signal is too fast for the sampling. R is then not identifiable from the series alone: errors "
            "that persist are removed with the signal, and fast signal counts as error. Use `obscov "
            "desroziers` if you can."
        )
    return series, Raw(found.R, found.low, found.high, pair_counts(series.values))


def _tell_of_signals(series: Series, fits: list[ChannelFit], log: Log) -> None:
    if cyclic := [c for c, fit in enumerate(fits) if len(fit.periods)]:
        log.notes.append(f"Cycles of a fixed period count as signal in {listed(series.channels[cyclic])}.")
    clock, jumps = series.clock, []
    for c, fit in enumerate(fits):
        if len(fit.jumps):
            rows = np.flatnonzero(~np.isnan(series.values[:, c]))
            steps = np.diff(clock[rows], prepend=np.nan)
            sudden = fit.jumps[steps[rows.searchsorted(fit.jumps)] <= PAUSE * np.nanmedian(steps)]
            jumps += [f"{listed([series.channels[c]])} at time {series.times[row]}" for row in sudden]
    if jumps:
        more = f", and {len(jumps) - MOST_NAMED:,} more" * (len(jumps) > MOST_NAMED)
        log.notes.append(f"Jumps in level count as signal: {', '.join(jumps[:MOST_NAMED])}{more}.")


def _tell_of_outliers(series: Series, fits: list[ChannelFit], dropped: bool, log: Log) -> None:
    if not (
        hit := sorted((c for c, fit in enumerate(fits) if len(fit.outliers)), key=lambda c: -fits[c].worst)
    ):
        return
    if dropped:
        count = sum(len(fit.outliers) for fit in fits)
        log.notes.append(
            f"Dropped {count:,} gross outlier{'s' * (count > 1)}, in {listed(series.channels[hit])}."
        )
        return
    worst, row = hit[0], fits[hit[0]].outliers[0]
    values = ", ".join(
        f"{fits[c].without_outliers:.4g} and not {fits[c].spectrum.noise:.4g} in {listed([series.channels[c]])}"
        for c in hit[:MOST_NAMED]
    )
    log.warnings.append(
        f"Gross outliers in {listed(series.channels[sorted(hit)])}. The worst is {series.values[row, worst]:g} in "
        f"{listed([series.channels[worst]])} at time {series.times[row]}, {fits[worst].worst:.0f} standard deviations "
        f"out. They were kept. Without them the variance is {values}: give --drop-outliers if they are faults."
    )


def by_likelihood(series: Series, drop_outliers: bool, log: Log) -> tuple[Series, Raw]:
    """The part of the series that was used, and the estimate."""
    series, found = _examined(Likelihood(drop_outliers=drop_outliers), series, log)
    assert isinstance(found, LikelihoodFinding)
    fits = found.noise.fits
    _tell_of_signals(series, fits, log)
    _tell_of_outliers(series, fits, drop_outliers, log)
    if found.inseparable.any():
        log.warnings.append(
            f"This series cannot separate signal from noise in {listed(series.channels[found.inseparable])}. "
            "The signal changes too much from one time to the next, the errors are correlated in time, or they are too "
            "small to show. R is not identifiable, and may be far too large, so its intervals reach down to 0. Give a "
            "forecast model with --model, or sample more often."
        )
    if (odd := np.array([fit.spectrum.misfit > MISFIT for fit in fits]) & ~found.inseparable).any():
        log.warnings.append(
            f"The spectrum of {listed(series.channels[odd])} is not that of a signal plus errors that are "
            "independent in time, so R may lie outside its intervals. Were the values filtered or differenced?"
        )
    return series, Raw(found.R, found.low, found.high, found.noise.count)
