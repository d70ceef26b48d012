"""The denoiser's input and its layers. No weight depends on the length of a series.

The input is a series, and what Whittaker smoothers of several widths leave of it. Convolutions alone learn slowly to
cancel a signal that is a thousand times the error, and never at a gap or at an end.
"""

from itertools import count
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.jit import kernel
from obscov.networks.backend import keras, tf
from obscov.networks.stored import Record

# In steps. They take from a half down to 1.5% of white noise for signal, and the network chooses among them.
WIDTHS = (0.7, 1.4, 2.8, 5.6, 11, 22)
VIEWS = len(WIDTHS) + 1
THIRD_DIFFERENCE = (1, -3, 3, -1)
RIDGE = 1e-7  # keeps a channel without values solvable
FARTHEST = 4  # standard deviations that a curve may swing out in a gap
DILATIONS = (1, 1, 2, 4, 1, 1)  # of the blocks, each of three taps
TINY = 1e-12
LABELS = 4  # learned numbers that tell the channels apart
FEATURES = 2 * VIEWS + 3 + LABELS
HEAD_UNITS = 32
# A switch is a factor exp(SWITCHING * weight), which training can take to nearly 0 in a few hundred updates. Strongly
# correlated errors need that, as whatever treats the channels differently adds a nugget to them.
SWITCHING = 5


@kernel(fuse=True)
def _smooth(x: Array, present: Array, penalties: Array, band: Array, out: Array) -> None:
    """Solves (W + penalty D'D) z = W x by a banded L D L', side by side for all smoothers and channels."""
    (series, steps, channels), smoothers = x.shape, len(penalties)
    lanes, penalty = smoothers * channels, np.repeat(penalties, channels)
    work = np.zeros((5, steps + 6, lanes))
    l1, l2, l3, inverse, z = work[0], work[1], work[2], work[3], work[4]
    weight = np.empty(lanes)
    for s in range(series):
        for t in range(steps):
            i = t + 3
            for k in range(smoothers):
                for c in range(channels):
                    weight[k * channels + c], z[i, k * channels + c] = present[s, t, c] + RIDGE, x[s, t, c]
            b0, b1, b2, b3 = band[0, t], band[1, t], band[2, t], band[3, t]
            for j in range(lanes):
                u3 = penalty[j] * b3
                u2 = penalty[j] * b2 - u3 * l1[i - 2, j]
                u1 = penalty[j] * b1 - u3 * l2[i - 1, j] - u2 * l1[i - 1, j]
                p1, p2, p3 = u1 * inverse[i - 1, j], u2 * inverse[i - 2, j], u3 * inverse[i - 3, j]
                l1[i, j], l2[i, j], l3[i, j] = p1, p2, p3
                inverse[i, j] = 1 / (weight[j] + penalty[j] * b0 - p1 * u1 - p2 * u2 - p3 * u3)
                z[i, j] -= p1 * z[i - 1, j] + p2 * z[i - 2, j] + p3 * z[i - 3, j]
        for t in range(steps - 1, -1, -1):
            i = t + 3
            for j in range(lanes):
                later = l1[i + 1, j] * z[i + 1, j] + l2[i + 2, j] * z[i + 2, j] + l3[i + 3, j] * z[i + 3, j]
                z[i, j] = z[i, j] * inverse[i, j] - later
            for k in range(smoothers):
                for c in range(channels):
                    left = x[s, t, c] - z[i, k * channels + c]
                    out[s, k, t, c] = left if present[s, t, c] else min(max(left, -FARTHEST), FARTHEST)


def residuals(x: Array, present: Array) -> Array:
    """(series, view, step, channel): x less each smooth curve, and last x itself. x is standardised, and 0 in gaps."""
    series, steps, channels = x.shape
    band = np.zeros((4, steps))  # the diagonals of D'D
    for lag in range(4):
        for a in range(lag, 4):
            band[lag, a : max(steps - 3, 0) + a] += THIRD_DIFFERENCE[a] * THIRD_DIFFERENCE[a - lag]
    views = np.empty((series, VIEWS, steps, channels), np.float32)
    views[:, -1] = x
    _smooth(x, present, np.array(WIDTHS) ** 6, band, views)
    return views


