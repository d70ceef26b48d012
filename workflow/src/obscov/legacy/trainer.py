"""The one `Trainer` of earlier releases. It stands apart because it needs TensorFlow."""

from typing import Any

from obscov.arrays import Array
from obscov.networks.lstm import LSTMTrainer
from obscov.networks.plain import PlainTrainer


class Trainer(PlainTrainer):
    """Use one of those two classes."""

    def __new__(
        cls, train: Any, validation: Any, window: int, training: Any, tuning: int | None = None
    ) -> Any:
        if training.recipe == "default":
            return LSTMTrainer(train, validation, window, training, tuning)
        return super().__new__(cls)

    def start(self) -> tuple[list[Array], float]:
        return self._construct(), self.validate()
