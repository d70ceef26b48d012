import numpy as np
import pytest

from obscov.filters.analysis import Analysis, Localisation, Update

# (variables, channels, members, share of H that is not zero): the compiled loops, then `Update` with its products
# in either order, the members' space, and a sparse H.
SIZES = [(1, 1, 2, 1), (3, 3, 100, 0.6), (5, 8, 4, 1), (30, 20, 50, 1), (30, 20, 22, 1), (30, 20, 10, 1)]
SIZES += [(80, 20, 10, 0.05), (80, 20, 30, 0.05)]


def problem(n, p, members, filled):
    rng = np.random.default_rng(0)
    root = rng.normal(size=(3, p, p))
    H, R = rng.normal(size=(p, n)) * (rng.random((p, n)) < filled), root @ root.swapaxes(1, 2) + np.eye(p)
    return rng.normal(5, 2, (n, 3, members)), rng.normal(size=(3, p)), H, R, rng.normal(size=(3, p, members))


@pytest.mark.parametrize("sizes", SIZES, ids=str)
@pytest.mark.parametrize("perturbed", [False, True])
@pytest.mark.parametrize("precision", [1, 1e-3, 1e-6, 1e-10, 0])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 3e-4)])
def test_the_analysis_is_the_kalman_update(toy_system, sizes, perturbed, precision, dtype, tolerance):
    X, y, H, R, errors = problem(*sizes)
    R[1, 0] *= precision  # one channel of one series gets a smaller error, down to none
    R[1, :, 0] *= precision
    X, errors, b = X.astype(dtype), (perturbed * errors).astype(np.float32), np.array([1, 0.3, 4])
    before = X.astype(float)
    innovations, z, trace_HK = Analysis(toy_system(np.copy, H), R, b)(X, y, errors, 0, None)
    for s in range(3):
        B = b[s] * np.atleast_2d(np.cov(before[:, s]))
        K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R[s])
        expected = before[:, s] + K @ (y[s, :, None] + errors[s] - H @ before[:, s])
        d_b = y[s] - H @ before[:, s].mean(axis=1)
        np.testing.assert_allclose(X[:, s], expected, atol=tolerance)
        np.testing.assert_allclose(innovations[s], d_b, atol=tolerance)
        np.testing.assert_allclose(R[s] @ z[s], d_b - H @ K @ d_b, atol=tolerance)
        assert trace_HK[s] == pytest.approx(np.trace(H @ K), abs=tolerance)


@pytest.mark.parametrize("sizes", SIZES[1:], ids=str)
def test_a_matrix_that_cannot_be_factorised_spoils_only_its_series(toy_system, sizes):
    X, y, H, R, errors = problem(*sizes)
    R[1] *= -1e6
    Analysis(toy_system(np.copy, H), R, np.ones(3))(X, y, errors.astype(np.float32), 0, None)
    assert np.isfinite(X).all(axis=(0, 2)).tolist() == [True, False, True]


H, R = np.array([[1.0, 0, 2], [0, 1, -1]]), np.array([[1, 0.4], [0.4, 2]])


def test_the_square_root_update_gives_kalmans_mean_and_covariance():
    X, y = np.random.default_rng(0).normal(size=(3, 6)), np.array([1.0, -2])
    after, B = X + Update(X, H @ X, y, R, None).increment(None), np.cov(X)
    K = B @ H.T @ np.linalg.inv(H @ B @ H.T + R)
    np.testing.assert_allclose(after.mean(axis=1), X.mean(axis=1) + K @ (y - H @ X.mean(axis=1)))
    np.testing.assert_allclose(np.cov(after), B - K @ H @ B)


def test_a_localisation_that_tapers_nothing_gives_the_papers_analysis(toy_system):
    rng, b, system = np.random.default_rng(0), np.array([1.7]), toy_system(np.copy, H)
    X, y, errors = rng.normal(size=(3, 1, 8)), rng.normal(size=(1, 2)), rng.normal(size=(1, 2, 8))
    other, in_one_place = X.copy(), Localisation(system, 1, (np.zeros((3, 1)), np.zeros((2, 1))))
    plain = Analysis(system, R[None], b)(X, y, errors, 0, None)
    localised = Analysis(system, R[None], b)(other, y, errors, 0, in_one_place.at(0))
    np.testing.assert_allclose(other, X)
    for ours, theirs in zip(localised, plain, strict=True):
        np.testing.assert_allclose(ours, theirs)
