import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from obscov.networks.denoiser.layers import RIDGE, WIDTHS, residuals


@given(st.integers(8, 60), st.floats(0, 0.5), st.integers(0, 99))
def test_the_banded_solver_gives_whittakers_curve(steps, gaps, seed):
    rng = np.random.default_rng(seed)
    present = (rng.random((2, steps, 2)) >= gaps).astype(np.float32)
    present[:, [0, steps // 2, -1]] = 1
    x = rng.standard_normal(present.shape, np.float32) * present
    views, D = residuals(x, present), np.diff(np.eye(steps), 3, axis=0)
    for k, width in enumerate(WIDTHS):
        curve = np.linalg.solve(np.diag(present[1, :, 1] + RIDGE) + width**6 * D.T @ D, x[1, :, 1])
        np.testing.assert_allclose((views[1, k, :, 1] - x[1, :, 1] + curve) * present[1, :, 1], 0, atol=1e-4)
    np.testing.assert_array_equal(views[:, -1], x)


def test_a_parabola_leaves_nothing_at_the_ends_or_beside_a_gap_and_an_empty_channel_is_harmless():
    present = np.ones((1, 100, 2), np.float32)
    present[0, 40:55, 0] = present[0, :, 1] = 0
    x = (np.linspace(-1, 1.5, 100)[:, None] ** 2 * present).astype(np.float32)
    views = residuals(x, present)
    assert np.abs(views[:, :-1] * present).max() < 1e-4
    np.testing.assert_allclose(-views[0, 0, 40:55, 0], np.linspace(-1, 1.5, 100)[40:55] ** 2, atol=1e-3)
    assert not views[..., 1].any()
