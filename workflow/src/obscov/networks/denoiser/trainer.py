"""Training the denoiser from random weights. One recipe serves every system."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from obscov.arrays import blocks
from obscov.covariance.repair import variances
from obscov.networks.backend import keras, tf
from obscov.networks.denoiser.calibration import Calibration
from obscov.networks.denoiser.layers import denoiser
from obscov.networks.denoiser.loss import losses, memory_loss
from obscov.networks.denoiser.network import Denoiser
from obscov.networks.denoiser.reading import PIECE, Reader
from obscov.networks.denoiser.simulator import Simulator
from obscov.networks.epochs import Epochs
from obscov.networks.stored import check_of
from obscov.networks.targets import equal_groups

LENGTHS = (0.15, 0.3, 0.6, 1, 1)  # of an update's series, in pieces
MOST_VALUES = 20_000  # in an update, for each series of `batch_size`
WARM_UP, FALL = 60, 0.7  # the rate rises for so many updates, and falls to 0 over this share of all
OVERALL = (0.02, 0.1)  # the weight of the covariance's loss, at the start and at the end
USUAL_UPDATES = 1000  # a shorter training is also calibrated on fewer series


class DenoiserTrainer(Epochs[Denoiser]):
    """`window` is the length of the simulated signals, which it reads in pieces."""

    def _build(self) -> None:
        family, channels = self.train.family, self.train.channels
        self.simulator, self._signal_steps = Simulator(self.train, self.window, self.training), self.window
        self.window, self.prior = min(self.window, PIECE), self.simulator.prior
        self.loss_weights = equal_groups(family, self.prior)
        self.epoch_ends = [epoch * self.batches for epoch in range(self.training.epochs + 1)]
        # Up to twice the units, as there are more channels to mix.
        units = round(self.training.units * np.clip(channels / 5, 1, 4) ** 0.5)
        self.model = denoiser(channels, units, int(self.rng.integers(2**30)))
        signals, errors = self.simulator.signals, np.median(variances(self.simulator.R), axis=0)
        size = np.sqrt(signals.var(axis=(0, 1), dtype=float) + np.resize(errors, channels))
        self.read = Reader(self.model, signals.mean(axis=(0, 1), dtype=float), size, family.p, self.window)

    def _begin(self) -> Sequence[Any]:
        weights, p = self.model.trainable_weights, self.train.family.p
        correlated = self.train.family.is_correlated
        # Muon reaches in half the updates what Adam does. It leaves narrow matrices and vectors to Adam.
        self._optimiser = keras.optimizers.Muon(
            0.0,
            adam_beta_2=0.99,
            weight_decay=0,
            adam_weight_decay=0,
            global_clipnorm=1,
            momentum=0.9,
            ns_steps=3,
            exclude_layers=["small_", "labels"],
        )
        self._optimiser.build(weights)
        # The loss is in units that the fields share, so that no unit of the user's over- or underflows.
        unit = self.read.size.reshape(-1, p).mean(axis=0)
        each = np.resize(unit, self.train.channels)
        relative = self.read.size / each

        def step(views: Any, present: Any, errors: Any, whitening: Any, weight: Any) -> Any:
            with tf.GradientTape() as tape:
                guess, whole, *others = self.model([views, present])
                outputs = [guess * relative, whole * relative, *others]
                each_step, overall = losses(
                    outputs, errors / each, present, whitening * unit if correlated else None
                )
                if self.training.correlated:
                    overall += memory_loss(outputs[1], errors / each)
                loss = each_step + weight * overall
            self._optimiser.apply(tape.gradient(loss, weights, unconnected_gradients="zero"), weights)
            return each_step

        more = [self.read.signature[1], tf.TensorSpec((None, p, p)), tf.TensorSpec(())]
        self._step = tf.function(step, [*self.read.signature, *more], autograph=False)
        return [*weights, *self._optimiser.variables]

    def _update(self, number: int) -> float:
        training, done = self.training, number / self.epoch_ends[-1]
        rng = self.train.seeds.stream(f"{self.train.split} lesson {training.seed}", number)
        steps = max(round(rng.choice(LENGTHS) * self.window), min(self.window, 24))
        times = training.batch_size * min(PIECE, MOST_VALUES // self.train.channels)
        batch = self.simulator.draw(rng, max(2, round(times / steps)), steps)
        rate = training.learning_rate * min(1, (number + 1) / WARM_UP) * min(1, (1 - done) / FALL)
        self._optimiser.learning_rate = rate
        weight = np.float32(np.interp(done, (0, 1), OVERALL))
        return float(self._step(*self.read.inputs(batch.y), batch.errors, batch.whitening, weight))

    def _kept(self, rows: Any) -> int:
        """The last. Near the floor, the validation loss tells the epochs apart by chance alone."""
        return len(rows) - 1

    def validate(self) -> float:
        family, source = self.train.family, self.validation
        read = (self.read(source.observations(some, self.window)) for some in blocks(self.tuning, 64))
        self._predicted = np.concatenate([family.fitted(reading.S)[0] for reading in read])
        return self._score(self._predicted - source.true_parameters(self.tuning))

    def _finish(self) -> Denoiser:
        family, signals = self.train.family, self.simulator.signals
        simulator = Simulator(self.validation, self._signal_steps, self.training)
        share = self.epoch_ends[-1] / USUAL_UPDATES
        rng = self.validation.seeds.stream("calibration")
        return Denoiser(
            self.model,
            {
                "architecture": "denoiser",
                "family": family.model_dump(mode="json"),
                "training": self.training.model_dump(mode="json"),
                "ranges": family.ranges.tolist(),
                "piece": self.window,
                "offset": self.read.offset.tolist(),
                "size": self.read.size.tolist(),
                "signal_range": [signals.min(axis=(0, 1)).tolist(), signals.max(axis=(0, 1)).tolist()],
                "calibration": Calibration.measured(
                    self.read, family, simulator, rng, min(share, 1)
                ).record(),
                "check": check_of(family, self._predicted, self.validation.true_parameters(self.tuning)),
            },
        )
