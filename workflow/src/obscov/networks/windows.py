"""A network on a series that is longer than its window."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from obscov.covariance.confidence import LEVEL
from obscov.covariance.repair import variances
from obscov.data.checks import pair_counts, usable
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.log import Log, listed

if TYPE_CHECKING:
    from obscov.networks.network import Network

# A network takes steps within this share of each other as even; months differ by a tenth.
EVEN_STEPS = 0.15
# A network's answers crowd at the ends of its prior. So this share of the range, at either end, is suspect.
EDGE = 0.04


def _starts(series: Series, window: int) -> list[int]:
    """Windows that cover each stretch without a gap. They overlap where it is no multiple of their length."""
    steps, whole = np.diff(series.clock), np.isnan(series.values).sum(axis=1) == 0
    uneven = np.abs(steps / np.median(steps) - 1) > EVEN_STEPS
    cuts = [0, *(1 + np.flatnonzero(uneven | ~whole[1:] | ~whole[:-1])), len(whole)]
    stretches = [(start, stop) for start, stop in pairwise(cuts) if stop - start >= window]
    if stretches:
        return [
            round(at)
            for start, stop in stretches
            for at in np.linspace(start, stop - window, -(-(stop - start) // window))
        ]
    if len(whole) < window:
        raise InputError(f"too short: the network takes {window:,} times, but there are {len(whole):,}.")
    wanted = f"the network takes {window:,} even steps without gaps, and no stretch is that long:"
    if whole.all():
        raise InputError(
            f"{wanted} the step after time {series.times[uneven.argmax()]} differs. Use another --method."
        )
    row, channel = np.argwhere(np.isnan(series.values))[0]
    raise InputError(
        f"{wanted} {str(series.channels[channel])!r} has one at time {series.times[row]}. Use another --method."
    )


def averaged(network: "Network", series: Series, log: Log) -> Finding:
    """The mean over the windows that are like the training's, or over all if fewer than a tenth are."""
    series = usable(series, log)
    network.check_channels(series)
    window, family = network.window, network.family
    starts = np.array(_starts(series, window))
    y = series.values[starts[:, None] + np.arange(window)]
    strange = [network.unfamiliar(values) for values in y]
    familiar = np.array([not sentences for sentences in strange])
    if trusted := familiar[0] or familiar.mean() >= 0.1:
        starts, y = starts[familiar], y[familiar]
    _, each, repaired = network.estimate(y)
    used = np.zeros(len(series.times), bool)
    used[starts[:, None] + np.arange(window)] = True
    R = each.mean(axis=0)
    low, high = network.interval(R, LEVEL, used.sum() / window)
    log.notes.append(
        f"Averaged {len(starts)} window{'s' * (len(starts) > 1)} of {window:,} times. The intervals come "
        "from the network's errors on its validation series."
    )
    if not used.all():
        log.warnings.append(
            f"Only {used.sum():,} of {len(used):,} times were used. The others lie near gaps or uneven steps, or are "
            "unlike the series that the network was trained on."
        )
    log.warnings += [
        f"Outside the network's training, so R may be far off: {how}" for how in strange[0] if not trusted
    ]
    blocks, (least, most) = network.channels // family.p, (family.unit * end for end in family.variance)
    outside = (variances(R) > most - EDGE * (most - least)) | (variances(R) < least * (1 + EDGE))
    if outside.any():
        log.warnings.append(
            f"The variance of {listed(series.channels[np.tile(outside, blocks)])} lies at or beyond the end of the "
            f"range that the network was trained on ({least:g} to {most:g}). It may be further out: "
            "train on a wider one."
        )
    if repaired.any():
        log.warnings.append("Repair: the network's output was not positive definite, and was made so.")
    if blocks > 1:
        log.notes.append(f"The network takes the channels as {blocks} independent blocks with one R.")
    R, low, high = (np.kron(np.eye(blocks), matrix) for matrix in (R, low, high))
    return Finding(R, low, high, count=pair_counts(series.values[used]), used=series)
