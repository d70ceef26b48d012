import numpy as np
import pytest

import obscov
from obscov.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::obscov.result.dataset.EstimateWarning")


@pytest.fixture(scope="module")
def network(tiny_network):
    from obscov.networks.network import Network

    return Network.load(tiny_network)


@pytest.fixture
def y(make_twin):
    """A series like the training's, and ten more times."""
    return np.pad(make_twin(1).observations(range(1), 200)[0], ((0, 10), (0, 0)), mode="reflect").astype(
        float
    )


def test_one_window_gives_the_networks_r_and_intervals(network, tiny_network, y):
    result = obscov.estimate(y[:200], method="lstm", network=tiny_network)
    R = network.estimate(y[None, :200])[1][0]
    np.testing.assert_allclose([result.R, result.R_low, result.R_high], [R, *network.interval(R)], rtol=1e-5)


def test_the_windows_on_both_sides_of_a_gap_are_averaged_and_narrow_the_intervals(
    network, tiny_network, make_twin
):
    two = make_twin(2).observations(range(2), 200).astype(float)
    result = obscov.estimate(
        np.vstack([two[0], [[0, np.nan, 0]], two[1]]), method="lstm", network=tiny_network
    )
    R = network.estimate(two)[1].mean(axis=0)
    np.testing.assert_allclose(result.R, R, rtol=1e-5)
    assert (result["count"] == 400).all()
    assert "Only 400 of 401 times" in result.warnings
    assert ((result.R_high - result.R_low) < np.subtract(*network.interval(R)[::-1])).all()


def test_a_variance_beyond_the_prior_draws_a_warning(tiny_network, y):
    noisy = y + np.random.default_rng(0).normal(0, 14, y.shape)
    assert (
        "beyond the end of the range" in obscov.estimate(noisy, method="lstm", network=tiny_network).warnings
    )


def test_a_series_unlike_the_training_draws_a_warning(tiny_network, y):
    assert (
        "Outside the network's training"
        in obscov.estimate(1e4 * y, method="lstm", network=tiny_network).warnings
    )


def test_what_the_network_cannot_take_is_refused(tiny_network, y):
    holed = y.copy()
    holed[40, 1] = np.nan
    for data, times, message in [
        (y[:, :2], None, "takes 3 channels, but there are 2"),
        (y[:-11], None, "too short"),
        (holed, None, "'1' has one at time 40"),
        (y, np.delete(np.arange(len(y) + 1), 60), "the step after time 59"),
    ]:
        with pytest.raises(InputError, match=message):
            obscov.estimate(data, times=times, method="lstm", network=tiny_network)
