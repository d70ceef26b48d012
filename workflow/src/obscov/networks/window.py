"""A network that maps one window of observations to the parameters of R, as the paper's LSTM does."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale, variances
from obscov.errors import InputError
from obscov.finding import Finding
from obscov.log import Log, listed
from obscov.networks.backend import keras, tf
from obscov.networks.encoding import Targets, traits, unfamiliar_traits
from obscov.networks.recipes import BATCH
from obscov.networks.stored import UNFAMILIAR, Network
from obscov.series import Series, pair_counts, usable
from obscov.settings import LEVEL

MOST_SAMPLING = 0.7  # share of an error's variance
EVEN_STEPS = 0.15  # steps within this share of each other count as even; months differ by a tenth
# A network's answers crowd at the ends of its prior. So this share of the range, at either end, is suspect.
EDGE = 0.04
FEW_WINDOWS = 16  # up to so many cost less one by one than as a padded batch


def traced(function: Callable[..., Any], model: keras.Model, signature: Any = None) -> Callable[..., Any]:
    """A function of the model as a graph. On a CPU, XLA makes recurrent layers faster, and convolutions slower."""
    recurrent = any(isinstance(layer, keras.layers.RNN) for layer in model._flatten_layers())
    graphs = [
        tf.function(function, signature, jit_compile=xla, autograph=False) for xla in (recurrent, False)
    ]

    def run(*arguments: Any) -> Any:
        try:
            return graphs[0](*arguments)
        except tf.errors.InvalidArgumentError:  # XLA lacks one of its operations
            del graphs[:-1]
            return graphs[0](*arguments)

    return run


def _window_starts(series: Series, window: int) -> Array:
    """The first rows of windows that cover each stretch without a gap. They overlap unless they fit it exactly."""
    steps, whole = np.diff(series.clock), np.isnan(series.values).sum(axis=1) == 0
    uneven = np.abs(steps / np.median(steps) - 1) > EVEN_STEPS
    cuts = [0, *(1 + np.flatnonzero(uneven | ~whole[1:] | ~whole[:-1])), len(whole)]
    starts = [
        np.linspace(start, stop - window, -(-(stop - start) // window))
        for start, stop in pairwise(cuts)
        if stop - start >= window
    ]
    if starts:
        return np.concatenate(starts).round().astype(int)
    if len(whole) < window:
        raise InputError(f"too short: the network takes {window:,} times, but there are {len(whole):,}.")
    if whole.all():
        cause = f"the step after time {series.times[uneven.argmax()]} differs"
    else:
        row, channel = np.argwhere(np.isnan(series.values))[0]
        cause = f"{str(series.channels[channel])!r} has one at time {series.times[row]}"
    raise InputError(
        f"the network takes {window:,} even steps without gaps, and no stretch is that long: {cause}. "
        "Use another --method."
    )


class WindowNetwork(Network):
    def __init__(self, model: keras.Model, record: dict[str, Any]) -> None:
        super().__init__(model, record)
        self.window, self.channels = model.input_shape[1:]
        self.targets = Targets.from_record(self.family, record)
        self._forward = traced(partial(model, training=False), model, [tf.TensorSpec(model.input_shape)])

    def outputs(self, y: Array) -> Array:
        """The last layer's outputs. Batches are padded, as XLA would compile each new size anew."""
        if len(y) > BATCH:
            return np.concatenate(
                [self.outputs(y[start : start + BATCH]) for start in range(0, len(y), BATCH)]
            )
        padded = y if len(y) in (1, BATCH) else np.resize(y, (BATCH, *y.shape[1:]))
        return self._forward(padded.astype(np.float32, copy=False)).numpy()[: len(y)]

    def estimate(self, y: Array) -> tuple[Array, Array, Array]:
        return self.family.project(self.targets.decode(self.outputs(y)))

    def interval(self, R: Array, level: float = LEVEL, windows: float = 1) -> tuple[Array, Array]:
        """Bounds on each entry of R (..., p, p), from the validation errors relative to the predicted deviations.

        In a mean over several `windows` their sampling error shrinks. The rest may be the same in all, so it stays.
        """
        validation = self.record["validation"]
        true, predicted = (self.family.matrix(np.array(validation[key])) for key in ("true", "predicted"))
        errors = scale(true - predicted, variances(predicted) ** -0.5)
        low, high = np.quantile(errors, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
        sampling = np.mean(1 + correlations(true) ** 2, axis=0) / (self.window * self.fields)
        # Near the floor it would seem that all is sampling error, yet a network also leans toward its prior.
        share = np.minimum(sampling / np.maximum(errors.var(axis=0), 1e-300), MOST_SAMPLING)
        deviations, shrunk = np.sqrt(variances(R)), np.sqrt(1 - share * (1 - 1 / windows))
        low, high = shrunk * low, shrunk * high
        return R + scale(np.minimum(low, 0), deviations), R + scale(np.maximum(high, 0), deviations)

    def unfamiliar(self, y: Array) -> list[str]:
        """The ways in which y (window, channel) lies outside the training series."""
        values = traits(y[None].astype(float), self.model.get_layer("filter").degree)[0]
        return unfamiliar_traits(values, *np.array(self.record["trait_range"]))

    def examine(self, series: Series, log: Log) -> Finding:
        """The mean over the windows that are like the training's, or over all if fewer than a tenth are."""
        series = usable(series, log)
        self.check_channels(series, log)
        rows = _window_starts(series, self.window)[:, None] + np.arange(self.window)
        oddities = [self.unfamiliar(values) for values in series.values[rows]]
        familiar = np.array([not sentences for sentences in oddities])
        trusted = familiar[0] or familiar.mean() >= 0.1
        rows = rows[familiar] if trusted else rows
        y = series.values[rows]
        outputs = [self.outputs(batch) for batch in (y[:, None] if len(y) <= FEW_WINDOWS else [y])]
        _, each, repaired = self.family.project(self.targets.decode(np.concatenate(outputs)))
        R, used = each.mean(axis=0), np.unique(rows)
        low, high = self.interval(R, LEVEL, len(used) / self.window)
        log.notes.append(
            f"Averaged {len(y)} window{'s' * (len(y) > 1)} of {self.window:,} times. The intervals come "
            "from the network's errors on its validation series."
        )
        if len(used) < len(series.times):
            log.warnings.append(
                f"Only {len(used):,} of {len(series.times):,} times were used. The others lie near gaps or uneven "
                "steps, or are unlike the series that the network was trained on."
            )
        if not trusted:
            log.warnings += [f"{UNFAMILIAR} {sentence}" for sentence in oddities[0]]
        least, most = (self.family.unit * end for end in self.family.variance)
        outside = (variances(R) > most - EDGE * (most - least)) | (variances(R) < least * (1 + EDGE))
        if outside.any():
            log.warnings.append(
                f"The variance of {listed(series.channels[np.tile(outside, self.fields)])} lies at or beyond the end "
                f"of the range that the network was trained on ({least:g} to {most:g}). It may be further out: "
                "train on a wider one."
            )
        if repaired.any():
            log.warnings.append("Repair: the network's output was not positive definite, and was made so.")
        R, low, high = (np.kron(np.eye(self.fields), matrix) for matrix in (R, low, high))
        return Finding(R, low, high, count=pair_counts(series.values[used]), used=series)
