"""R from the observations alone, for signals of any roughness: their spectrum and the noise are fitted together."""

from typing import Literal

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z, product_interval
from obscov.finding import Finding
from obscov.log import Log
from obscov.methods.base import Problem
from obscov.methods.detrend import Detrend
from obscov.methods.modelless import Modelless, with_even_errors
from obscov.noise.independence import weigh_likelihood
from obscov.series import Series, with_noise
from obscov.signal.chaos import MOST_TIMES, is_predictable
from obscov.signal.multichannel import ChannelFit, NoiseFit, fit_noise
from obscov.signal.outliers import outlier_warning, size_range

# Signal and noise are not told apart if the interval spans this factor more than bare noise's would (the second
# where the signal is still this share of the noise at the highest frequency),
WIDEST, HIDDEN = (10, 3), 0.5
# or if the signal holds this share of the frequencies, or is likely to be much like noise.
MOST_IGNORED, LIKELY = 0.6, 0.7
FAINT = 0.2  # a signal below this share of the noise at every frequency may be chance
# Channels whose noise seems to be this share of all their variance are tested for chaos, up to this many of them.
NOISY, MOST_TESTED = 0.2, 8
MISFIT = 5  # no candidate fits a spectrum if the best is this many standard deviations off
UNEVEN = 6  # the `size_range` beyond which one spectrum does not describe the errors
PAUSE = 3  # a jump is no news after a pause of this many usual steps
MOST_NAMED = 4


def _is_unclear(fit: ChannelFit, bare: float) -> bool:
    """Whether a spectrum leaves the noise open. The interval of noise without any signal spans the factor `bare`."""
    spectrum = fit.spectrum
    wide = spectrum.high > WIDEST[bool(spectrum.ratio[-1] > HIDDEN)] * bare * spectrum.low
    return wide or fit.ignored > MOST_IGNORED or (spectrum.fast > LIKELY and spectrum.ratio.max() > FAINT)


def _inseparable(noise: NoiseFit, y: Array) -> Array:
    """Mark the channels whose spectrum does not tell signal from noise, or whose noise is chaos."""
    low, high = product_interval(np.ones(1), np.ones(1), np.diag(noise.count) - 1.0)
    unclear = np.array([_is_unclear(fit, bare) for fit, bare in zip(noise.fits, high / low, strict=True)])
    y = y[:MOST_TIMES].copy()
    for column, fit in zip(y.T, noise.fits, strict=True):  # a jump in level is predictable too
        for row, height in fit.jumps.items():
            column[row:] -= height
    noisy = np.array([fit.share > NOISY for fit in noise.fits])
    for c in np.flatnonzero(noisy & ~unclear)[:MOST_TESTED]:
        unclear[c] = is_predictable(y, c)
    return unclear


def _intervals(noise: NoiseFit, inseparable: Array) -> tuple[Array, Array]:
    """The limits of R, widened for heavy tails. Those of an inseparable channel reach down to no error at all."""
    R, unit = noise.R, noise.errors.unit
    variances, tails = np.diag(R), noise.kurtosis / np.maximum(noise.count, 1)
    gaussian = 1 + noise.correlations**2
    dof = np.nan_to_num(gaussian / (gaussian / np.maximum(noise.dof, 1) + tails))
    low, high = product_interval(R, np.outer(unit, unit), dof)
    margins = np.log([[fit.spectrum.low, fit.spectrum.high] for fit in noise.fits] / variances[:, None])
    down, up = np.hypot(margins.T, Z * np.sqrt(np.diag(tails)))
    highest = variances * np.exp(up)
    bound, unknown = np.sqrt(np.outer(highest, highest)), inseparable[:, None] | inseparable
    low = np.where(unknown, -bound, np.maximum(low, -bound))
    high = np.where(unknown, bound, np.minimum(high, bound))
    np.fill_diagonal(low, np.where(inseparable, 0, variances * np.exp(-down)))
    np.fill_diagonal(high, highest)
    return low, high


