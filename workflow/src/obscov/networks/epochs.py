# TEMPORARY
from types import SimpleNamespace
from typing import Any

import numpy as np

from obscov.networks.training import train_network

History = Any


def trainer(train: Any, validation: Any, window: int, training: Any, tuning: int, architecture: str) -> Any:
    def run(checkpoint: Any) -> Any:
        network, h = train_network(architecture, training, train, validation, window, tuning, checkpoint)
        return network, SimpleNamespace(
            losses=np.stack([h.training_loss, h.validation_loss], axis=1),
            prior_loss=h.prior_loss.item(),
            updates=h.batches.values,
            windows=h.window.values,
            cpu_seconds=h.cpu_seconds.values,
            rmse=h.rmse.values,
            kept=h.kept,
        )

    return SimpleNamespace(run=run)
