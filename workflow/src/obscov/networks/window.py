"""A network that maps one window of observations to the parameters of R: the paper's LSTM, or a user's own model."""

import math
import random
import tempfile
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale, variances
from obscov.errors import InputError, Log
from obscov.finding import Finding
from obscov.networks.backend import keras, tf
from obscov.networks.recipes import BATCH
from obscov.networks.stored import UNFAMILIAR, Network, Record
from obscov.series import Series, pair_counts, usable
from obscov.settings import LEVEL
from obscov.userfile import UserFile

TRAITS = ("mean", "standard deviation", "scatter around the trend", "lag-1 correlation of the scatter")
MARGIN = 0.15  # a trait is unfamiliar when it lies outside the training's range by this share of the range
EDGE = 0.04  # a network's answers crowd at the ends of its prior, so this share of the range is suspect
MOST_SAMPLING = 0.7  # share of an error's variance
EVEN_STEPS = 0.15  # steps within this share of each other count as even; months differ by a tenth
FEW_WINDOWS = 16  # up to so many cost less one by one than as a padded batch


@lru_cache(maxsize=4)
def polynomial_basis(steps: int, degree: int) -> Array:
    """Orthonormal polynomials (step, degree + 1), built by a recurrence that stays stable at high degree."""
    time = np.linspace(-1, 1, steps)
    basis, column = np.empty((steps, degree + 1)), np.ones(steps)
    for k in range(degree + 1):
        for _ in range(2):
            column = column - basis[:, :k] @ (basis[:, :k].T @ column)
        basis[:, k] = column / np.linalg.norm(column)
        column = time * basis[:, k]
    return basis


def traits(y: Array, degree: int = 0) -> Array:
    """The TRAITS (series, trait, channel) of y (series, step, channel), whose trend is a polynomial of this degree."""
    basis = polynomial_basis(y.shape[1], max(degree, 0))
    scatter = y - basis @ (basis.T @ y)
    power = np.einsum("stc,stc->sc", scatter, scatter)
    lagged = np.einsum("stc,stc->sc", scatter[:, 1:], scatter[:, :-1]) / np.where(power > 0, power, 1)
    return np.stack([y.mean(axis=1), y.std(axis=1), np.sqrt(power / y.shape[1]), lagged], axis=1)


