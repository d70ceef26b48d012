"""DI01 and D05, and what they share with EM."""

import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from obscov.arrays import blocks
from obscov.covariance.family import Full
from obscov.covariance.matrices import correlations
from obscov.filters.cycle import Filter, noise_factors
from obscov.filters.settings import Assimilation, Noise
from obscov.methods.d05 import D05, blend
from obscov.methods.di01 import DI01
from obscov.methods.em import EM
from obscov.methods.iterative import Iterative
from obscov.methods.prior_mean import PriorMean
from obscov.methods.untuned import Untuned
from obscov.study.trials import problem_of
from obscov.systems.lorenz import Lorenz

FAMILY = Full(variance=(0, 9)).bind(2, None)
H, R = np.array([[1.0, 0], [1, 1]]), np.array([[2, -0.8], [-0.8, 1]])
MEMBERS = np.array([[1.0, -1, 0], [0.5, 0.5, -1]])
METHODS = [DI01(), D05(), EM(iterations=2)]


def known_background(toy_system, factor):
    """A filter whose background is always MEMBERS, and whose innovations have just the expected covariance."""
    rng = np.random.default_rng(0)
    white = np.sqrt(20) * np.linalg.qr(rng.normal(size=(20, 2)))[0]
    y = white @ np.linalg.cholesky(factor * H @ np.cov(MEMBERS) @ H.T + R).T
    settings = Assimilation(members=3, interval=1, Q=Noise(std=0))
    return Filter(toy_system(lambda states: MEMBERS, H), settings, np.zeros((1, 2)), y[None], [rng])


def estimate(method, experiment, series=range(5), y=None):
    twin = experiment[0]
    y = twin.observations(series, 200) if y is None else y
    return method.fit_batch(y, problem_of(*experiment).of_batch(series))


def test_d05_converges_to_the_true_r_when_b_is_known(toy_system):
    filter, start = known_background(toy_system, 1), 9 * np.eye(2)[None]
    found, b, repaired, _ = D05(iterations=150, mu=0).iterate(filter, start, FAMILY)
    np.testing.assert_allclose(found[0], R, rtol=1e-5)
    assert b == 1 and not repaired


def test_di01_recovers_known_scales_of_r_and_b(toy_system):
    found, b, *_ = DI01(iterations=60).iterate(known_background(toy_system, 3), 7 * R[None], FAMILY)
    np.testing.assert_allclose(found[0], R, rtol=1e-5)
    assert b == pytest.approx(3, rel=1e-5)


def test_the_blend_in_a_case_worked_by_hand():
    np.testing.assert_allclose(blend(np.array([[1, 2], [2, 5]]), 0.2), [[1.4, 1.6], [1.6, 4.6]])


def test_d05_is_plain_numpy_from_the_untuned_r(experiment):
    twin, method, one = experiment[0], D05(interval=5), range(1, 2)
    system, own, rng = twin.system, method.own_filter(experiment[1]), twin.seeds.stream("test ensemble", 1)
    y = twin.observations(one, 200)[0]
    oracle = plain.Filter(system, own, twin.states(one)[0, 0], y, rng, noise_factors(system, own))
    expected = plain.d05(oracle, estimate(Untuned(), experiment).R[1], 3, 0.2)
    np.testing.assert_allclose(estimate(method, experiment).R[1], expected, atol=1e-4 * expected.max())


def test_an_interval_of_its_own_scales_q_to_match():
    own = D05(interval=1, Q_factor=0.4).own_filter(Assimilation(interval=10, Q=Noise(std=5)))
    assert own.interval == 1
    assert noise_factors(Lorenz(), own)[1] == pytest.approx(1)


def test_the_first_guess_knows_nothing_of_the_true_r(make_twin):
    twin = make_twin(400)
    guess = estimate(Untuned(), (twin,), range(400))
    assert abs(np.corrcoef(guess.parameters[:, -1], twin.parameters[:, -1])[0, 1]) < 0.2


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.kind)
def test_estimates_do_not_depend_on_the_batch(experiment, method):
    whole = estimate(method, experiment).R
    parts = np.concatenate([estimate(method, experiment, batch).R for batch in blocks(range(5), 2)])
    np.testing.assert_allclose(parts, whole, atol=1e-6 * whole.max())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.kind)
