"""Train one network, resuming from its checkpoint if there is one."""

import json
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Self

import numpy as np
import xarray as xr

from obscov.io.store import variable
from obscov.networks.checkpoint import Checkpoint
from obscov.networks.settings import Training
from obscov.study.plan import Plan
from obscov.study.scores.names import split_run
from obscov.study.splits import OnTwin
from obscov.study.step import Job
from obscov.study.twin import floor_errors
from obscov.twin import Twin

if TYPE_CHECKING:
    from obscov.networks.epochs import History
    from obscov.networks.stored import Stored


def describe(network: "Stored", history: "History", validation: Twin, tuning: int) -> xr.Dataset:
    """The course of the training on the first `tuning` validation series, and the layers that have weights."""
    inner = (layer for outer in network.model.layers for layer in getattr(outer, "layers", None) or [outer])
    layers = [layer for layer in inner if layer.trainable_weights]
    training = Training(**network.record["training"])
    floor = np.sqrt(floor_errors(validation, [(network.window, 1)], tuning)[0].mean(axis=0))
    epochs = np.arange(len(history.losses), dtype=np.int32)

    def shapes(side: str) -> np.ndarray:
        """Of the first tensor, if there are several. Empty for a layer that was not called as part of a graph."""
        tensors = (getattr(layer, side, None) for layer in layers)
        sizes = (getattr(x[0] if isinstance(x, list) else x, "shape", ())[1:] for x in tensors)
        dims = (", ".join(str(size or "steps") for size in shape) for shape in sizes)
        return np.array([text and f"(series, {text})" for text in dims], dtype=object)

    return xr.Dataset(
        {
            "training_loss": variable("epoch", history.losses[:, 0], "mean loss of the epoch's batches"),
            "validation_loss": variable(
                "epoch", history.losses[:, 1], "validation loss; epoch 0 is before Adam"
            ),
            "prior_loss": variable("", history.prior_loss, "loss of always answering the prior's mean"),
            "batches": variable("epoch", np.asarray(history.updates, np.int32), "Adam updates so far"),
            "window": variable(
                "epoch", np.asarray(history.windows, np.int32), "steps in the last update's windows"
            ),
            "cpu_seconds": variable("epoch", history.cpu_seconds, "CPU time of the training so far", "s"),
            "rmse": variable("epoch group", history.rmse, "RMSE of the parameters on the validation series"),
            "floor": variable("group", floor, "RMSE of the fit to those series' true noise"),
            "layer_type": variable(
                "layer", np.array([type(layer).__name__ for layer in layers], object), "layer type"
            ),
            "input_shape": variable("layer", shapes("input"), "input shape"),
            "output_shape": variable("layer", shapes("output"), "output shape"),
            "weights": variable(
                "layer", np.array([layer.count_params() for layer in layers], np.int32), "number of weights"
            ),
        },
        {"epoch": epochs, "layer": [layer.name for layer in layers], "group": network.family.group_names},
        {
            "start": "ridge fit" if training.constructed and training.ridge else "initial weights",
            "kept": history.kept,
            "recipe": training.name,
            "steps": network.window,
            "series": tuning,
            "filter_degree": getattr(network.model.layers[1], "degree", -1),
        },
    )


class TrainNetwork(OnTwin):
    method: str
    repeat: int
    trainer: str  # its class
    architecture: str
    fingerprint: str
    window: int  # the steps of the series that it learns from
    training: Training
    tuning: int

    @classmethod
    def planned(cls, plan: Plan, name: str, run: str) -> Self:
        method, repeat = split_run(run)
        network = plan[name].network(method)
        return cls(
            **plan.twin(name, "train", "validation"),
            method=method,
            repeat=repeat,
            trainer=network.trainer,
            architecture=network.architecture,
            fingerprint=network.fingerprint(),
            window=plan[name].system.steps
            if method in plan[name].denoisers
            else plan[name].views[method].last_step,
            training=network.training.model_copy(update={"seed": network.training.seed + repeat}),
            tuning=plan[name].samples.count("tuning"),
        )

    def run(self, job: Job) -> None:
        train, validation, path = self.twin("train"), self.twin("validation"), job.outputs[0]
        key = json.dumps([job.settings, len(train), len(validation)], sort_keys=True)
        checkpoint = Checkpoint(path.with_suffix(".checkpoint.npz"), key)
        trainer = resolve_name(self.trainer)(
            train, validation, self.window, self.training, self.tuning, self.architecture
        )
        network, history = trainer.run(checkpoint)
        network.save(path)
        job.write(
            describe(network, history, validation, self.tuning).assign_attrs(
                method=self.method, repeat=self.repeat
            ),
            1,
        )
        checkpoint.path.unlink()
