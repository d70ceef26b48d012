"""The errors that a network for the user's own model is trained on."""

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Diagonal, Family
from obscov.covariance.wide import AnyCorrelations, WideDiagonal, WideFull
from obscov.errors import InputError
from obscov.systems.base import System

MAX_CHANNELS, MOST_FULL = 200, 10
# By default a channel's variances reach from between the first two of these shares of its signal's to the third.
LEAST, LEAST_FOR_ROUGH, LARGEST = 1e-6, 1e-3, 2
DECADES = 3  # below HIGH, where LOW is 0


def check_channels(channels: int, structure: str | None, denoiser: bool) -> None:
    if channels > MAX_CHANNELS:
        raise InputError(f"the model has {channels:,} channels, but a network takes up to {MAX_CHANNELS}.")
    if structure == "isotropic" and not denoiser:
        raise InputError("--structure isotropic goes with the denoiser.")
    if channels > MOST_FULL and structure == "full" and not denoiser:
        raise InputError(
            f"--structure full takes up to {MOST_FULL} channels, not {channels}. Use diagonal, or the denoiser."
        )


def ranges_for(runs: Array) -> Array:
    """The least and the largest variance of each channel, from its signal (run, time, channel).

    The smoother a signal is, the smaller are the errors that can be told from it.
    """
    power = np.median(runs.var(axis=1), axis=0)
    moving = power > (1e-6 * np.abs(runs).max(axis=(0, 1))) ** 2
    if not moving.any():
        raise InputError(
            "run freely, the model's observations do not move, so they set no scale. Give --variance."
        )
    power = np.where(moving, power, np.median(power[moving]))
    rough = np.diff(runs[:16], 3, axis=1).var(axis=(0, 1)) / 20  # the variance of white noise as rough
    return np.array([np.clip(rough, LEAST * power, LEAST_FOR_ROUGH * power), LARGEST * power])


def narrow_prior(ranges: Array, structure: str | None) -> Family:
    """For a network that puts out the parameters: one range for all channels, and uniform within it."""
    channels = ranges.shape[1]
    kind = Diagonal if structure == "diagonal" or not 1 < channels <= MOST_FULL else AnyCorrelations
    return kind(variance=(ranges.min(), ranges.max())).bind(channels, None)


def wide_prior(ranges: Array, structure: str | None, system: System, places: Array | None = None) -> Family:
    """For the denoiser. R is isotropic if `places` are given. Without coordinates, the channels lie on a line."""
    (low, high), channels = ranges, ranges.shape[1]
    bounds = np.array([np.where(low > 0, low, high / 10**DECADES), high])
    keys = {"size": channels, "variance": (bounds.min(), bounds.max()), "bounds": bounds.tolist()}
    if structure == "diagonal" or channels == 1:
        return WideDiagonal(**keys)
    known = system.observation_coordinates() if places is None else places
    points = np.reshape(np.arange(channels) if known is None else known, (channels, -1))
    return WideFull(**keys, coordinates=points.tolist(), isotropic=places is not None)
