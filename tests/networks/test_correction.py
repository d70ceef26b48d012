"""The correction of the denoiser's variances, on statistics whose answer is known."""

import json

import numpy as np
import pytest

from obscov.networks.denoiser.correction import HEDGE, Correction, learn, statistics
from obscov.networks.denoiser.network import Reading

DOWN, UP = 0.3, 0.1


def reading_of(summary):
    """Two channels with variances of 1, which the denoiser says are known to 20%."""
    S, zeros = np.tile(np.eye(2), (len(summary), 1, 1)), np.zeros((len(summary), 2))
    return Reading(S, 0 * S + 500, 0.04 * S, zeros, zeros + 1, zeros + 3, summary, zeros[..., None], None)


@pytest.fixture(scope="module")
def correction():
    """The summary tells the first channel's bias, and the rest is a split Student's t."""
    rng = np.random.default_rng(0)
    summary, sides = rng.uniform(-1, 1, (3000, 1)), rng.choice([-DOWN, UP], (3000, 2), p=[0.75, 0.25])
    changes = summary * [0.5, 0] + sides * np.abs(rng.standard_t(8, sides.shape))
    changes[::10, 1] = np.nan
    learned = learn(*statistics(reading_of(summary)), changes, rng)
    return Correction.of_lists(*json.loads(json.dumps(learned.lists())))


def deviations(reading):
    return np.sqrt(np.diagonal(reading.spread, 0, 1, 2)) * np.exp([reading.skew, -reading.skew])


def test_it_learns_each_channels_bias_and_the_spread_on_each_side(correction):
    reading = reading_of(np.array([[-0.6], [0.6]]))
    corrected = correction.applied(reading)
    np.testing.assert_allclose(np.log(np.diagonal(corrected.S, 0, 1, 2)), [[-0.3, 0], [0.3, 0]], atol=0.05)
    np.testing.assert_allclose(deviations(corrected).mean(axis=(1, 2)), [DOWN, UP], rtol=0.15)
    factors = deviations(correction.hedged().applied(reading)) / deviations(corrected)
    np.testing.assert_allclose(factors.mean(axis=(1, 2)), [HEDGE, 1], rtol=1e-5)


def test_it_does_not_extrapolate(correction):
    edge, beyond = correction.applied(reading_of(np.array([[1.0], [50.0]]))).S
    np.testing.assert_allclose(beyond, edge)
