"""How the denoiser learns from random weights. One recipe serves every system."""

from collections.abc import Callable
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.networks.backend import keras, tf
from obscov.networks.denoiser.calibration import Calibration
from obscov.networks.denoiser.layers import denoiser
from obscov.networks.denoiser.loss import losses, memory_loss
from obscov.networks.denoiser.network import Denoiser
from obscov.networks.denoiser.reading import Reader
from obscov.networks.denoiser.simulator import Simulator
from obscov.networks.loop import Learner
from obscov.networks.recipes import DENOISER, PIECE
from obscov.networks.stored import check_of
from obscov.networks.task import Task, equal_groups

LENGTHS = (0.15, 0.3, 0.6, 1, 1)  # of an update's series, in pieces
MOST_VALUES = 20_000  # in an update, for each series of `batch_size`
WARM_UP, FALL = 60, 0.7  # the rate rises for so many updates, and falls to 0 over this share of all
COVARIANCE_WEIGHTS = (0.02, 0.1)  # of the covariance's loss, at the start and at the end
USUAL_UPDATES = 1000  # a shorter training is also calibrated on fewer series


def _compiled_update(task: Task, model: keras.Model, optimiser: Any, reader: Reader) -> Callable[..., Any]:
    """One update as a graph for series of any length. It returns the loss of the errors at each step."""
    weights, p = model.trainable_weights, task.family.p
    # The loss is in units that the fields share, so that no unit of the user's over- or underflows.
    unit = reader.size.reshape(-1, p).mean(axis=0)
    units = np.resize(unit, task.train.channels)
    relative = reader.size / units

    def update(views: Any, present: Any, errors: Any, whitening: Any, covariance_weight: Any) -> Any:
        with tf.GradientTape() as tape:
            guess, whole, *others = model([views, present])
            outputs = [guess * relative, whole * relative, *others]
            of_steps, of_covariance = losses(
                outputs, errors / units, present, whitening * unit if task.family.is_correlated else None
            )
            if task.training.correlated:
                of_covariance += memory_loss(outputs[1], errors / units)
            loss = of_steps + covariance_weight * of_covariance
        optimiser.apply(tape.gradient(loss, weights, unconnected_gradients="zero"), weights)
        return of_steps

    signature = [*reader.signature, reader.signature[1], tf.TensorSpec((None, p, p)), tf.TensorSpec(())]
    return tf.function(update, signature, autograph=False)


def _record(task: Task, reader: Reader, signals: Array, predicted: Array) -> dict[str, Any]:
    """All that the trained network needs beside its weights."""
    simulator = Simulator(task.validation, task.window, task.training)
    rng, share = task.validation.seeds.stream("calibration"), min(task.even_epochs[-1] / USUAL_UPDATES, 1)
    return {
        "architecture": DENOISER,
        "family": task.family.model_dump(mode="json"),
        "training": task.training.model_dump(mode="json"),
        "ranges": task.family.ranges.tolist(),
        "piece": reader.piece,
        "offset": reader.offset.tolist(),
        "size": reader.size.tolist(),
        "signal_range": [signals.min(axis=(0, 1)).tolist(), signals.max(axis=(0, 1)).tolist()],
        "calibration": Calibration.measured(reader, task.family, simulator, rng, share).record(),
        "check": check_of(task.family, predicted, task.validation.true_parameters(task.tuning)),
    }


def learner(task: Task) -> Learner:
    """The task's window is the length of the simulated signals, which the denoiser reads in pieces."""
    training, family, channels = task.training, task.family, task.train.channels
    simulator, piece = Simulator(task.train, task.window, training), min(task.window, PIECE)
    # Up to twice the units, as there are more channels to mix.
    model = denoiser(channels, round(training.units * np.clip(channels / 5, 1, 4) ** 0.5), task.weight_seed)
    signals, usual_variances = simulator.signals, np.median(variances(simulator.R), axis=0)
    size = np.sqrt(signals.var(axis=(0, 1), dtype=float) + np.resize(usual_variances, channels))
    reader = Reader(model, signals.mean(axis=(0, 1), dtype=float), size, family.p, piece)
    # Muon reaches in half the updates what Adam does. It leaves narrow matrices and vectors to Adam.
    optimiser = keras.optimizers.Muon(
        0.0,
        adam_beta_2=0.99,
        weight_decay=0,
        adam_weight_decay=0,
        global_clipnorm=1,
        momentum=0.9,
        ns_steps=3,
        exclude_layers=["small_", "labels"],
    )
    optimiser.build(model.trainable_weights)
    update, weights = _compiled_update(task, model, optimiser, reader), equal_groups(family, simulator.prior)

    def batch(number: int) -> tuple[Array, ...]:
        rng = task.stream("lesson", number)
        steps = max(round(rng.choice(LENGTHS) * piece), min(piece, 24))
        times = training.batch_size * min(PIECE, MOST_VALUES // channels)
        drawn = simulator.draw(rng, max(2, round(times / steps)), steps)
        return *reader.inputs(drawn.y), drawn.errors, drawn.whitening

    def step(number: int, *arrays: Array) -> Any:
        done = number / (training.epochs * task.batches)
        warmth, fall = min(1, (number + 1) / WARM_UP), min(1, (1 - done) / FALL)
        optimiser.learning_rate = training.learning_rate * warmth * fall
        return update(*arrays, np.float32(np.interp(done, (0, 1), COVARIANCE_WEIGHTS)))

    def predicted() -> Array:
        return task.predicted(lambda y: family.fitted(reader(y).S)[0], piece, task.tuning)

    return Learner(
        model,
        variables=[*model.trainable_weights, *optimiser.variables],
        epoch_ends=task.even_epochs,
        batch=batch,
        step=step,
        validate=lambda _: task.scores(predicted(), weights),
        finish=lambda: Denoiser(model, _record(task, reader, signals, predicted())),
        window_at=lambda _: piece,
        prior_loss=float(simulator.prior.var(axis=0) @ weights),
        keeps_last=True,  # near the floor, the validation loss tells the epochs apart by chance alone
    )
