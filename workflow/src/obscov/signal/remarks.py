"""Notes and warnings on the cycles, jumps and outliers of a series."""

import numpy as np

from obscov.arrays import Array
from obscov.data.records import Series
from obscov.log import Log, listed
from obscov.signal.events import OUTLIER_DEVIATIONS, QUARTILE, loudness
from obscov.signal.noise import ChannelFit

# The values that the first three of a channel are compared with.
_INNER = slice(3, 12)
# A jump is no news after a pause of this many usual steps.
PAUSE = 3
MOST_NAMED = 4


def _sizes(values: Array, errors: Array) -> Array:
    """How many standard deviations each of one channel's values is out."""
    deviation = np.quantile(np.abs(errors[:: 1 + len(errors) // 5000]), 0.75) / QUARTILE
    sizes = np.abs(errors) / deviation if deviation > 0 else np.zeros(len(errors))
    sizes = sizes / loudness(errors)
    # A spline bends to an outlier at either end, so the outermost values are also held against the next ones.
    for ends, found in (
        ((values, sizes), (values[::-1], sizes[::-1])) if len(values) > 2 * _INNER.stop else ()
    ):
        if (span := np.ptp(ends[_INNER])) > 0:
            distance = np.abs(ends[: _INNER.start] - np.median(ends[_INNER]))
            far = np.flatnonzero(distance > OUTLIER_DEVIATIONS * span)
            found[far] = np.maximum(found[far], distance[far] / ends[_INNER].std())
    return sizes


def warn_of_outliers(series: Series, errors: Array, log: Log) -> None:
    """`errors` (time, channel) are the values less their signal or bias."""
    values, found = series.values, {}
    for channel in range(values.shape[1]):
        rows = np.flatnonzero(~np.isnan(values[:, channel]))
        sizes = _sizes(values[rows, channel], errors[rows, channel])
        if sizes.max() > OUTLIER_DEVIATIONS:
            found[channel] = (sizes.max(), rows[sizes.argmax()])
    if found:
        channel = max(found, key=found.__getitem__)
        size, row = found[channel]
        log.warnings.append(
            f"Gross outliers in {listed(series.channels[list(found)])}. The worst is "
            f"{values[row, channel]:g} in {listed([series.channels[channel]])} at time {series.times[row]}, "
            f"{size:.0f} standard deviations out. They were kept and inflate R: blank them if they are "
            "faults."
        )


def tell_of_signals(series: Series, fits: list[ChannelFit], log: Log) -> None:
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


def tell_of_outliers(series: Series, fits: list[ChannelFit], dropped: bool, log: Log) -> None:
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
