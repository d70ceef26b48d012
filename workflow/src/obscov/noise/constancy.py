"""The test that the errors' size is constant: Neyman's smooth test on their squares, in the order of a key."""

from typing import NamedTuple, Self

import numpy as np
from scipy import fft
from scipy.special import fdtrc

from obscov.arrays import Array
from obscov.finding import Errors
from obscov.log import Log
from obscov.noise.keys import MEANINGS, Key
from obscov.noise.squares import ENOUGH_BINS, SAMPLE, MeanSquares, serial_factor
from obscov.series import Series

# The chance of a false alarm falls from the first of these at SHORT times to the second, as the test gains power.
FALSE_ALARMS, SHORT = (0.03, 0.005), 200
# The numbers of cosines that are tested together, each with its share of the false alarms.
ORDERS, SHARES = np.array([1, 2, 4, 8, 16, 32]), np.array([0.5, 0.2, 0.1, 0.1, 0.05, 0.05])
KEY_SHARES = {"time": 0.7, "level": 0.15, "hour": 0.15}
BINS, FEWEST = 64, 24
LEAST = 0.1  # the least spread of the variance, as a share of itself, that is worth a warning
CLIPPED = 0.95  # the quantile at which the squares are capped, so that outliers decide nothing
BLOCK = 2**19  # values that are tested at once


def smooth_test(
    sums: Array,
    counts: Array,
    variance: Array,
    orders: int = len(ORDERS),
    dof: float = 1e6,
    even: bool = False,
) -> Array:
    """Minus the log p-value of each channel's change along the bins (channel, bin), or 0 for a slight change.

    The `sums` are of so many squares, in units of their mean. The `variance` of their total is known from `dof`
    degrees of freedom. Bins that are `even` have equal counts, which allows a fast transform.
    """
    n = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    sums, variance = sums - counts * sums.sum(axis=1, keepdims=True) / n, variance[:, None] + 1e-30
    if even:
        components = fft.dct(sums, axis=1)[:, 1 : ORDERS[-1] + 1] / 2**0.5
    else:
        phases = np.pi * (counts.cumsum(axis=1) - counts / 2) / n
        waves = np.cos(np.arange(1, ORDERS[-1] + 1)[:, None] * phases[:, None])
        components = 2**0.5 * (waves @ sums[..., None])[..., 0]
    tested = ORDERS[:orders].clip(max=components.shape[1])
    statistics = np.cumsum(components**2 / variance, axis=1)[:, tested - 1]
    valid = (n >= np.maximum(8 * tested, FEWEST)) & ((counts > 0).sum(axis=1, keepdims=True) >= 2 * tested)
    matters = (statistics - tested) * variance > (LEAST * n) ** 2
    p_values = fdtrc(tested, dof, statistics / tested) * SHARES[:orders].sum() / SHARES[:orders]
    # Where the p-value underflows, the statistic itself keeps the keys apart.
    scores = np.where(p_values > 1e-200, -np.log(p_values + 1e-300), (statistics - tested) / 2)
    return (scores * (valid & matters)).max(axis=1)


def test_bins(squares: MeanSquares, dof: float) -> float:
    """Run the smooth test on binned products. Scatter between neighbouring bins counts as noise.

    With too few bins to show that scatter, their own dispersion is taken, which has `dof` degrees of freedom.
    """
    bins, dispersion = squares.coarse(BINS), squares.dispersion
    if len(bins.keys) >= ENOUGH_BINS:
        dispersion = max(dispersion, bins.neighbour_scatter().mean() / bins.mean**2)
        dof = 2 / 3 * len(bins.keys)
    sums, variance = bins.counts * (bins.means / bins.mean - 1), 2 * dispersion * bins.counts.sum()
    return smooth_test(sums[None], bins.counts[None], np.array([variance]), dof=dof).item()


def not_constant(names: str, key: str, worst: str, low: float, high: float) -> str:
    """The warning for the channels `names`. In the `worst`, the standard deviation goes from `low` to `high`."""
    return (
        f"R is not constant: the errors of {names} change in size with {_in_words(key)}. In {worst} their standard "
        f"deviation goes from about {low:.2g} to {high:.2g}. R is the mean, and so is too large for a part of the "
        f"record and too small for the rest. Give --varying {key}."
    )


def _in_words(key: str) -> str:
    return f"the {MEANINGS[key]}" if key in MEANINGS else key