def _tell_of_signals(series: Series, fits: list[ChannelFit], log: Log) -> None:
    cyclic = [c for c, fit in enumerate(fits) if fit.cycles]
    if cyclic:
        log.notes.append(f"Cycles of a fixed period count as signal in {series.names(cyclic)}.")
    clock, jumps = series.clock, []
    for c, fit in enumerate(fits):
        if fit.jumps:
            rows = series.rows_of(c)
            pauses = np.diff(clock[rows], prepend=np.nan)
            sudden = np.intersect1d(list(fit.jumps), rows[pauses <= PAUSE * np.nanmedian(pauses)])
            jumps += [f"{series.names(c)} at time {series.times[row]}" for row in sudden]
    if jumps:
        more = f", and {len(jumps) - MOST_NAMED:,} more" if len(jumps) > MOST_NAMED else ""
        log.notes.append(f"Jumps in level count as signal: {', '.join(jumps[:MOST_NAMED])}{more}.")


def _tell_of_outliers(series: Series, fits: list[ChannelFit], dropped: bool, log: Log) -> None:
    worst = {c: max(fit.outliers) for c, fit in enumerate(fits) if fit.outliers}
    hit = sorted(worst, key=lambda c: -worst[c].size)
    if hit and dropped:
        count = sum(len(fit.outliers) for fit in fits)
        log.notes.append(f"Dropped {count:,} gross outlier{'s' * (count > 1)}, in {series.names(hit)}.")
    elif hit:
        without = ", ".join(
            f"{fits[c].without_outliers:.4g} and not {fits[c].spectrum.noise:.4g} in {series.names(c)}"
            for c in hit[:MOST_NAMED]
        )
        advice = f"They were kept. Without them the variance is {without}: give --drop-outliers if they are faults."
        log.warnings.append(outlier_warning(series, worst, advice))


class Likelihood(Modelless):
    """Fits the signal's spectrum and the noise together. It needs no model and no training, nor a smooth signal."""

    kind: Literal["likelihood"] = "likelihood"
    drop_outliers: bool = False
    """Leave out the values that are over 7 standard deviations out."""

    def covariances(self, y: Array) -> Array:
        return np.array([fit_noise(np.arange(len(values)), values, self.drop_outliers).R for values in y])

    def fit(self, data: Series, problem: Problem) -> Finding:
        plainly_varying = problem.varying and not (problem.correlated or self.drop_outliers)
        if plainly_varying and max(map(size_range, data.values.T)) > UNEVEN:
            problem.log.notes.append(
                "The errors differ too much in size for one spectrum, so the signal is taken to be smooth."
            )
            return Detrend(together=False).fit(data, problem)
        return super().fit(data, problem)

    def independent(self, series: Series, log: Log) -> Finding:
        noise = fit_noise(series.clock, series.values, self.drop_outliers)
        noisy = with_noise(series, np.array([fit.without_outliers for fit in noise.fits]), log)
        if noisy is not series:
            return self.independent(noisy, log)
        _tell_of_signals(series, noise.fits, log)
        _tell_of_outliers(series, noise.fits, self.drop_outliers, log)

        inseparable = _inseparable(noise, series.values)
        low, high = _intervals(noise, inseparable)
        finding = Finding(noise.R, low, high, count=noise.count, used=series, errors=noise.errors)
        finding, persistent = weigh_likelihood(finding, noise, inseparable, log)
        unclear = inseparable & ~persistent
        if unclear.any():
            log.warnings.append(
                f"This series cannot separate signal from noise in {series.names(unclear)}. The signal changes too "
                "much from one time to the next, or the errors are too small to show. R is not identifiable, and may "
                "be far too large, so its intervals reach down to 0. Give a forecast model with --model, or sample "
                "more often."
            )
        misfit = np.array([fit.spectrum.misfit > MISFIT for fit in noise.fits])
        odd = with_even_errors(series, misfit & ~inseparable & ~persistent)
        if odd.any():
            log.warnings.append(
                f"The spectrum of {series.names(odd)} is not that of a signal plus errors that are independent in "
                "time, so R may lie outside its intervals. Were the values filtered or differenced?"
            )
        return finding
