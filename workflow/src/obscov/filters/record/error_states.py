"""Errors that persist, as further variables of a filter's state."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg

from obscov.arrays import Array
from obscov.covariance.memory import LAGS, Memory


def overlaps(memories: Sequence[Memory]) -> Array:
    """(lag, channel, channel): each error's covariance with earlier ones, over that of the noise behind the filters."""
    responses = fft.rfft(np.transpose([memory.response for memory in memories]), 2 * LAGS, axis=0)
    found = fft.irfft(responses[:, :, None] * responses[:, None].conj(), axis=0)[:LAGS]
    found[0] += np.outer(*[np.sqrt([memory.nugget for memory in memories])] * 2)
    return found


def convolved(kernels: Array, u: Array) -> Array:
    """The product of a covariance in time with u (time, channel): (time, channel, from each channel)."""
    size = fft.next_fast_len(len(u) + len(kernels), real=True)
    spectrum = fft.rfft(kernels, size, axis=0)
    spectrum = spectrum + spectrum.conj().mT - kernels[0]
    return fft.irfft(spectrum * fft.rfft(u, size, axis=0)[:, None], size, axis=0)[: len(u)]


def slope_along(kernels: Array, lagged: Array) -> Array:
    """(channel, channel): each entry's part in the likelihood's slope along a covariance in time."""
    return (kernels * lagged).sum(axis=0) - kernels[0] * lagged[0] / 2


class ErrorStates:
    """M steps them, Q is their noise, P their covariance, and H observes them. `white` comes on top.

    R is the covariance of the noise behind the filters. It is the errors' own where the channels share one memory.
    """

    def __init__(self, memories: Sequence[Memory], R: Array) -> None:
        steps, pushes = zip(*(memory.state_space() for memory in memories), strict=True)
        self.M, push = linalg.block_diag(*steps), linalg.block_diag(*pushes).T
        self.H, self.Q = linalg.block_diag(*(np.eye(1, len(M)) for M in steps)), push @ R @ push.T
        self.P = linalg.solve_discrete_lyapunov(self.M, self.Q)
        self.white = R * np.outer(*[np.sqrt([memory.nugget for memory in memories])] * 2)

    def stepped(self, mean: Array, value: Array, M: Array, misfit: Array) -> tuple[Array, Array, Array]:
        """The model's step from the whole state's `mean`, with that of the errors joined to it."""
        n, whole = len(value), np.zeros((2, len(mean), len(mean)))
        whole[0, :n, :n], whole[0, n:, n:], whole[1, :n, :n] = M, self.M, misfit
        return np.concatenate([value, self.M @ mean[n:]]), whole[0], whole[1]
