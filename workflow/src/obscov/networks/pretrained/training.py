"""Simulating the prior, and training the network on it by the likelihood of its mixture."""

import logging
from collections.abc import Iterator
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from obscov.arrays import Array, blocks
from obscov.networks.pretrained import network
from obscov.networks.pretrained.features import PURE, features
from obscov.networks.pretrained.network import BLOCKS, HEADS, KINDS, LAGS, WHITE, expanded, forward
from obscov.networks.pretrained.prior import Prior
from obscov.signal.local import clock_of

log = logging.getLogger(__name__)
ALIKE = 64  # series that share their times
COMPONENTS, WIDTH, QUERY = 320, 256, 48  # of the input, of the layers, and of what chooses the weighted means
BATCH, RATE, DECAY = 1024, 0.002, 0.05
WHITENING = 0.35  # each principal component is divided by this power of its variance
ANCHORED = 0.3  # a feature is an estimate in its own right if it scatters less than this around plain errors


class Examples(NamedTuple):
    features: Array
    log_deviation: Array  # over the reference
    kind: Array
    correlation: Array
    log_largest: Array


def simulate(rng: np.random.Generator, series: int) -> Examples:
    prior, parts = Prior(rng), []
    for batch in blocks(range(series), ALIKE):
        drawn = prior.batch(len(batch))
        seen, reference = features(clock_of(drawn.times), drawn.y)
        truths = np.log(drawn.deviation / reference).clip(-12, 12), drawn.kind, drawn.correlation
        parts.append([one.astype(np.float16) for one in (seen, *truths, np.log(drawn.largest))])
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def _encoding(examples: Examples) -> tuple[Array, Array, Array, Array]:
    """The features' centre, which is their value on plain errors; the anchors; and the inputs' mean and projection."""
    seen, truth, kind = (one[:100_000].astype(np.float32) for one in examples[:3])
    logs, plain = seen[:, :-PURE] - truth[:, None], (kind == WHITE) & (np.abs(truth) < 0.1)
    quantiles = np.quantile(logs[plain], [0.15, 0.3, 0.5], axis=0)
    centre = np.append(quantiles[1], seen[:, -PURE:].mean(axis=0)).astype(np.float16).astype(np.float32)
    anchors = np.append(quantiles[2] - quantiles[0] < ANCHORED, np.zeros(PURE, bool))
    inputs = expanded(seen - centre)
    variances, directions = np.linalg.eigh(np.cov(inputs.T))
    projection = directions[:, -COMPONENTS:] / variances[-COMPONENTS:] ** WHITENING
    return (
        centre,
        anchors,
        inputs.mean(axis=0),
        (projection / (inputs @ projection).std(axis=0).mean()).astype("f"),
    )


def _first_weights(rng: np.random.Generator, anchors: int) -> dict[str, Array]:
    layers = {"first": (COMPONENTS, WIDTH, 0.5), "query": (WIDTH, QUERY, 0.5)}
    for block in range(BLOCKS):
        layers |= {f"in {block}": (WIDTH, WIDTH, 0.7), f"out {block}": (WIDTH, WIDTH, 0.2)}
    layers["heads"] = QUERY, (HEADS.max() + 1) * anchors, 0.2
    layers["last"] = WIDTH, 3 * len(KINDS) + 2 * len(LAGS) + 1, 0.05
    weights = {}
    for name, (rows, columns, gain) in layers.items():
        weights[name], weights[f"{name} bias"] = (
            rng.normal(0, gain / rows**0.5, (rows, columns)),
            np.zeros(columns),
        )
    weights["last bias"][2 * len(KINDS) : 3 * len(KINDS)] = [-0.5, 0.5, 1, 2.5, 0, 1, 2, 1]
    return weights


def train(shards: Iterator[Examples], updates: int, rng: np.random.Generator) -> dict[str, Array]:
    """The weights, in half precision as they are stored. A part of the first shard is held out, for the log."""
    from obscov.networks.backend import keras, tf

    examples = next(shards)
    centre, anchors, mean, projection = _encoding(examples)

    def encoded(some: Examples) -> list[Array]:
        parts = (
            some.features[rows.start : rows.stop] - centre for rows in blocks(range(len(some.kind)), 4096)
        )
        pairs = [(np.float16((expanded(x) - mean) @ projection), np.float16(x[:, anchors])) for x in parts]
        return [*map(np.concatenate, zip(*pairs, strict=True)), *some[1:]]

    weights = {
        name: keras.Variable(one, dtype="float32") for name, one in _first_weights(rng, anchors.sum()).items()
    }

    def loss(*batch: Any) -> Any:
        inputs, logs, truth, kind, correlation, largest = (tf.cast(one, "float32") for one in batch)
        out = forward(weights, inputs, logs, keras.ops)
        misses = (truth[:, None] - out.means) * tf.exp(-out.log_spreads)
        densities = tf.nn.log_softmax(out.logits) - misses**2 / 2 - out.log_spreads
        mixture = -tf.reduce_logsumexp(tf.where(kind[:, None] == KINDS, densities, -1e30), axis=1)
        squares = tf.reduce_sum((out.correlation - correlation[:, None]) ** 2, axis=2)
        memory = tf.reduce_sum(tf.one_hot(tf.cast(kind, "int32") - 1, 2) * tf.sqrt(squares + 1e-4), axis=1)
        return tf.reduce_mean([mixture, memory, tf.abs(out.log_largest - largest)], axis=1)

    schedule = keras.optimizers.schedules.CosineDecay(
        0.0, updates * 0.95, 0.01, warmup_target=RATE, warmup_steps=updates * 0.05
    )
    optimiser = keras.optimizers.AdamW(schedule, DECAY, beta_2=0.98, global_clipnorm=1.0)

    @tf.function
    def update(*batch: Any) -> Any:
        with tf.GradientTape() as tape:
            losses = loss(*batch)
            total = tf.reduce_sum(losses)
        optimiser.apply(tape.gradient(total, list(weights.values())), list(weights.values()))
        return losses

    optimiser.build(list(weights.values()))
    held_out, recent = len(examples.kind) // 10, []
    unseen, first = zip(*(np.split(one, [held_out]) for one in encoded(examples)), strict=True)
    learned = [first, *map(encoded, shards)]
    batches = (
        [one[rows] for one in shard]
        for shard in cycle(learned)
        for rows in np.resize(rng.permutation(len(shard[0])), (-(-len(shard[0]) // BATCH), BATCH))
    )
    for number, batch in zip(range(1, updates + 1), batches, strict=False):
        recent.append(update(*batch).numpy())
        if not np.isfinite(recent[-1]).all():
            raise FloatingPointError(f"the loss is not finite at update {number}")
        if number % max(1, updates // 20) == 0:
            log.info(
                "update %d: losses %s, and %s in validation",
                number,
                np.mean(recent[-300:], 0),
                loss(*unseen).numpy(),
            )
    stored = {name: one.numpy() for name, one in weights.items()}
    stored["first"] = np.float16(projection @ stored["first"])
    stored["first bias"] -= mean @ stored["first"]
    stored |= {"centre": centre, "anchors": anchors, "format_version": network.FORMAT_VERSION}
    return {name: np.asarray(one, np.float16) for name, one in stored.items()}
