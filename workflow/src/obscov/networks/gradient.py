"""The LSTM's fast path: the gradient of the paper's two layers, written out for XLA.

Automatic differentiation of Keras' LSTM adds to the weights' gradients at every step. Here the loop back in time only
finds the gates' errors, and the weights' gradients follow from two large products. With the small batches that learn
fastest, that halves the cost of an update. The tests hold it to Keras' own gradient.
"""

from typing import Any

from obscov.networks.backend import tf

Tensor = Any


def _forward(x: Tensor, kernel: Tensor, recurrent: Tensor, bias: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The output, the cell and the gates at every step. Keras orders the gates: input, forget, candidate, output."""
    (steps, series, channels), units = x.shape, recurrent.shape[0]

    def step(state: tuple[Tensor, ...], driven: Tensor) -> tuple[Tensor, ...]:
        i, f, g, o = tf.split(driven + state[0] @ recurrent, 4, axis=1)
        i, f, g, o = tf.sigmoid(i), tf.sigmoid(f), tf.tanh(g), tf.sigmoid(o)
        cell = f * state[1] + i * g
        return o * tf.tanh(cell), cell, tf.concat([i, f, g, o], axis=1)

    driven = tf.reshape(tf.reshape(x, (-1, channels)) @ kernel + bias, (steps, series, -1))
    rest = tf.zeros((series, units))
    return tf.scan(step, driven, (rest, rest, tf.zeros((series, 4 * units))))


def _backward(slope: Tensor, cells: Tensor, gates: Tensor, recurrent: Tensor) -> Tensor:
    """The loss's slope in what enters the gates at every step, from its `slope` in the last output."""
    transposed = tf.transpose(recurrent)

    def step(state: tuple[Tensor, ...], stored: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        (in_output, in_cell, _), (gates, before, cell) = state, stored
        i, f, g, o = tf.split(gates, 4, axis=1)
        shown = tf.tanh(cell)
        in_cell += in_output * o * (1 - shown**2)
        in_gates = [in_cell * g * i * (1 - i), in_cell * before * f * (1 - f), in_cell * i * (1 - g**2)]
        joined = tf.concat([*in_gates, in_output * shown * o * (1 - o)], axis=1)
        return joined @ transposed, in_cell * f, joined

    before = tf.concat([tf.zeros_like(cells[:1]), cells[:-1]], axis=0)
    last = (slope, tf.zeros_like(slope), tf.zeros_like(gates[0]))
    return tf.scan(step, (gates, before, cells), last, reverse=True)[2]


def loss_and_gradients(
    weights: list[Tensor], x: Tensor, targets: Tensor, loss_weights: Tensor
) -> tuple[Tensor, list[Tensor]]:
    """The batch's mean weighted squared error, and its gradient in each of the model's five weights.

    `x` is the scaled input (step, series, channel), and `targets` are (series, output).
    """
    kernel, recurrent, bias, dense, offset = weights
    series, channels, units = x.shape[1], x.shape[2], recurrent.shape[0]
    outputs, cells, gates = _forward(x, kernel, recurrent, bias)
    errors = outputs[-1] @ dense + offset - targets
    slope = errors * loss_weights * (2 / series)
    in_gates = _backward(tf.matmul(slope, dense, transpose_b=True), cells, gates, recurrent)
    in_gates = tf.reshape(in_gates, (-1, 4 * units))
    return tf.reduce_sum(errors**2 * loss_weights) / series, [
        tf.matmul(tf.reshape(x, (-1, channels)), in_gates, transpose_a=True),
        tf.matmul(tf.reshape(outputs[:-1], (-1, units)), in_gates[series:], transpose_a=True),
        tf.reduce_sum(in_gates, axis=0),
        tf.matmul(outputs[-1], slope, transpose_a=True),
        tf.reduce_sum(slope, axis=0),
    ]