class _CappedSquares(NamedTuple):
    """The squares of many channels (channel, time) less their mean, in units of it, and 0 in the gaps."""

    values: Array
    present: Array
    serial: Array  # (channel), from `serial_factor`

    @classmethod
    def of(cls, errors: Array) -> Self:
        present, errors = ~np.isnan(errors), np.nan_to_num(errors)
        some = np.unique(np.linspace(0, errors.shape[1] - 1, 1999).astype(int))
        ordered, counts = np.sort(np.abs(errors[:, some])), present[:, some].sum(axis=1)
        caps = ordered[np.arange(len(errors)), -1 - ((1 - CLIPPED) * counts).astype(int), None]
        serial = serial_factor(np.clip(errors, -caps, caps, out=errors))
        squares = np.square(errors, out=errors)
        squares /= (squares.sum(axis=1) / np.maximum(present.sum(axis=1), 1))[:, None] + 1e-30
        squares -= present
        return cls(squares, present, serial)

    def test(self, order: Array | None = None, orders: int = len(ORDERS)) -> Array:
        """Run the smooth test on the times in this `order`, which has one row, or one for each channel."""
        values, present = self.values, self.present
        if order is not None:
            values, present = (np.take_along_axis(x, order, axis=1) for x in (values, present))
        starts = np.unique(np.linspace(0, values.shape[1], BINS, endpoint=False).astype(int))
        sums, counts = np.add.reduceat(values, starts, 1), np.add.reduceat(present, starts, 1, dtype=np.int32)
        variance = self.serial * np.einsum("ct,ct->c", values, values)
        return smooth_test(sums, counts, variance, orders, even=bool(present.all()))


def _test_series(series: Series, errors: Errors, keys: list[Key]) -> Array:
    """Minus the log p-values (key, channel), and in a last column those of all channels together."""
    n, p = errors.values.shape
    rows = np.arange(n) if n <= SAMPLE else np.unique(np.random.default_rng(0).integers(n, size=SAMPLE))
    sample = (series, errors) if n <= SAMPLE else (series.take(rows), errors.take(rows))

    def test(squares: _CappedSquares, key: Key, channels: range) -> Array:
        if key.is_time:
            return squares.test()
        if not key.is_own:
            return squares.test(rows[np.argsort(key.of(*sample, 0), kind="stable")][None])
        levels = np.array([key.of(*sample, c) for c in channels])
        # Where the signal hardly moves, its estimate follows the errors.
        moves = np.fmax.reduce(levels, 1) - np.fmin.reduce(levels, 1) > 4 * errors.unit[channels]
        return moves * squares.test(rows[np.argsort(levels)], orders=1)

    scores, size = np.zeros((len(keys), p + 1)), max(1, BLOCK // n)
    total, seen, serial = np.zeros((1, n), np.float32), np.zeros((1, n), np.float32), np.zeros(1)
    for channels in (range(p)[start : start + size] for start in range(0, p, size)):
        squares = _CappedSquares.of(errors.values[:, channels.start : channels.stop].T)
        scores[:, channels] = [test(squares, key, channels) for key in keys]
        total += squares.values.sum(axis=0)
        seen += squares.present.sum(axis=0)
        serial += squares.serial.sum() / p
    if p > 1:
        pooled = _CappedSquares(total / np.sqrt(np.maximum(seen, 1)), seen > 0, serial)
        scores[:, p] = [0 if key.is_own else test(pooled, key, range(p)).item() for key in keys]
    return scores


def warn_of_change(series: Series, errors: Errors, log: Log, allowed: str = "") -> None:
    """Test a series against the time, the level and the hour, but for the key that its errors have `allowed` for."""
    days = (series.times[-1] - series.times[0]).days if series.times.dtype.kind == "M" else 0
    keys = [Key(name) for name in KEY_SHARES if name != allowed and (name != "hour" or days >= 2)]
    p = len(series.channels)
    false_alarms = np.clip(FALSE_ALARMS[0] * SHORT / len(series.times), *FALSE_ALARMS[::-1])
    shares = np.outer([KEY_SHARES[key.name] for key in keys], [1 / p] * p + [1]) / min(p, 2)
    scores = _test_series(series, errors, keys) + np.log(shares * false_alarms)
    excess = np.maximum(scores, 0)
    if not excess.any():
        return
    k = int(np.argmax(excess[:, :p].sum(axis=1) + 1e-3 * excess[:, p]))
    key, worst, failed = keys[k], int(scores[k, :p].argmax()), scores[k, :p] > 0
    names = series.names(failed) if failed.any() else "the channels together"
    if allowed:
        log.warnings.append(
            f"The errors of {names} also change in size with {_in_words(key.name)}, which --varying {allowed} does "
            "not follow. The deviation that it gives is too small at some times and too large at others. Compare "
            f"--varying {key.name}."
        )
        return
    squares = MeanSquares.of_errors(key.of(series, errors, worst), errors.values[:, worst])
    limits = squares.deviation_range(min(len(squares.keys) // 60, 12), errors.leak[worst])
    log.warnings.append(
        not_constant(names, key.name, series.names(worst), *np.multiply(limits, errors.unit[worst]))
    )
