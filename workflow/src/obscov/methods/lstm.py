"""The network of Cheng & Qiu (2022). Its layers are in obscov.networks.lstm."""

from typing import Literal

from obscov.methods.network import Learned
from obscov.networks.settings import Training


class LSTM(Learned):
    """The paper's LSTM, which the workflow trains or constructs."""

    kind: Literal["lstm"] = "lstm"  # type: ignore[assignment]
    architecture: Literal["lstm"] = "lstm"
    """For another one, use `kind: network`."""
    training: Training = Training()
    """How it is trained. Without a `recipe`, it is constructed."""
