"""Opening a network of either built-in architecture. No training imports this, so neither depends on the other."""

from pathlib import Path
from typing import Any

from obscov.networks.backend import keras
from obscov.networks.denoiser import layers  # noqa: F401 - it tells Keras of them
from obscov.networks.denoiser.network import Denoiser
from obscov.networks.network import Network
from obscov.networks.stored import Stored, opened


def _network(model: keras.Model, record: dict[str, Any]) -> Stored:
    return (Denoiser if record.get("architecture") == "denoiser" else Network)(model, record)


def load(path: str | Path) -> Stored:
    return opened(path, _network)