def _mean_square(x: Any, counts: Any) -> Any:
    """The mean square over time of x (series, step, channel), which is 0 in gaps."""
    return tf.reduce_sum(x * x, axis=-2) / counts + TINY


def _level(variance: Any) -> Any:
    """A variance in units of the channel's own, as a number of about 1."""
    return tf.math.log(variance) / 4 + 1


def _bounded(x: Any, softening: float) -> Any:
    """Scale to a root mean square of at most 1 along the last axis. A chain of gates would otherwise overflow."""
    return x * tf.math.rsqrt(tf.reduce_mean(x * x, axis=-1, keepdims=True) + softening)


def _counts(present: Any) -> Any:
    return tf.reduce_sum(present, axis=1) + 1e-3


class Dense(keras.layers.Dense):
    """Works as one product of matrices, whatever the input's rank."""

    def call(self, x: Any) -> Any:
        y = tf.nn.bias_add(tf.reshape(x, (-1, x.shape[-1])) @ self.kernel, self.bias)
        return tf.reshape(y, (*tf.unstack(tf.shape(x))[:-1], self.units))


class Part(keras.layers.Layer):
    """A layer of the denoiser, whose `seed` gives its first weights."""

    def __init__(self, units: int, seed: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.units, self._seeds = units, count(seed)

    def _dense(self, name: str, inputs: int, outputs: int, gain: float = 1) -> Dense:
        first = keras.initializers.RandomNormal(0, gain, next(self._seeds))((inputs, outputs)) / inputs**0.5
        layer = Dense(outputs, kernel_initializer=lambda shape, dtype: first, name=name)
        layer.build((None, inputs))
        return layer

    def _switch(self, name: str) -> Any:
        return self.add_weight((), "zeros", name=name)


def _unequal(values: Any, switch: Any) -> Any:
    """Scale the differences between the channels of `values` (series, channel, ...) by a switch."""
    common = tf.reduce_mean(values, axis=1, keepdims=True)
    return common + (values - common) * tf.exp(SWITCHING * switch)


@keras.saving.register_keras_serializable("obscov")
class Blend(Part):
    """A first estimate of the errors: for each channel, a weighted mean of what the smoothers leave.

    It gives that estimate, the first state (series, step, unit), and features of each channel.
    """

    def build(self, shapes: list[tuple[int, ...]]) -> None:
        channels = shapes[0][-1]
        first = keras.initializers.RandomNormal(0, 0.1, next(self._seeds))
        self.labels = self.add_weight((channels, LABELS), first, name="labels")
        self.hidden = self._dense("small_hidden", FEATURES, HEAD_UNITS)
        self.shares = self._dense("small_shares", HEAD_UNITS, VIEWS, 0.1)
        self.own_shares = self._switch("own_shares")
        self.entry = self._dense("entry", 3 * channels, self.units)
        self.levels = self._dense("small_levels", channels + 1, self.units, 0.5)

    def call(self, inputs: list[Any]) -> list[Any]:
        views, present = inputs
        counts, steps = _counts(present), tf.cast(tf.shape(present)[1], "float32")
        power = tf.transpose(_mean_square(views * present[:, None], counts[:, None]), (0, 2, 1))
        rises = tf.math.log1p(5 * tf.nn.relu(tf.math.log(power[..., 1:] / power[..., :-1])))
        own = tf.concat([rises, _level(power[..., :1])], axis=2)
        zeros = tf.zeros_like(counts)[..., None]
        sizes = tf.stack([3 * counts / steps - 2.5, 8 / tf.sqrt(counts + 4) - 1], axis=2)
        common = [tf.reduce_mean(own, axis=1, keepdims=True), 30 / steps, self.labels]
        features = tf.concat([own, sizes, *(zeros + part for part in common)], axis=2)

        logits = 3 * self.shares(tf.nn.silu(self.hidden(features)))
        shares = tf.transpose(tf.nn.softmax(_unequal(logits, self.own_shares)), (0, 2, 1))
        left = tf.reduce_sum(views * shares[:, :, None], axis=1)
        errors, filled = left * present, views[:, -1] - left * (1 - present)
        variances = _mean_square(errors, counts)
        state = self.entry(tf.concat([filled, errors * tf.math.rsqrt(variances)[:, None], 1 - present], 2))
        levels = self.levels(tf.concat([_level(variances), zeros[:, 0] + 30 / steps], axis=1))
        return [errors, state + levels[:, None], features]


@keras.saving.register_keras_serializable("obscov")
class Block(Part):
    """A gated, dilated convolution that mixes the channels, added to the state.

    It also gets the mean over time of the block before it, and so learns what kind of R the series has.
    """

    def __init__(self, units: int, seed: int, dilation: int, **kwargs: Any) -> None:
        super().__init__(units, seed, **kwargs)
        self.dilation = dilation

    def build(self, shapes: list[tuple[int, ...]]) -> None:
        self.taps = self._dense("taps", 3 * self.units, 2 * self.units)
        self.summary = self._dense("summary", self.units, 2 * self.units, 0.3)
        self.change = self._dense("change", self.units, self.units, 0.3)

    def call(self, inputs: list[Any]) -> list[Any]:
        (state, summary), reach = inputs, self.dilation
        x = _bounded(state, 0.1)
        padded = tf.pad(x, [(0, 0), (reach, reach), (0, 0)])
        around = tf.concat([padded[:, : -2 * reach], x, padded[:, 2 * reach :]], axis=2)
        gate, value = tf.split(self.taps(around) + self.summary(_bounded(summary, 1))[:, None], 2, axis=2)
        active = tf.nn.silu(gate) * value
        return [state + self.change(active), tf.reduce_mean(active, axis=1)]


@keras.saving.register_keras_serializable("obscov")
class Head(Part):
    """Two versions of the errors (series, step, channel), and two spreads for each channel.

    The first version is the best guess of each error. That is too small, as part of an error is always taken for
    signal, so the second is made to have the true errors' covariance. The spreads say how far the log of its variances
    and its correlations may be from theirs, as logs of variances.
    """

    def build(self, shapes: list[tuple[int, ...]]) -> None:
        channels = shapes[0][-1]
        self.correction = self._dense("correction", self.units, channels, 0)
        self.restored = self._dense("restored", self.units, channels, 0)
        self.summary = self._dense("small_summary", self.units, channels, 0.3)
        self.first = self._dense("small_first", FEATURES + 4, HEAD_UNITS)
        self.second = self._dense("second", HEAD_UNITS, HEAD_UNITS)
        self.last = self._dense("small_last", HEAD_UNITS, 3, 0)
        self.mixing, self.restoring, self.own_gains = map(self._switch, ("mixing", "restoring", "own_gains"))

    def call(self, inputs: list[Any]) -> list[Any]:
        blended, present, features, state, summary = inputs
        counts = _counts(present)
        before = _mean_square(blended, counts)
        size = tf.sqrt(before)[:, None] * present
        errors = blended + size * tf.exp(SWITCHING * self.mixing) * self.correction(state)
        after = _mean_square(errors, counts)
        level = _level(after)
        common = tf.zeros_like(level) + tf.reduce_mean(level, axis=1, keepdims=True)
        more = tf.stack([tf.math.log(after / before), level, common, self.summary(summary)], axis=2)
        hidden = tf.nn.silu(self.second(tf.nn.silu(self.first(tf.concat([features, more], axis=2)))))
        numbers = 6 * tf.tanh(self.last(hidden) / 6)
        gains = tf.exp(_unequal(numbers[..., 0], self.own_gains) / 4)
        whole = gains[:, None] * errors + size * tf.exp(SWITCHING * self.restoring) * self.restored(state)
        return [errors, whole, 2 * numbers[..., 1:] - tf.math.log(counts + 4)[..., None]]


def denoiser(channels: int, units: int, seed: int) -> keras.Model:
    """The model from the smoothers' residuals and the mask to the outputs of `Head`, and the last block's mean."""
    seeds = count(seed, 16)
    views, present = keras.Input((VIEWS, None, channels)), keras.Input((None, channels))
    blended, state, features = Blend(units, next(seeds), name="blend")([views, present])
    summary = keras.ops.mean(state, axis=1)
    for k, dilation in enumerate(DILATIONS, 1):
        state, summary = Block(units, next(seeds), dilation, name=f"block{k}")([state, summary])
    head = Head(units, next(seeds), name="head")([blended, present, features, state, summary])
    return keras.Model([views, present], [*head, Record(name="record")(summary)])
