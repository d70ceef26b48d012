import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, lfilter

from obscov.covariance.memory import LAGS, LONGEST, WHITE, Memory, changing, persisting
from obscov.filters.kalman import ErrorStates, overlaps

MEMORIES = st.builds(Memory, st.sampled_from(list(LONGEST)), st.floats(2, 12), st.floats(0, 0.9))


def test_a_first_order_memory_has_the_textbooks_numbers():
    memory = Memory("first-order", -1 / np.log(0.6))
    np.testing.assert_allclose(memory.correlation[:20], 0.6 ** np.arange(20), atol=1e-12)
    assert (memory.thinning, memory.inflation) == (4, pytest.approx((1 + 0.6) / (1 - 0.6)))
    assert (WHITE.length, WHITE.thinning, WHITE.inflation) == (0, 1, 1)


def test_a_moving_average_falls_in_a_line():
    memory = Memory("moving average", 5, 0.5)
    np.testing.assert_allclose(memory.correlation[:7], [1, 0.4, 0.3, 0.2, 0.1, 0, 0], atol=1e-12)
    assert memory.length == pytest.approx(5 * (1 - 1 / np.e))


def test_a_low_pass_is_butterworths():
    response = lfilter(*butter(4, 0.2), np.eye(1, LAGS)[0])
    ours = Memory("fourth-order low-pass", 1 / np.tan(0.1 * np.pi)).response
    np.testing.assert_allclose(ours, response / np.linalg.norm(response), atol=1e-9)


@given(MEMORIES, MEMORIES)
def test_the_states_have_the_covariances_of_the_filters(first, second):
    R = np.array([[2, -0.7], [-0.7, 1]])
    states = ErrorStates([first, second], R)
    lagged = np.array(
        [states.H @ np.linalg.matrix_power(states.M, k) @ states.P @ states.H.T for k in range(6)]
    )
    lagged[0] += states.white
    np.testing.assert_allclose(lagged, R * overlaps([first, second])[:6], atol=1e-5)
    assert first.inflation == pytest.approx(2 * first.correlation.sum() - 1)


def test_simulated_errors_have_their_memory_and_keep_their_variance():
    rng, memory = np.random.default_rng(0), Memory("first-order", 3, 0.3)
    errors = persisting(memory, rng.normal(size=(100_000 + LAGS, 1)), rng.normal(size=(100_000, 1)))[:, 0]
    measured = [np.mean(errors[k:] * errors[: len(errors) - k]) for k in range(5)]
    np.testing.assert_allclose(measured, memory.correlation[:5], atol=0.02)
    assert np.mean(changing(rng, 300) ** 2) == pytest.approx(1)
