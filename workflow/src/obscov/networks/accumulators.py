"""Initial weights that make each unit sum a product of two projections of the input over the window.

With its forget gate open and no recurrence, a unit's cell ends at the sum of sigmoid(a.y) tanh(w.y). On a series
of zero mean the linear term cancels, which leaves the sum of (a.y)(w.y) / 4.
"""

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.networks.settings import Training

FORGET_BIAS = 12  # the cell loses 0.6% over 1000 steps
# Where a cell ends on input of unit variance: in tanh's linear range for a unit that reads one entry of R, and
# anywhere from linear to saturated for the others, which so offer the dense layer nonlinear features.
ENTRY_CELL = 0.02
RANDOM_CELLS = (0.1, 3)


def _entries_to_read(family: Family, channels: int, units: int) -> list[tuple[int, int]]:
    """The entries of the moments in every field. If units are short, the last variances lose their repeat."""
    needed = list(dict.fromkeys(entry for entries in family.entries for entry in entries))
    repeats = [(i + start, j + start) for start in range(family.p, channels, family.p) for i, j in needed]
    paired = {channel for i, j in repeats if i != j for channel in (i, j)}
    repeats.sort(key=lambda entry: entry[0] not in paired)
    return (sorted(needed, key=lambda entry: entry[0] != entry[1]) + repeats)[:units]


def initialise(
    weights: list[Array], family: Family, window: int, training: Training, rng: np.random.Generator
) -> list[Array]:
    """Rewrite the LSTM's kernel, recurrent kernel and bias in place, and return the size of each weight's steps."""
    channels, units = len(weights[0]), training.units
    # Keras orders the gates: input, forget, candidate, output.
    kernel, recurrent, bias = (weight.reshape(*weight.shape[:-1], 4, units) for weight in weights)
    count = units - training.free_units

    a, w = rng.standard_normal((2, channels, count))
    a, w = a / np.linalg.norm(a, axis=0), w / np.linalg.norm(w, axis=0)
    cell = np.exp(rng.uniform(np.log(RANDOM_CELLS[0]), np.log(RANDOM_CELLS[1]), count))
    for unit, (i, j) in enumerate(_entries_to_read(family, channels, count)):
        a[:, unit], w[:, unit], cell[unit] = np.arange(channels) == i, np.arange(channels) == j, ENTRY_CELL
    slope = 4 * cell / (training.gain * window)

    kernel[..., :count], recurrent[..., :count], bias[:, :count] = 0, 0, 0
    recurrent[:count] = 0
    kernel[:, 0, :count], kernel[:, 2, :count], bias[1, :count] = training.gain * a, slope * w, FORGET_BIAS

    # One step size for all weights would swamp the candidate's, which are of order 1 / window.
    sizes = np.ones((3, 4, units))
    sizes[0, :, :count] = np.array([training.gain, 1, 1, 0.01])[:, None] / np.sqrt(channels)
    sizes[1, :, :count] = np.array([training.gain, 1, 1, 10])[:, None] / np.sqrt(units)
    sizes[:2, 2, :count] *= slope
    sizes[1, 2, :count] *= training.gain / 4
    sizes[2, 2, :count] = cell / window
    return [size.ravel() for size in sizes]
