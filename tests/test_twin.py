from dataclasses import replace

import numpy as np
import plain
import pytest
from scipy import stats

from obscov.arrays import blocks
from obscov.errors import InputError
from obscov.systems.lorenz import Lorenz
from obscov.twin import draw_noise, simulate

R = np.array([[4, 1.2, -0.5], [1.2, 1, 0], [-0.5, 0, 2]])


def test_noise_has_its_r_in_each_field_and_is_white():
    noise = draw_noise(R[None], [np.random.default_rng(0)], 100_000, 6)[0]
    with_the_step_before = np.hstack([noise[1:], noise[:-1]])
    np.testing.assert_allclose(np.cov(with_the_step_before.T), np.kron(np.eye(4), R), atol=0.06)


def test_heavy_tailed_noise_is_student_t_with_the_same_r():
    noise = draw_noise(R[None], [np.random.default_rng(0)], 100_000, 3, dof=6)[0]
    np.testing.assert_allclose(np.cov(noise.T), R, atol=0.1)
    assert stats.kstest(noise[:, 1], stats.t(6, scale=np.sqrt(4 / 6)).cdf).pvalue > 0.001


def test_observations_are_h_of_the_truth_plus_noise(experiment):
    twin, _ = experiment
    H, series = twin.system.H, range(3, 4)
    signal = twin.states(series)[0, 1:, : H.shape[1]] @ H.T
    expected = plain.observations(signal, twin.true_R(series)[0], twin.seeds.stream("test observations", 3))
    np.testing.assert_allclose(
        twin.observations(series, 200)[0], expected, atol=1e-6 * np.abs(expected).max()
    )


@pytest.mark.parametrize("dof", [None, 3])
def test_observations_depend_on_neither_batch_nor_window_nor_storage(experiment, dof):
    twin = replace(experiment[0], degrees_of_freedom=dof)
    whole = twin.observations(range(5), 200)
    partly_stored = replace(twin, stored=whole[:3])
    parts = np.concatenate([partly_stored.observations(batch, 50) for batch in blocks(range(5), 2)])
    np.testing.assert_allclose(parts, whole[:, :50], atol=1e-6 * np.abs(whole).max())


def test_splits_share_no_noise(make_twin):
    twin = make_twin(1)
    test, train = (replace(twin, split=split).noise(range(1), 2000)[0, :, 0] for split in ("test", "train"))
    assert abs(np.corrcoef(test, train)[0, 1]) < 0.1


def test_initial_states_have_their_spread(make_twin):
    starts = make_twin(1000, system=Lorenz(steps=2, initial_spread=0.05)).truth[:, 0]
    np.testing.assert_allclose(starts.mean(axis=0), [0, 1, 1.05], atol=0.006)
    np.testing.assert_allclose(starts.std(axis=0), 0.05, rtol=0.1)


@pytest.mark.parametrize(("spin_up", "when"), [(0, r"at step \d+ of 1000"), (500, "during the spin-up")])
def test_a_blow_up_says_when(spin_up, when):
    with pytest.raises(InputError, match=f"system lorenz: the model blows up {when}"):
        simulate(Lorenz(dt=0.1, spin_up=spin_up), [np.random.default_rng(0)])


def test_errors_that_single_precision_would_lose_are_refused(make_twin):
    twin = make_twin(2)
    with pytest.raises(InputError, match="Subtract the constant part"):
        replace(twin, truth=twin.truth + 1e7).observations(range(2), 10)
