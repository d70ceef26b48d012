"""The test that the errors' size is constant: Neyman's smooth test on their squares, in the order of each key."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import fdtrc

from obscov.arrays import Array
from obscov.data.finding import Errors
from obscov.data.records import Series
from obscov.log import Log, listed
from obscov.noise.keys import MEANINGS, Key

# The chance of a false alarm falls from the first of these at SHORT times to the second, as the test gains power.
FALSE_ALARMS, SHORT = (0.03, 0.005), 200
# The numbers of cosines that are tested together, each with its share of the false alarms.
ORDERS, SHARES = np.array([1, 2, 4, 8, 16, 32]), np.array([0.5, 0.2, 0.1, 0.1, 0.05, 0.05])
KEY_SHARES = {"time": 0.7, "level": 0.15, "hour": 0.15}
BINS, FEWEST = 64, 24
LEAST = 0.1  # the least spread of the variance, as a share of itself, that is worth a warning
CLIPPED = 0.95  # the quantile at which the squares are capped, so that outliers decide nothing
SAMPLE = 20_000  # times, for the keys that need sorting and for what is only a scale
BLOCK = 2**19  # values


def serial_factor(errors: Array) -> Array:
    """By how much the correlation of Gaussian errors (channel, time) raises the variance of their mean square.

    Gaps are 0. It sums the squared correlations until those are within chance.
    """
    if not errors[:, :SAMPLE].all():  # a slower sensor's neighbours are those of its own values
        own = [row[row != 0][:SAMPLE] for row in errors]
        errors = np.array([np.pad(row, (0, max(map(len, own)) - len(row))) for row in own])
    errors = errors[:, :SAMPLE]
    counts, total = np.count_nonzero(errors, axis=1) + 1, np.einsum("ct,ct->c", errors, errors) + 1e-30
    factor, clear = np.ones(len(errors)), np.ones(len(errors), bool)
    for lag in range(1, min(100, errors.shape[1] // 8)):
        square = (np.einsum("ct,ct->c", errors[:, lag:], errors[:, :-lag]) / total) ** 2
        factor += 2 * clear * np.maximum(square - factor / counts, 0)
        if lag > 1 and not (clear := clear & (square > 4 * factor / counts + 1e-3)).any():
            break
    return factor


def surprise(
    sums: Array,
    counts: Array,
    variance: Array,
    orders: int = len(ORDERS),
    dof: float = 1e6,
    even: bool = False,
) -> Array:
    """Minus the log of the chance of so much change along the bins (channel, bin); 0 for a slight change.

    The `sums` are of so many squares, in units of their mean. `variance`, of all of them together, is known from so
    many degrees of freedom. Bins that are `even` have equal counts.
    """
    n = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    sums, variance = sums - counts * sums.sum(axis=1, keepdims=True) / n, variance[:, None] + 1e-30
    if even:
        parts = fft.dct(sums, axis=1)[:, 1 : ORDERS[-1] + 1] / 2**0.5
    else:  # each channel has its own share of its values behind it
        phases = np.pi * (counts.cumsum(axis=1) - counts / 2) / n
        waves = np.cos(np.arange(1, ORDERS[-1] + 1)[:, None] * phases[:, None])
        parts = 2**0.5 * (waves @ sums[..., None])[..., 0]
    tested = ORDERS[:orders].clip(max=parts.shape[1])
    statistics = np.cumsum(parts**2 / variance, axis=1)[:, tested - 1]
    valid = (n >= np.maximum(8 * tested, FEWEST)) & ((counts > 0).sum(axis=1, keepdims=True) >= 2 * tested)
    matters = (statistics - tested) * variance > (LEAST * n) ** 2
    chances = fdtrc(tested, dof, statistics / tested) * SHARES[:orders].sum() / SHARES[:orders]
    # Far out, the statistic itself keeps the keys apart.
    found = np.where(chances > 1e-200, -np.log(chances + 1e-300), (statistics - tested) / 2)
    return (found * (valid & matters)).max(axis=1)


class _Scores(NamedTuple):
    """Capped squares (channel, time) less their mean, in units of it, and 0 in the gaps."""

    values: Array
    present: Array
    serial: Array  # (channel)

    @classmethod
    def of(cls, errors: Array) -> "_Scores":
        present, errors = ~np.isnan(errors), np.nan_to_num(errors)
        some = np.unique(np.linspace(0, errors.shape[1] - 1, 1999).astype(int))
        ordered, counts = np.sort(np.abs(errors[:, some])), present[:, some].sum(axis=1)
        caps = ordered[np.arange(len(errors)), -1 - ((1 - CLIPPED) * counts).astype(int), None]
        serial = serial_factor(np.clip(errors, -caps, caps, out=errors))
        errors *= errors
        errors /= (
            errors.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1) + 1e-30
        )
        errors -= present
        return cls(errors, present, serial)

    def surprise(self, order: Array | slice = slice(None), orders: int = len(ORDERS)) -> Array:
        """Of the change along the times in this `order`."""
        values, present = (
            x[:, order] if isinstance(order, slice) or order.ndim < 2 else np.take_along_axis(x, order, 1)
            for x in self[:2]
        )
        starts = np.unique(np.linspace(0, values.shape[1], BINS, endpoint=False).astype(int))
        sums, counts = np.add.reduceat(values, starts, 1), np.add.reduceat(present, starts, 1, dtype=np.int32)
        return surprise(
            sums,
            counts,
            self.serial * np.einsum("ct,ct->c", values, values),
            orders,
            even=bool(present.all()),
        )


def _surprises(series: Series, errors: Errors, keys: list[Key]) -> Array:
    """(key, channel), and in a last column for all channels together."""
    (n, p), found = errors.values.shape, np.zeros((len(keys), errors.values.shape[1] + 1))
    rows = np.arange(n) if n <= SAMPLE else np.unique(np.random.default_rng(0).integers(n, size=SAMPLE))
    some, their = (series, errors) if n <= SAMPLE else (series.take(rows), errors.take(rows))
    total, seen, serial = np.zeros((1, n), np.float32), np.zeros((1, n), np.float32), np.zeros(1)

    def test(scores: _Scores, channels: range) -> Iterator[Array]:
        for key in keys:
            if key.is_time:
                yield scores.surprise()
            elif not key.is_own:
                yield scores.surprise(rows[np.argsort(key.of(some, their, 0), kind="stable")])
            elif channels.start < p:
                levels = np.array([key.of(some, their, c) for c in channels])
                # Where the signal hardly moves, its estimate follows the errors.
                moves = np.fmax.reduce(levels, 1) - np.fmin.reduce(levels, 1) > 4 * errors.unit[channels]
                yield moves * scores.surprise(rows[np.argsort(levels)], 1)
            else:
                yield np.zeros(1)

    for start in range(0, p, size := max(1, BLOCK // n)):
        scores = _Scores.of(errors.values[:, start : start + size].T)
        found[:, start : min(start + size, p)] = list(test(scores, range(start, min(start + size, p))))
        total += scores.values.sum(axis=0)
        seen += scores.present.sum(axis=0)
        serial += scores.serial.sum() / p
    if p > 1:
        found[:, p:] = list(
            test(_Scores(total / np.sqrt(np.maximum(seen, 1)), seen > 0, serial), range(p, p + 1))
        )
    return found


def _extremes(values: Array, keys: Array) -> Array:
    """The least and the largest mean square in a few parts of the values, in the order of their keys."""
    known = ~np.isnan(values + keys)
    squares = values[known][np.argsort(keys[known], kind="stable")].astype(float) ** 2
    means = [part.mean() for part in np.array_split(squares, np.clip(len(squares) // 60, 2, 12))]
    return np.array([min(means), max(means)])


def warn_of_change(series: Series, errors: Errors, log: Log, allowed: str = "") -> None:
    """`allowed` names the key whose part has been taken out of the errors."""
    days = (series.times[-1] - series.times[0]).days if series.times.dtype.kind == "M" else 0
    keys = [Key(name) for name in KEY_SHARES if name != allowed and (name != "hour" or days >= 2)]
    p, found = len(series.channels), _surprises(series, errors, keys)
    shares = np.outer([KEY_SHARES[key.name] for key in keys], [1 / p] * p + [1]) / min(p, 2)
    found += np.log(shares * np.clip(FALSE_ALARMS[0] * SHORT / len(series.times), *FALSE_ALARMS[::-1]))
    if not (failed := found > 0).any():
        return
    k = int(np.argmax((found * failed)[:, :p].sum(axis=1) + 1e-3 * (found * failed)[:, p]))
    key, c = keys[k], int(found[k, :p].argmax())
    names = listed(series.channels[failed[k, :p]]) if failed[k, :p].any() else "the channels together"
    totals = _extremes(errors.values[:, c], key.of(series, errors, c))
    low, high = errors.unit[c] * np.sqrt(np.maximum(totals - errors.leak[c], totals / 4))
    what = f"the {MEANINGS[key.name]}" if key.name in MEANINGS else key.name
    log.warnings.append(
        f"The errors of {names} also change in size with {what}, which --varying {allowed} does not follow. The "
        f"deviation that it gives is too small at some times and too large at others. Compare --varying {key.name}."
        if allowed
        else f"R is not constant: the errors of {names} change in size with {what}. In {listed(series.channels[[c]])} "
        f"their standard deviation goes from about {low:.2g} to {high:.2g}. R is the mean, and so is too large for a "
        f"part of the record and too small for the rest. Give --varying {key.name}."
    )
