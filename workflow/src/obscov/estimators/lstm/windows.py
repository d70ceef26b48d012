"""A network on a series that is longer than its window."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from obscov.arrays import Array
from obscov.covariance.confidence import LEVEL
from obscov.covariance.repair import variances
from obscov.data.finding import Finding
from obscov.data.records import Series
from obscov.errors import InputError

if TYPE_CHECKING:
    from obscov.estimators.lstm.network import Network

# A network takes steps within this share of each other as even; months differ by a tenth.
EVEN_STEPS = 0.15
# A network's answers crowd at the ends of its prior. So this share of the range, at either end, is suspect.
EDGE = 0.04


@dataclass(frozen=True)
class NetworkFinding(Finding):
    window: int
    windows: int
    used: Array  # (time)
    unfamiliar: list[str]
    outside: Array  # (channel) whether its variance is at an end of the prior
    range: tuple[float, float]
    repaired: bool
    blocks: int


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


def examine(network: "Network", series: Series) -> NetworkFinding:
    """The mean over the windows that are like the training's, or over all if fewer than a tenth are."""
    if len(series.channels) != network.channels:
        raise InputError(
            f"the network takes {network.channels} channels, but there are {len(series.channels)}. "
            "Choose and order them with --channels."
        )
    window, family = network.window, network.family
    starts = np.array(_starts(series, window))
    y = series.values[starts[:, None] + np.arange(window)]
    strange = [network.unfamiliar(one) for one in y]
    familiar = np.array([not sentences for sentences in strange])
    if trusted := familiar[0] or familiar.mean() >= 0.1:
        starts, y = starts[familiar], y[familiar]
    _, each, repaired = network.estimate(y)
    used = np.zeros(len(series.times), bool)
    used[starts[:, None] + np.arange(window)] = True
    R = each.mean(axis=0)
    low, high = network.interval(R, LEVEL, used.sum() / window)
    least, most = (family.unit * end for end in family.variance)
    outside = (variances(R) > most - EDGE * (most - least)) | (variances(R) < least * (1 + EDGE))
    blocks = network.channels // family.p
    R, low, high = (np.kron(np.eye(blocks), matrix) for matrix in (R, low, high))
    return NetworkFinding(
        R,
        low,
        high,
        window=window,
        windows=len(starts),
        used=used,
        unfamiliar=[] if trusted else strange[0],
        outside=np.tile(outside, blocks),
        range=(least, most),
        repaired=bool(repaired.any()),
        blocks=blocks,
    )
