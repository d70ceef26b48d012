import numpy as np
import pytest

from obscov.filters.analysis import Analysis, GeneralAnalysis
from obscov.filters.general import HALF_WIDTH, Update, gaspari_cohn

H, R = np.array([[1.0, 0, 2], [0, 1, -1]]), np.array([[1, 0.4], [0.4, 2]])


def test_the_taper_has_gaspari_and_cohns_values():
    np.testing.assert_allclose(
        gaspari_cohn(HALF_WIDTH * np.array([0, 1, 2, 3]), 1), [1, 5 / 24, 0, 0], atol=1e-9
    )
    assert gaspari_cohn(np.array(1.0), 1) == pytest.approx(np.exp(-0.5), abs=0.03)


def test_the_square_root_update_gives_kalmans_mean_and_covariance():
    X, y = np.random.default_rng(0).normal(size=(3, 6)), np.array([1.0, -2])
    after, B = X + Update(X, H @ X, y, R, None).change(None), np.cov(X)
    K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R)
    np.testing.assert_allclose(after.mean(axis=1), X.mean(axis=1) + K @ (y - H @ X.mean(axis=1)))
    np.testing.assert_allclose(np.cov(after), B - K @ H @ B)


def test_without_its_options_it_is_the_papers_analysis(toy_system):
    rng, b = np.random.default_rng(0), np.array([1.7])
    X, y, errors = rng.normal(size=(3, 1, 8)), rng.normal(size=(1, 2)), rng.normal(size=(1, 2, 8))
    other = X.copy()
    plain = Analysis(H, R[None], b)(X, y, errors)
    general = GeneralAnalysis(toy_system(np.copy, H), R[None], b, lambda t: None, False)(other, y, errors)
    np.testing.assert_allclose(other, X)
    for name, value in vars(plain).items():
        np.testing.assert_allclose(getattr(general, name), value)
