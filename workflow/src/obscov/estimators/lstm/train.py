"""From simulated series to a trained network."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from obscov.arrays import Array, blocks
from obscov.errors import InputError
from obscov.estimators.lstm import accumulators, curriculum, inputs, layers, ridge
from obscov.estimators.lstm.adam import Checkpoint, run_adam
from obscov.estimators.lstm.backend import keras
from obscov.estimators.lstm.lessons import Lessons
from obscov.estimators.lstm.network import BATCH, Network, compiled
from obscov.estimators.lstm.recipe import Training
from obscov.estimators.lstm.source import Source
from obscov.estimators.lstm.targets import Standardised, Targets, equal_groups
from obscov.progress import progress

log = logging.getLogger(__name__)

# Caps that keep the cost and the memory of the steps around Adam independent of the size of the training set.
SURVEY_SERIES = 256  # choose the filter, and show what ordinary input looks like
RIDGE_SERIES = 8192
RECORDED_SERIES = 512  # validation errors that the file keeps
PRIOR_QUANTILES = 200_000  # fine enough to show the variances near zero

Report = Callable[[float], None] | None


@dataclass(frozen=True)
class History:
    losses: Array  # (epoch, [training, validation]); epoch 0 is before Adam
    batches: int  # in an epoch
    prior_loss: float  # of always answering the prior's mean
    updates: Array | None = None  # (epoch), so far
    windows: Array | None = None  # (epoch), of the last update
    cpu_seconds: Array | None = None  # (epoch), so far, over all resumptions
    rmse: Array | None = None  # (epoch, group of parameters), on the series that choose the epoch


class Trainer:
    """Streams every series from its seed, so memory does not grow with their number."""

    def __init__(
        self, train: Source, validation: Source, window: int, training: Training, tuning: int | None = None
    ) -> None:
        """The first `tuning` validation series make the choices; by default, all."""
        self._clock = time.process_time()
        self.train, self.validation, self.window, self.training = train, validation, window, training
        self.tuning = range(len(validation))[:tuning]
        self.targets = Targets(train.family, training.targets == "moments", training.divisor)
        self.ridge_series = range(min(len(train), RIDGE_SERIES))
        self.rng = train.seeds.stream("network", training.seed)
        self._learned = training.recipe == "default"
        degree, offset, scale, self.trait_range = self._survey()
        self._transform: Targets | Standardised = self.targets
        if self._learned:
            self.lessons = Lessons(train, window, training, offset, scale)
            self._transform, self._prior = self.lessons.targets, self.lessons.prior
            self.loss_weights = equal_groups(train.family, self._prior)
        else:
            self._prior = train.true_parameters(self.ridge_series)
            self.loss_weights = self.targets.loss_weights(self._prior)
        self._rmse = np.full(len(train.family.group_names), np.nan)
        outputs, seed = len(train.family.groups), int(self.rng.integers(2**30))
        self.model = layers.build(window, degree, offset, scale, training.units, outputs, seed)
        self.dense = self.model.get_layer("dense")
        self._hidden = compiled(keras.Model(self.model.input, self.dense.input))
        self._batches = list(blocks(range(len(train)), training.batch_size))[
            : max(1, len(train) // training.batch_size)
        ]

    def _survey(self) -> tuple[int, Array, Array, Array]:
        """The input filter's degree, offset and scale, and the range of the series' traits."""
        twin, choice = self.train, "scale" if self._learned else self.training.filter
        series = range(min(len(twin), SURVEY_SERIES))
        degree = choice if isinstance(choice, int) else -1
        if choice == "auto":
            prior = twin.family.unit * np.linspace(*twin.family.variance, PRIOR_QUANTILES + 1)[1:]
            degree = inputs.choose_degree(twin.signal(series, self.window), prior)
            log.info("the input filter removes polynomials up to degree %d", degree)
        found = np.concatenate(
            [inputs.traits(twin.observations(b, self.window), degree) for b in blocks(series, 16)]
        )
        mean, spread, scatter = found[:, 0], found[:, 1], found[:, 2]
        offset = mean.mean(axis=0)
        scale = np.sqrt((scatter**2 if degree >= 0 else spread**2 + (mean - offset) ** 2).mean(axis=0))
        if self._learned:
            scale = np.full_like(scale, self.training.curriculum.input_scale * np.sqrt(np.mean(scale**2)))
        if choice == "none":
            offset, scale = np.zeros_like(offset), np.ones_like(scale)
        return degree, offset, scale, np.array([found.min(axis=0), found.max(axis=0)])

    def hidden(self, twin: Source, series: range) -> Array:
        batches = progress(blocks(series, BATCH), len(series), f"{twin.split} series")
        return np.concatenate([self._hidden(twin.observations(batch, self.window)) for batch in batches])

    def _predicted(self, hidden: Array, kernel: Array, bias: Array) -> Array:
        outputs = hidden @ kernel.astype(np.float32) + bias.astype(np.float32)
        if not np.isfinite(outputs).all():
            raise InputError("the network's output is not finite. Lower training.learning_rate.")
        chunks = np.array_split(outputs, len(outputs) // 256 + 1)
        return np.concatenate(
            [self.train.family.project(self._transform.decode(chunk))[0] for chunk in chunks]
        )

    def _loss(self, hidden: Array, kernel: Array, bias: Array) -> float:
        errors = self._predicted(hidden, kernel, bias) - self.validation.true_parameters(range(len(hidden)))
        self._rmse = np.sqrt(self.train.family.pooled(errors**2).mean(axis=0))
        return float(np.mean(errors**2 @ self.loss_weights))

    def _notes(self, history: list[Array]) -> list[float]:
        """What follows the losses in an epoch's row: the CPU time so far, and the errors of the last validation."""
        before, self._clock = self._clock, time.process_time()
        return [(history[-1][2] if history else 0) + self._clock - before, *self._rmse]

    def validate(self) -> float:
        return self._loss(self.hidden(self.validation, self.tuning), *self.dense.get_weights())

    def start(self) -> tuple[list[Array], float]:
        """Set the weights from which Adam starts."""
        training, lstm = self.training, self.model.get_layer("lstm")
        sizes = [np.ones(())] * 5
        if training.initialisation == "accumulators":
            weights = lstm.get_weights()
            sizes[:3] = accumulators.initialise(weights, self.train.family, self.window, training, self.rng)
            lstm.set_weights(weights)
        if not training.ridge:
            return sizes, self.validate()
        hidden = self.hidden(self.train, self.ridge_series)
        held_out = self.hidden(self.validation, self.tuning)
        fits = list(ridge.dense_layers(hidden, self._prior, self.targets))
        losses = [self._loss(held_out, *fit) for fit in fits]
        log.info("validation losses of the ridge fits: %s", ", ".join(f"{loss:.4g}" for loss in losses))
        kernel, bias = fits[int(np.argmin(losses))]
        self.dense.set_weights([kernel, bias])
        spread = (hidden @ kernel).std(axis=0)
        sizes[3:] = [spread / (hidden.std(axis=0)[:, None] + 1e-6) / training.units, spread / 10]
        return sizes, self._loss(held_out, kernel, bias)

    def batch(self, number: int) -> tuple[Array, Array]:
        """The series are independent, so batches keep their members, and only their order is shuffled."""
        sweep, position = divmod(number, len(self._batches))
        order = self.train.seeds.stream(f"batches {self.training.seed}", sweep).permutation(
            len(self._batches)
        )
        series = self._batches[order[position]]
        return self.train.observations(series, self.window), self.train.true_parameters(series)

    def _adam(
        self, batches: int, checkpoint: Checkpoint | None, report: Report
    ) -> tuple[Array, Array, Array]:
        """Each epoch's row, the updates up to it, and the window of its last update."""
        if self._learned:
            plan = curriculum.Timetable(self.training, self.window, batches)
            rows = curriculum.learn(
                self.model, plan, self.lessons, self.validate, self._notes, checkpoint, report
            )
            updates = np.array(plan.epoch_ends[: len(rows)])
            return rows, updates, np.array([plan.lesson(max(done - 1, 0)).window for done in updates])
        loss = partial(self.targets.loss, weights=self.loss_weights)
        rows = run_adam(
            self.model,
            self.training,
            self.start,
            self.batch,
            loss,
            batches,
            self.validate,
            checkpoint,
            self._notes,
        )
        return rows, batches * np.arange(len(rows)), np.full(len(rows), self.window)

    def run(self, checkpoint: Checkpoint | None = None, report: Report = None) -> tuple[Network, History]:
        """The recipe `default` gives `report` the share of the work that is done, after each update."""
        batches = self.training.batches or len(self._batches)
        rows, updates, windows = self._adam(batches, checkpoint, report)
        series = range(min(len(self.validation), RECORDED_SERIES))
        predicted = self._predicted(self.hidden(self.validation, series), *self.dense.get_weights())
        record = {
            "family": self.train.family.model_dump(mode="json"),
            **({"standardised": self.lessons.targets.record()} if self._learned else {}),
            "targets": "standardised" if self._learned else self.training.targets,
            "training": self.training.model_dump(mode="json"),
            "trait_range": self.trait_range.tolist(),
            "validation": {
                "true": self.validation.true_parameters(series).tolist(),
                "predicted": predicted.tolist(),
            },
        }
        prior_loss = float(self._prior.var(axis=0) @ self.loss_weights)
        history = History(rows[:, :2], batches, prior_loss, updates, windows, rows[:, 2], rows[:, 3:])
        return Network(self.model, record), history
