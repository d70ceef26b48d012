"""Errors that persist, as further variables of a filter's state."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg

from obscov.arrays import Array
from obscov.covariance.memory import LAGS, Memory


def _white_shares(memories: Sequence[Memory]) -> Array:
    roots = np.sqrt([memory.nugget for memory in memories])
    return np.outer(roots, roots)


def overlaps(memories: Sequence[Memory]) -> Array:
    """(lag, channel, channel): each error's covariance with earlier ones, over that of the noise that drives them."""
    responses = fft.rfft(np.transpose([memory.response for memory in memories]), 2 * LAGS, axis=0)
    shares = fft.irfft(responses[:, :, None] * responses[:, None].conj(), axis=0)[:LAGS]
    shares[0] += _white_shares(memories)
    return shares


def convolved(covariances: Array, u: Array) -> Array:
    """Covariances (lag, channel, channel) times u (time, channel), summed over the lags but not over the channels."""
    size = fft.next_fast_len(len(u) + len(covariances), real=True)
    spectrum = fft.rfft(covariances, size, axis=0)
    spectrum = spectrum + spectrum.conj().mT - covariances[0]
    return fft.irfft(spectrum * fft.rfft(u, size, axis=0)[:, None], size, axis=0)[: len(u)]


class ErrorStates:
    """M steps them, Q is their noise, P their covariance, and H observes them. `white` noise comes on top.

    R is the covariance of the noise that drives them. It is the errors' own where the channels share one memory.
    """

    def __init__(self, memories: Sequence[Memory], R: Array) -> None:
        steps, pushes = zip(*(memory.state_space() for memory in memories), strict=True)
        self.M, push = linalg.block_diag(*steps), linalg.block_diag(*pushes).T
        self.H, self.Q = linalg.block_diag(*(np.eye(1, len(M)) for M in steps)), push @ R @ push.T
        self.P = linalg.solve_discrete_lyapunov(self.M, self.Q)
        self.white = R * _white_shares(memories)

    def stepped(self, mean: Array, value: Array, M: Array, misfit: Array) -> tuple[Array, Array, Array]:
        """Join the errors' step to the model's value, slope and misfit. `mean` is the whole state before the step."""
        n, (whole_M, whole_misfit) = len(value), np.zeros((2, len(mean), len(mean)))
        whole_M[:n, :n], whole_M[n:, n:], whole_misfit[:n, :n] = M, self.M, misfit
        return np.concatenate([value, self.M @ mean[n:]]), whole_M, whole_misfit