@keras.saving.register_keras_serializable("obscov")
class InputFilter(keras.layers.Layer):
    """Subtracts `offset` and divides by `scale`. Some stored networks also remove a polynomial in time."""

    def __init__(self, offset: list[float], scale: list[float], degree: int = -1, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.offset, self.scale, self.degree = tuple(offset), tuple(scale), degree

    def call(self, y: Any) -> Any:
        y = (y - np.array(self.offset, np.float32)) / np.array(self.scale, np.float32)
        if self.degree < 0:
            return y
        basis = polynomial_basis(y.shape[1], self.degree).astype(np.float32)
        return y - keras.ops.einsum("tk,skc->stc", basis, keras.ops.einsum("tk,stc->skc", basis, y))


def window_model(window: int, scaling: dict[str, Any], layers: Callable[[Any], Any]) -> keras.Model:
    """The model in which `layers` maps the observations to the targets, after an `InputFilter` of this config."""
    y = keras.Input((window, len(scaling["offset"])), name="observations")
    return keras.Model(y, Record(name="record")(layers(InputFilter.from_config(scaling)(y))))


def own_layers(x: Any, file: UserFile, outputs: int, seed: int = 0) -> Any:
    """Build the model that the function `build` of a user's file returns, and apply it to x (batch, time, channel)."""
    build, channels = file.function("build", "build(channels, outputs)"), x.shape[2]
    # A layer that is given no seed draws one from the global generators, which are the caller's.
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    keras.utils.set_random_seed(seed)
    try:
        with file.running(f"build({channels}, {outputs})"):
            model = build(channels, outputs)
        if not isinstance(model, keras.Layer):
            raise file.returned("build", f"{model!r:.40}, which is no Keras model.")
        with file.running(f"running its model on shape {tuple(x.shape)}"):
            y = model(x)
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
    shape = getattr(y, "shape", "several outputs")
    if shape != (None, outputs):
        raise file.returned("build", f"a model that gives {shape}, but R takes shape (None, {outputs}).")
    if not model.trainable_weights:
        raise file.returned("build", "a model without weights to train.")
    return y


def rehearse(architecture: str, window: int, channels: int, outputs: int) -> None:
    """Build a user's model, run it on noise, and store it."""
    file, x = UserFile(Path(architecture)), keras.Input((window, channels))
    model = keras.Model(x, own_layers(x, file, outputs))
    with file.running("running its model"):
        y = model(np.random.default_rng(0).standard_normal((2, window, channels), np.float32), training=True)
    if not np.isfinite(y).all():
        raise file.returned("build", "a model that gives NaN or infinity on standard normal input.")
    with file.running("storing its model"), tempfile.TemporaryDirectory() as folder:
        model.save(Path(folder, "network.keras"))


def traced(function: Callable[..., Any], model: keras.Model, signature: Any = None) -> Callable[..., Any]:
    """A function of the model as a graph. On a CPU, XLA makes recurrent layers faster, and convolutions slower."""
    recurrent = any(isinstance(layer, keras.layers.RNN) for layer in model._flatten_layers())
    graph = partial(tf.function, function, signature, autograph=False)
    graphs = [graph(jit_compile=recurrent), graph(jit_compile=False)]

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
        np.linspace(start, stop - window, math.ceil((stop - start) / window))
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
        cause = f"{series.names(channel)} has one at time {series.times[row]}"
    raise InputError(f"no stretch has {window:,} even steps without gaps: {cause}. Use another --method.")


class WindowNetwork(Network):
    """The last layer gives the targets: the parameters of R, or the roots of some, less `mean` and over `spread`."""

    def __init__(self, model: keras.Model, record: dict[str, Any]) -> None:
        super().__init__(model, record)
        self.window = model.input_shape[1]
        self._forward = traced(partial(model, training=False), model, [tf.TensorSpec(model.input_shape)])
        is_variance, largest = self.family.is_variance, self.family.variance[1]
        targets = record.get("standardised", {"mean": 0, "spread": largest * self.family.unit})
        if record["targets"] == "parameters":  # as in the paper
            targets["spread"] = np.where(is_variance, largest, record["training"].get("divisor", 1))
        self.mean, self.spread = np.array(targets["mean"]), np.array(targets["spread"])
        self.rooted = is_variance & targets.get("roots", False)

    def encode(self, parameters: Array) -> Array:
        return (np.where(self.rooted, np.sqrt(np.abs(parameters)), parameters) - self.mean) / self.spread

    def decode(self, outputs: Array) -> Array:
        values = outputs.astype(float) * self.spread + self.mean
        if self.record["targets"] == "moments":  # some stored networks put out entries of R
            return self.family.from_moments(values)
        return np.where(self.rooted, values * np.abs(values), values)

    def outputs(self, y: Array, few: int = 1) -> Array:
        """The last layer's outputs. A `few` go singly, and more in padded batches, as XLA compiles each size anew."""
        size = 1 if len(y) <= few else BATCH
        batches = np.resize(y.astype(np.float32, copy=False), (math.ceil(len(y) / size), size, *y.shape[1:]))
        return np.concatenate([self._forward(batch) for batch in batches])[: len(y)]

    def estimate(self, y: Array) -> tuple[Array, Array, Array]:
        return self.family.project(self.decode(self.outputs(y)))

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
        low, high = shrunk * np.minimum(low, 0), shrunk * np.maximum(high, 0)
        return R + scale(low, deviations), R + scale(high, deviations)

    def unfamiliar(self, y: Array) -> list[str]:
        """A sentence on each trait of y (window, channel) that lies outside the training's range."""
        values = traits(y[None].astype(float), self.model.get_layer("filter").degree)[0]
        low, high = np.array(self.record["trait_range"])
        least, most = low - MARGIN * (high - low), high + MARGIN * (high - low)
        least[1:3] = low[1:3] / 2  # spreads are positive, so they are compared by ratio
        excess = np.maximum(least - values, values - most)
        return [
            f"the {TRAITS[k]} of channel number {c + 1} is {values[k, c]:.3g}, but was {low[k, c]:.3g} to "
            f"{high[k, c]:.3g} in training (channels outside: {(excess[k] > 0).sum()})"
            for k, c in enumerate(excess.argmax(axis=1))
            if excess[k, c] > 0
        ]

    def examine(
        self, series: Series, log: Log, independent: bool = False, keep_spikes: bool = False
    ) -> Finding:
        """The mean over the windows that are like the training's, or over all if fewer than a tenth are."""
        series = usable(series, log)
        self.check_channels(series, log)
        rows = _window_starts(series, self.window)[:, None] + np.arange(self.window)
        oddities = [self.unfamiliar(values) for values in series.values[rows]]
        familiar = np.array([not sentences for sentences in oddities])
        if familiar[0] or familiar.mean() >= 0.1:
            rows = rows[familiar]
        else:
            log.doubt(None, f"{UNFAMILIAR} {'; '.join(oddities[0])}.", believed=False)
        _, each, repaired = self.family.project(self.decode(self.outputs(series.values[rows], FEW_WINDOWS)))
        R, used = each.mean(axis=0), np.unique(rows)
        low, high = self.interval(R, LEVEL, len(used) / self.window)
        log.notes.append(f"Averaged {len(rows)} window{'s' * (len(rows) > 1)} of {self.window:,} times.")
        if len(used) < len(series.times):
            log.notes[-1] += (
                f" Only {len(used):,} of {len(series.times):,} times were used. The others lie near gaps or uneven "
                "steps, or are unlike the series that the network was trained on."
            )
        if repaired.any():
            log.notes.append("Repair: the network's output was not positive definite, and was made so.")
        R, low, high = (np.kron(np.eye(self.fields), matrix) for matrix in (R, low, high))
        least, most = self.ranges
        outside = (variances(R) > most - EDGE * (most - least)) | (variances(R) < least * (1 + EDGE))
        self.warn_of_range(outside, series, log)
        return Finding(R, low, high, count=pair_counts(series.values[used]), used=series)
