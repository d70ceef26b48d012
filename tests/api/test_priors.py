import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obscov.covariance import parse_family
from obscov.errors import InputError
from obscov.networks.free_runs import ranges_for, wide_prior
from obscov.systems.lorenz import Lorenz


@given(st.integers(1, 25), st.sampled_from([None, "diagonal"]), st.integers(0, 99))
def test_every_draw_is_a_covariance_within_each_channels_range(channels, structure, seed):
    rng = np.random.default_rng(seed)
    ranges = np.outer([1e-4, 1], 10 ** rng.uniform(-8, 8, channels))
    family = wide_prior(ranges, structure, Lorenz())
    R = family.matrix(np.array([family.draw(rng) for _ in range(8)]))
    np.linalg.cholesky(R)
    variances = np.einsum("sii->si", R)
    assert ((ranges[0] <= variances) & (variances <= ranges[1])).all()
    assert parse_family(family.model_dump(mode="json")).groups == family.groups


def test_the_range_follows_each_channels_signal_and_reaches_lower_for_a_smooth_one():
    time = np.arange(2000)[None, :, None]
    runs = np.sin(time * np.array([2.0, 0.01, 2.0])) * [1, 1, 1e4] + [0, 0, 5e4]
    low, high = ranges_for(runs)
    np.testing.assert_allclose(high, [1, 1, 1e8], rtol=0.05)
    np.testing.assert_allclose(high / low, [2e3, 2e6, 2e3])
    with pytest.raises(InputError, match="Give --variance"):
        ranges_for(np.ones((4, 100, 2)))
