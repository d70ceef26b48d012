"""Running the denoiser over series of any length, and averaging the products of its errors."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale, variances
from obscov.networks.backend import keras, tf
from obscov.networks.denoiser.smoothers import residuals

FARTHEST = 1e5  # standard deviations; beyond, the network's squares would overflow
BATCH_VALUES = 2**16  # that it reads in one call; more would fall out of the cache


def _batches(y: Array) -> list[Array]:
    size = max(1, BATCH_VALUES // y[0].size)
    return np.split(y, range(size, len(y), size))


def _products(x: Array, p: int) -> Array:
    """The sums (series, p, p) of x x' over the steps and the fields of x (series, ..., channel)."""
    rows = x.reshape(len(x), -1, p).astype(float)
    return rows.swapaxes(1, 2) @ rows


def mean_products(errors: Array, present: Array, p: int) -> tuple[Array, Array]:
    """Each pair's mean over the times that it shares, and their number. No variance is quite 0."""
    counts = _products(present, p)
    return _products(errors, p) / np.maximum(counts, 1) + 1e-100 * np.eye(p), counts


def _leftovers(x: Array, present: Array, guesses: Array, errors: Array) -> Array:
    """Correlations that are near 0 if the model fits, from arrays (series, piece, step, channel).

    An error is independent of the signal and of all other times. So its best guess has no mean, and shares nothing with
    the neighbouring values, with their curvature, with the next guess, or with its own value beyond its variance.
    """

    def total(a: Array, b: Array) -> Array:
        return np.einsum("sktc,sktc->sc", a, b).astype(float)

    def at(values: Array, shift: int) -> Array:
        return values[:, :, 2 + shift : values.shape[2] - 2 + shift]

    near = at(x, -1) + at(x, 1)
    surrounded = at(present, -2) & at(present, -1) & at(present, 1) & at(present, 2)
    bend = (near - at(x, -2) - at(x, 2)) * surrounded
    others, seen = (np.ones_like(near), near, bend, at(guesses, 1), at(x, 0)), at(present, 0)
    sums = np.array([total(at(guesses, 0), other) for other in others])
    sums[-1] -= total(at(errors, 0), at(errors, 0))
    sizes = np.array([total(other * seen, other) for other in others]) * total(at(guesses, 0), at(guesses, 0))
    return np.moveaxis(sums / np.sqrt(sizes + 1e-100), 0, -1)


@dataclass(frozen=True)
class Reading:
    """What the network makes of a batch of series, which come first."""

    S: Array  # (p, p), the mean products of the errors
    counts: Array  # (p, p), of those products
    spread: Array  # (p, p), the relative variance that it expects of one piece's S about the true errors'
    pieces: Array  # (p), how many pieces of equal weight would average as well
    kurtosis: Array  # (p), of the errors
    summary: Array  # (unit), the last block's mean
    leftovers: Array  # (channel, test), as `_leftovers` gives them
    errors: Array  # (step, channel), with NaN in the gaps

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, one.name) for part in parts]) for one in fields(cls)))


class Reader:
    """The model, with the mean and the standard deviation that standardise each channel."""

    def __init__(self, model: keras.Model, offset: Any, size: Any, p: int, piece: int) -> None:
        self.offset, self.size, self.p, self.piece = np.array(offset), np.array(size, np.float32), p, piece
        self.signature = [tf.TensorSpec(x.shape) for x in model.inputs]
        self._forward = tf.function(model, [self.signature], autograph=False)

    def _standardised(self, y: Array) -> Array:
        x = np.clip((y - self.offset) / self.size, -FARTHEST, FARTHEST).astype(np.float32)
        return np.where(np.isnan(x), np.float32(0), x)

    def inputs(self, y: Array) -> tuple[Array, Array]:
        present = (~np.isnan(y)).astype(np.float32)
        return residuals(self._standardised(y), present), present

    def __call__(self, y: Array) -> Reading:
        """y (series, step, channel) has NaN in its gaps. It is read in pieces of equal length."""
        return Reading.joined([self._read(batch) for batch in _batches(y)])

    def _read(self, y: Array) -> Reading:
        (series, steps, channels), p = y.shape, self.p
        pieces = -(-steps // self.piece)
        length = -(-steps // pieces)
        added = np.arange(1, pieces * length - steps + 1)  # these pieces end in a gap of one step
        y = np.insert(y, (length - 1) * added, np.nan, axis=1) if len(added) else y
        y = y.reshape(-1, length, channels)
        outputs = (self._forward(list(self.inputs(batch))) for batch in _batches(y))
        guesses, errors, spreads, summary = (
            np.concatenate(output).reshape(series, pieces, *output[0].shape[1:])
            for output in zip(*outputs, strict=True)
        )
        present = ~np.isnan(y).reshape(errors.shape)
        S, counts = mean_products(errors * self.size, present, p)

        # Each piece and field counts by its share of a channel's values.
        weights = present.sum(axis=2).reshape(series, pieces, -1, p) + 1e-9
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        shares = weights[..., None] * np.exp(spreads.reshape(*weights.shape, 2) / 2)
        of_variance, of_correlation = np.moveaxis(shares.sum(axis=(1, 2)), -1, 0)
        spread = scale(1 - np.eye(p), of_correlation) + scale(correlations(S) ** 2, of_variance)
        effective_pieces = of_variance**2 / (shares[..., 0].sum(axis=2) ** 2).sum(axis=1)
        summary = np.einsum("sk,sku->su", weights.sum(axis=(2, 3)) / p, summary)
        squares = (errors * self.size).reshape(series, -1, p).astype(float) ** 2
        kurtosis = (squares**2).sum(axis=1) / np.maximum(variances(counts), 1) / variances(S) ** 2
        leftovers = _leftovers(self._standardised(y).reshape(errors.shape), present, guesses, errors)
        errors = np.where(present, errors * self.size, np.nan).reshape(series, -1, channels)
        errors = np.delete(errors, length * added - 1, axis=1)
        return Reading(S, counts, spread, effective_pieces, kurtosis, summary, leftovers, errors)
