"""Keras on TensorFlow, whatever backend the user has chosen for other work."""

import os

from obscov.errors import InputError

_chosen = os.environ.get("KERAS_BACKEND")
os.environ["KERAS_BACKEND"] = "tensorflow"
try:
    import keras
    import tensorflow as tf
finally:
    del os.environ["KERAS_BACKEND"]
    os.environ.update({} if _chosen is None else {"KERAS_BACKEND": _chosen})

if keras.backend.backend() != "tensorflow":
    raise InputError(
        f"Keras was imported with the backend {keras.backend.backend()}, and obscov's networks need tensorflow. Use "
        "them in a process of their own."
    )

__all__ = ["keras", "tf"]
