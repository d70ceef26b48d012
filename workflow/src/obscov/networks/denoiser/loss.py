"""What the denoiser is trained to make small."""

from typing import Any

from obscov.networks.backend import tf
from obscov.networks.denoiser.layers import TINY

TRACE = 2  # its weight in the loss
MEMORY_LAGS = (1, 2, 4)
STUDENT = 8  # degrees of freedom of the head's errors, so that no single series throws the training off


def _deviance(difference: Any, log_variance: Any) -> Any:
    """Minus twice the log-likelihood of a difference whose spread the network has stated."""
    return (STUDENT + 1) * tf.math.log1p(difference**2 * tf.exp(-log_variance) / STUDENT) + log_variance


def _log_size(x: Any) -> Any:
    """The mean log of each series' mean square. Every series counts alike, however well it is denoised."""
    return tf.reduce_mean(tf.math.log(tf.reduce_mean(x * x, axis=(1, 2)) + TINY))


def _correlations(S: Any) -> Any:
    inverse = tf.math.rsqrt(tf.linalg.diag_part(S) + TINY)
    return S * inverse[:, None] * inverse[:, :, None]


def memory_loss(whole: Any, true: Any) -> Any:
    """The loss of the errors' autocorrelations, against the true errors' own."""

    def correlations(x: Any) -> Any:
        products = [tf.reduce_sum(x[:, lag:] * x[:, :-lag], axis=1) for lag in MEMORY_LAGS]
        return tf.stack(products, axis=1) / (tf.reduce_sum(x * x, axis=1)[:, None] + TINY)

    return _log_size(correlations(whole) - correlations(true))


def losses(outputs: list[Any], true: Any, present: Any, whitening: Any | None) -> tuple[Any, Any]:
    """The loss of the errors at each step, and that of their covariance against the true errors' own.

    Without a `whitening` (series, p, p), the errors are independent and only their variances count.
    """
    errors, whole, spreads, _ = outputs
    counts, sums = tf.reduce_sum(present, axis=1), tf.reduce_sum(true * true, axis=1) + TINY
    enough = tf.cast(counts > 3, "float32")
    of_steps = _log_size((errors - true) * (enough * tf.math.rsqrt(sums))[:, None])
    ratio = tf.math.log((tf.reduce_sum(whole * whole, axis=1) + TINY) / sums)
    of_covariance = tf.reduce_mean(enough * _deviance(ratio, spreads[..., 0]))
    if whitening is None:
        return of_steps, of_covariance
    p = whitening.shape[-1]

    def fields(x: Any) -> Any:
        return tf.reshape(x, (tf.shape(x)[0], -1, p))

    pairs, estimated, wanted = (
        tf.matmul(x, x, transpose_a=True) for x in map(fields, (present, whole, true))
    )
    estimated, wanted = estimated / (pairs + 1e-3), wanted / (pairs + 1e-3)
    spread = tf.reduce_mean(fields(spreads[..., 1]), axis=1)
    difference = _correlations(estimated) - _correlations(wanted)
    deviance = _deviance(difference, (spread[:, None] + spread[..., None]) / 2)
    of_covariance += tf.reduce_mean(deviance * (1 - tf.eye(p)) * tf.cast(pairs > 3, "float32")) * p / (p - 1)
    # Whitened, a small error along a direction in which R is small counts as much as a filter would feel it.
    white = tf.matmul(whitening @ (estimated - wanted), whitening, transpose_b=True)
    # A family's fit pools the entries, and so feels a bias that is lost among their scatter. The trace shows it.
    scatter = tf.stop_gradient(tf.reduce_mean(white * white, axis=(1, 2))) * p + TINY
    bias = tf.reduce_mean(tf.math.log1p(tf.linalg.trace(white) ** 2 / scatter / 4))
    of_covariance += _log_size(white) + TRACE * bias
    of_white_steps = _log_size(tf.matmul(fields(errors - true), whitening, transpose_b=True))
    return (of_steps + of_white_steps) / 2, of_covariance
