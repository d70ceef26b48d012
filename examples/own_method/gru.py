"""A small GRU whose outputs are averaged over time."""

import keras


def build(channels: int, outputs: int) -> keras.Model:
    """It maps (batch, time, channel) to (batch, outputs)."""
    y = keras.Input((None, channels))
    x = keras.layers.GRU(32, return_sequences=True)(y)
    x = keras.layers.GlobalAveragePooling1D()(x)
    x = keras.layers.Dense(32, activation="tanh")(x)
    return keras.Model(y, keras.layers.Dense(outputs)(x))
