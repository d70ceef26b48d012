"""The layers, which run in NumPy and learn in TensorFlow, and the file of their weights."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.networks.pretrained.features import PURE

WEIGHTS, FORMAT_VERSION = Path(__file__).with_name("weights.npz"), 1
# Errors are independent, persist for up to about ten readings, or last longer, which only a user can know.
WHITE, PERSISTENT, LASTING = range(3)
# The kind of errors that each Gaussian of the mixture stands for, and the weighted mean that it starts from.
KINDS = np.array([WHITE, WHITE, WHITE, WHITE, PERSISTENT, PERSISTENT, PERSISTENT, LASTING])
HEADS = np.array([0, 0, 1, 1, 2, 2, 1, 2])
LAGS = np.array([1, 2, 3, 4, 6, 8, 11, 16, 23, 32])
BLOCKS = 3
FINE = 0.2  # differences of logarithms are resolved linearly up to this, and compressed beyond


class Output(NamedTuple):
    """Each field has the series first. The mixture is of the log of the deviation over the reference."""

    logits: Any  # (component)
    means: Any
    log_spreads: Any
    correlation: Any  # (kind - 1, lag), of errors that are not white
    log_largest: Any  # of the largest error that is no spike, over the deviation


def expanded(centred: Array) -> Array:
    """The features beside the differences between neighbours, which are the slopes of the spectra."""
    logs = centred[:, :-PURE]
    return np.hstack([np.arcsinh(logs / FINE), np.arcsinh(np.diff(logs) / FINE), 10 * centred[:, -PURE:]])


def forward(weights: Mapping[str, Any], inputs: Any, logs: Any, xp: Any = np) -> Output:
    """Apply the layers to the `inputs`, with the functions of `xp`. The means are weighted means of the `logs`."""

    def dense(name: str, x: Any) -> Any:
        return xp.matmul(x, weights[name]) + weights[f"{name} bias"]

    def active(x: Any) -> Any:
        return x * (1 + xp.tanh(x))

    state = dense("first", inputs)
    for block in range(BLOCKS):
        state = state + dense(f"out {block}", active(dense(f"in {block}", state)))
    state = active(state)
    scores = xp.reshape(dense("heads", dense("query", state)), (-1, HEADS.max() + 1, logs.shape[1]))
    shares = xp.exp(scores - xp.max(scores, axis=2, keepdims=True))
    heads = xp.sum(shares * logs[:, None], axis=2) / xp.sum(shares, axis=2)
    ends = [len(KINDS), 2 * len(KINDS), 3 * len(KINDS), 3 * len(KINDS) + 2 * len(LAGS)]
    logits, shifts, spreads, correlation, largest = xp.split(dense("last", state), ends, axis=1)
    means = xp.take(heads, HEADS, axis=1) + shifts / 10
    spreads = 4 * xp.tanh(spreads / 4) - 2  # unbounded, that of a component with no weight would overflow
    return Output(logits, means, spreads, xp.reshape(correlation, (-1, 2, len(LAGS))) / 4, largest[:, 0])


@cache
def load(path: Path = WEIGHTS) -> dict[str, Array]:
    with np.load(path) as stored:
        if stored["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path}: these weights are of format {stored['format_version']}, not {FORMAT_VERSION}."
            )
        return {name: stored[name].astype(np.float32) for name in stored.files}


def apply(weights: Mapping[str, Array], features: Array) -> Output:
    centred = features - weights["centre"]
    return forward(weights, expanded(centred), centred[:, weights["anchors"] > 0])
