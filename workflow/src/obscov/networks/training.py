"""Training a network of any architecture on simulated series."""

from functools import partial
from typing import TYPE_CHECKING

import xarray as xr

from obscov.networks.loop import Checkpoint, Report, run_epochs
from obscov.networks.recipes import DENOISER, LSTM, Training
from obscov.networks.task import Task
from obscov.twin import Twin

if TYPE_CHECKING:
    from obscov.networks.stored import Network


def train_network(
    architecture: str,
    training: Training,
    train: Twin,
    validation: Twin,
    window: int,
    tuning: int | None = None,
    checkpoint: Checkpoint | None = None,
    report: Report | None = None,
) -> tuple["Network", xr.Dataset]:
    """Train on series of `window` steps, and return the network and its history.

    The first `tuning` validation series choose the epoch; by default, all.
    """
    if architecture == DENOISER:
        from obscov.networks.denoiser.training import learner
    elif architecture == LSTM:
        from obscov.networks.lstm import learner
    else:
        from obscov.networks.own import learner

    task = Task(architecture, training, train, validation, window, range(len(validation))[:tuning])
    network, history = run_epochs(partial(learner, task), training, checkpoint, report)
    history = history.assign_coords(group=task.family.group_names)
    return network, history.assign_attrs(
        recipe=training.recipe, steps=network.window, series=len(task.tuning)
    )