def test_a_pass_that_blows_up_is_counted_and_leaves_its_batch_alone(experiment, method):
    y = experiment[0].observations(range(5), 200)
    y[2, 39] = 1e30
    sound, spoilt = estimate(method, experiment), estimate(method, experiment, y=y)
    assert spoilt.diverged.tolist() == [False, False, True, False, False]
    np.testing.assert_allclose(np.delete(spoilt.R, 2, 0), np.delete(sound.R, 2, 0), rtol=1e-6)
    start = estimate(Untuned(), experiment).R[2]
    np.testing.assert_allclose(np.diag(spoilt.R[2]), np.diag(start), rtol=5e-3)  # EM refits it to the family


@given(arrays(np.float32, (3, 2, 2)), st.booleans())
def test_any_iterate_reaches_the_filter_positive_definite(iterate, in_family):
    class Wild(Iterative):
        def update(self, filter, R, b):
            return iterate.astype(float), b

    method = Wild(kind="wild", iterations=1, in_family=in_family)
    found, *_ = method.iterate(None, np.array([R] * 3), FAMILY)
    np.testing.assert_array_equal(found, found.swapaxes(1, 2))
    assert np.linalg.eigvalsh(correlations(found)).min() > 1e-11


def test_d05_in_the_family_survives_an_indefinite_iterate(make_twin, small_water):
    system, family, assimilation = small_water
    twin = make_twin(5, system=system, family=family)
    found = estimate(D05(interval=20, mu=0, in_family=True), (twin, assimilation))
    assert not found.diverged.any()
    np.testing.assert_allclose(found.R, twin.family.matrix(found.parameters), rtol=0.02, atol=1e-6)
    assert np.median(found.parameters[:, :-1] / twin.parameters[:, :-1]) == pytest.approx(1, abs=0.3)


def test_the_floor_sets_the_smallest_eigenvalue_of_an_indefinite_iterate():
    class Indefinite(Iterative):
        def update(self, filter, R, b):
            return np.ones((1, 2, 2)), b

    found, _, repaired, _ = Indefinite(kind="x", iterations=1, floor=0.2).iterate(None, R[None], FAMILY)
    np.testing.assert_allclose(found[0], [[1, 9 / 11], [9 / 11, 1]])  # eigenvalues 2 and 0.2, rescaled
    assert repaired


def test_di01_keeps_the_shape_of_its_start_and_may_drop_its_factor_on_b(experiment):
    drawn, mean = (estimate(method, experiment).R for method in (Untuned(), PriorMean()))
    for start, shape in {
        "random": drawn,
        "diagonal": drawn * np.eye(len(drawn[0])),
        "prior_mean": mean,
    }.items():
        found = estimate(DI01(start=start, keep_B=False), experiment)
        np.testing.assert_allclose(found.R / found.R[:, :1, :1], shape / shape[:, :1, :1], atol=1e-9)
        assert (found.b == 1).all()
    assert (estimate(DI01(), experiment).b != 1).all()


def test_candidates_are_every_combination_of_the_keys_that_are_not_set():
    method = D05(
        mu=0.5, tune={"mu": [0, 1], "Q_factor": [1, 2], "start": ["random", "diagonal"], "floor": None}
    )
    for same in (method, D05(**method.model_dump())):
        found = [(one.mu, one.Q_factor, one.start) for one in same.candidates()]
        assert found == [(0.5, q, start) for q in (1, 2) for start in ("random", "diagonal")]
    assert not D05(mu=0.5, tune={"mu": [0, 1]}).candidates()


@pytest.mark.parametrize(
    ("tune", "message"),
    [({"interval": [1]}, "cannot be tuned"), ({"mu": [0, 2]}, "less than or equal to 1, found 2")],
)
def test_a_bad_candidate_is_refused(tune, message):
    with pytest.raises(ValueError, match=message):
        D05(tune=tune)
