"""A small network that corrects the denoiser's variances from what it found in a whole series.

Within one piece, noise in the system is hard to tell from errors of the observations, and the mean over many pieces
keeps their common bias. The statistics of the whole series tell far more. They still bound a variance better from
above than from below, so the correction states a spread for each side.
"""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale, variances
from obscov.networks.backend import keras, tf

if TYPE_CHECKING:
    from obscov.networks.denoiser.network import Reading

UNITS = 64
FEW_CHANNELS = 8  # up to so many, each sees the statistics of every other; beyond, only their mean
EPOCHS, BATCH, RATE, DECAY = 16, 150, 0.01, 0.3  # a batch has BATCH series over the root of the channels
FEWEST_VALUES = 10  # in a channel that it learns from
HEDGE = 1.3  # a real system strays in more ways than the simulated ones, and each makes R too large
STUDENT = 8  # degrees of freedom of a stated spread, so that no single series throws a training off


def deviance(difference: Any, log_variance: Any) -> Any:
    """Minus twice the log-likelihood of a difference whose spread a network has stated."""
    return (STUDENT + 1) * tf.math.log1p(difference**2 * tf.exp(-log_variance) / STUDENT) + log_variance


def statistics(reading: "Reading") -> tuple[Array, Array]:
    """Each channel's own statistics (series, channel, statistic), and those that all see (series, 1, statistic)."""
    C, (series, p, _) = correlations(reading.S), reading.S.shape
    sizes = [variances(reading.spread), variances(reading.S), reading.spread.mean(2), (C**2).mean(2)]
    own = np.log(np.dstack([*sizes, variances(reading.counts) + 1, reading.kurtosis + 1]))
    own = np.dstack([own, reading.leftovers])
    others = [own.reshape(series, -1), C[:, *np.triu_indices(p, 1)]] if p <= FEW_CHANNELS else [own.mean(1)]
    return own, np.hstack([reading.summary, *others])[:, None]


def _forward(weights: list[Any], own: Any, common: Any) -> list[Any]:
    """The change of each log variance, and the logs of the factors on its spread, downward and upward."""
    of_own, of_common, of_channel, second, second_bias, last, last_bias = weights
    hidden = tf.nn.silu(tf.tensordot(own, of_own, 1) + tf.tensordot(common, of_common, 1) + of_channel)
    hidden = tf.nn.silu(tf.tensordot(hidden, second, 1) + second_bias)
    return tf.unstack(tf.tensordot(hidden, last, 1) + last_bias, axis=2)


def _standardised(values: Array, usual: Array) -> Array:
    """Centre and scale the statistics, after holding them to the range that the training has seen."""
    low, high, mean, spread = usual
    return ((np.clip(values, low, high) - mean) / spread).astype(np.float32)


class Correction(NamedTuple):
    own: Array  # (4, channel, statistic), their least, largest and mean values and their spread in the training
    common: Array  # (4, 1, statistic), likewise
    weights: list[Array]

    @classmethod
    def of_lists(cls, own: Any, common: Any, *weights: Any) -> Self:
        return cls(np.array(own), np.array(common), [np.array(one, np.float32) for one in weights])

    def lists(self) -> list[Any]:
        return [array.tolist() for array in (self.own, self.common, *self.weights)]

    def hedged(self) -> Self:
        """Widen the spreads downward, once they are calibrated."""
        *weights, last_bias = self.weights
        return self._replace(weights=[*weights, last_bias + np.log([1, HEDGE, 1], dtype=np.float32)])

    def applied(self, reading: "Reading") -> "Reading":
        """The reading with the corrected variances and spreads. Its correlations stay."""
        inputs = map(_standardised, statistics(reading), (self.own, self.common))
        change, down, up = np.array(_forward(self.weights, *inputs), float)
        S, spread = scale(reading.S, np.exp(change / 2)), scale(reading.spread, np.exp((down + up) / 2))
        return reading._replace(S=S, spread=spread, skew=(down - up) / 2)


def learn(own: Array, common: Array, changes: Array, rng: np.random.Generator) -> Correction:
    """Learn the `changes` (series, channel) of the log variances from the statistics. NaN marks an unknown one."""
    (series, p, _), known = own.shape, ~np.isnan(changes)
    own_seen = np.where(known[..., None], own, np.nan)  # an empty channel's statistics would swamp the spread
    usual = [
        np.array([*np.nanquantile(x, (0.001, 0.999), axis=0), np.nanmean(x, 0), np.nanstd(x, 0) + 1e-6])
        for x in (own_seen, common)
    ]
    targets = np.array([np.nan_to_num(changes), own[..., 0] / 2, known], np.float32)
    data = [tf.constant(x) for x in (*map(_standardised, (own, common), usual), *targets)]
    shapes = [(own.shape[2], UNITS), (common.shape[2], UNITS), (p, UNITS), (UNITS, UNITS), (UNITS,)]
    first = [rng.normal(0, 0.12, shape) for shape in shapes] + [np.zeros((UNITS, 3)), np.zeros(3)]
    weights = [keras.Variable(one, dtype="float32") for one in first]
    size = round(BATCH / p**0.5)
    batches = rng.integers(series, size=(EPOCHS * series // size + 1, size))
    rate = keras.optimizers.schedules.CosineDecay(RATE, len(batches))
    optimiser = keras.optimizers.AdamW(rate, DECAY, global_clipnorm=1)
    optimiser.build(weights)

    @tf.function(autograph=False)
    def update(batch: Any) -> None:
        own, common, wanted, stated, counts = (tf.gather(x, batch) for x in data)
        with tf.GradientTape() as tape:
            change, down, up = _forward(weights, own, common)
            side = tf.where(wanted < change, down, up)
            # The two halves of a split Student's t meet at the mode, so their weights are as their spreads.
            loss = deviance(wanted - change, 2 * (stated + side)) / 2 + tf.nn.softplus(down - up) + up - side
            loss = tf.reduce_mean(counts * loss)
        optimiser.apply(tape.gradient(loss, weights), weights)

    for batch in batches:
        update(batch)
    return Correction(usual[0], usual[1], [one.numpy() for one in weights])
