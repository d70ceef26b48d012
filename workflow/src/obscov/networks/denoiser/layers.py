"""The denoiser's layers. None has a weight that depends on the length of a series."""

from itertools import count
from typing import Any

from obscov.networks.backend import keras, tf
from obscov.networks.denoiser.smoothers import VIEWS
from obscov.networks.stored import Record

DILATIONS = (1, 1, 2, 4, 1, 1)  # of the blocks, each of three taps
TINY = 1e-12
LABELS = 4  # learned numbers that tell the channels apart
FEATURES = 2 * VIEWS + 3 + LABELS
HEAD_UNITS = 32
# A switch is a factor exp(SWITCHING * weight), which training can take to nearly 0 in a few hundred updates. Strongly
# correlated errors need that, as whatever treats the channels differently adds a nugget to them.
SWITCHING = 5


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


class Dense(keras.layers.Layer):
    """A dense layer on the last axis, as one product of matrices. The first weights are normal, with this `gain`."""

    def __init__(self, units: int, seed: int, gain: float = 1, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.units, self.first = units, keras.initializers.RandomNormal(0, gain, seed)

    def build(self, shape: tuple[int, ...]) -> None:
        size = shape[-1]
        self.kernel = self.add_weight(
            (size, self.units), lambda shape, dtype: self.first(shape, dtype) / size**0.5, name="kernel"
        )
        self.bias = self.add_weight((self.units,), "zeros", name="bias")

    def call(self, x: Any) -> Any:
        y = tf.nn.bias_add(tf.reshape(x, (-1, x.shape[-1])) @ self.kernel, self.bias)
        return tf.reshape(y, (*tf.unstack(tf.shape(x))[:-1], self.units))


class Part(keras.layers.Layer):
    """A layer of the denoiser, whose `seed` gives its first weights."""

    def __init__(self, units: int, seed: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.units, self.seed = units, seed
        self._seeds = count(seed)

    def _dense(self, name: str, inputs: int, outputs: int, gain: float = 1) -> Dense:
        layer = Dense(outputs, next(self._seeds), gain, name=name)
        layer.build((inputs,))
        return layer

    def _switch(self, name: str) -> Any:
        return self.add_weight((), "zeros", name=name)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"units": self.units, "seed": self.seed}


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

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"dilation": self.dilation}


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
