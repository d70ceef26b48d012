"""The paper's two layers, and the two that enclose every network and make its file self-contained."""

from typing import Any

import numpy as np

from obscov.networks.backend import keras
from obscov.networks.inputs import polynomial_basis


@keras.saving.register_keras_serializable("obscov")
class InputFilter(keras.layers.Layer):
    """Removes a polynomial in time (none at degree -1), subtracts `offset` and divides by `scale`."""

    def __init__(self, degree: int, offset: list[float], scale: list[float], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.degree, self.offset, self.scale = degree, tuple(offset), tuple(scale)

    def call(self, y: Any) -> Any:
        y = (y - np.array(self.offset, np.float32)) / np.array(self.scale, np.float32)
        if self.degree < 0:
            return y
        basis = polynomial_basis(y.shape[1], self.degree).astype(np.float32)
        return y - keras.ops.einsum("tk,skc->stc", basis, keras.ops.einsum("tk,stc->skc", basis, y))

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "degree": self.degree,
            "offset": list(self.offset),
            "scale": list(self.scale),
        }


@keras.saving.register_keras_serializable("obscov")
class Record(keras.layers.Layer):
    """Passes its input on. `text` is JSON: the format version, the output transform and the validation errors."""

    def __init__(self, text: str = "{}", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.text = text

    def call(self, outputs: Any) -> Any:
        return outputs

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"text": self.text}


def paper_layers(x: Any, units: int, outputs: int, seed: int) -> Any:
    """An LSTM and one dense layer, many to one: the paper's Tables 1 and 3."""
    glorot, orthogonal = keras.initializers.GlorotUniform, keras.initializers.Orthogonal
    x = keras.layers.LSTM(
        units,
        kernel_initializer=glorot(seed=seed),
        recurrent_initializer=orthogonal(seed=seed + 1),
        name="lstm",
    )(x)
    return keras.layers.Dense(outputs, kernel_initializer=glorot(seed=seed + 2), name="dense")(x)
