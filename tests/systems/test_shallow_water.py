import numpy as np
import plain
import pytest
from hypothesis import given
from hypothesis import strategies as st

from obscov.systems.shallow_water import LANES, ShallowWater

# From the authors' solver after 1000 steps, with drag 0.1 and with drag 2.
EXACT = {
    ("h", 5, 0): (1.0425282147932073, 1.0392565062991117),
    ("h", 10, 13): (1.0234652557879425, 1.0218441723720877),
    ("h", 7, 12): (0.966678292711302, 0.9702386484307859),
    ("u", 10, 13): (-0.015418184255408815, -0.013954922021867466),
    ("u", 7, 12): (0.007691767512393194, 0.007021424943505993),
    ("v", 5, 0): (-0.022033747973000905, -0.02006114224442303),
    ("v", 7, 12): (0.017459606510808842, 0.015854618773602353),
}


def final_maps(system, dtype=float):
    states = system.initial_state()[:, None].astype(dtype)
    system.advance_from(0, states, 1000)
    return dict(zip(system.maps, states.reshape(3, 20, 20), strict=True))


@pytest.mark.parametrize(
    ("column", "drag", "rms_of_u"), [(0, 0.1, 0.010949218177841263), (1, 2, 0.009965729579648934)]
)
def test_the_trajectory_is_the_authors_and_keeps_its_mass(column, drag, rms_of_u):
    maps = final_maps(ShallowWater(drag=drag))
    for (name, i, j), values in EXACT.items():
        assert maps[name][i, j] == pytest.approx(values[column], rel=1e-10)
    assert np.sqrt(np.mean(maps["u"] ** 2)) == pytest.approx(rms_of_u, rel=1e-10)
    assert maps["h"].sum() == pytest.approx(402.9, rel=1e-13)


def test_the_ensembles_precision_costs_far_less_than_the_smallest_observation_error():
    system = ShallowWater()
    assert np.abs(final_maps(system, system.dtype)["u"] - final_maps(system)["u"]).max() < 2e-5


@given(st.sampled_from([4, 6, 20]), st.integers(1, 70), st.sampled_from([np.float32, np.float64]))
def test_the_kernel_is_plain_numpy_and_keeps_any_mass(size, members, dtype):
    system = ShallowWater(size=size, dt=2e-3, gravity=3, drag=20)
    states = np.random.default_rng(members).normal(size=(3 * size**2, members)).astype(dtype)
    before, eps = states.astype(float), np.finfo(dtype).eps
    system.advance_from(0, states, 1)
    np.testing.assert_allclose(states, plain.shallow_water_step(system, before), atol=20 * eps)
    np.testing.assert_allclose((states - before)[2 * size**2 :].mean(axis=0), 0, atol=eps)


@pytest.mark.parametrize("observe", ["mean", "sum"])
def test_h_reduces_blocks_of_two_by_two_cells(observe):
    maps = np.random.default_rng(0).normal(size=(2, 20, 20))
    expected = getattr(maps.reshape(2, 10, 2, 10, 2), observe)(axis=(2, 4))
    np.testing.assert_allclose(ShallowWater(observe=observe).H @ maps.ravel(), expected.ravel())


@pytest.mark.parametrize(
    ("size", "members", "steps", "dtype"),
    [(4, LANES, 32, np.float32), (10, 2 * LANES + 5, 33, np.float32), (6, LANES + 1, 17, float)],
)
def test_many_steps_at_once_equal_single_ones_but_for_rounding(size, members, steps, dtype):
    system = ShallowWater(steps=10, size=size)
    noise = np.random.default_rng(0).normal(0, 0.01, (3 * size**2, members))
    together, singly = ((system.initial_state()[:, None] + noise).astype(dtype) for _ in range(2))
    system.advance_from(0, together, steps)
    for _ in range(steps):
        system.advance_from(0, singly, 1)
    np.testing.assert_allclose(together, singly, rtol=0, atol=steps * np.finfo(dtype).eps)
