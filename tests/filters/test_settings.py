import numpy as np
import pytest

from obscov.filters.settings import Noise
from obscov.systems.lorenz import Lorenz
from obscov.systems.shallow_water import ShallowWater


def test_a_singular_matrix_grows_with_the_interval_and_the_factor():
    matrix = [[1, 1, 0], [1, 1, 0], [0, 0, 2]]
    F = Noise(matrix=matrix, steps=10).scaled(3).factor(Lorenz(), 5)
    np.testing.assert_allclose(F @ F.T, 1.5 * np.array(matrix), atol=1e-12)


def test_white_noise_without_steps_ignores_the_interval():
    assert Noise(std=2).scaled(9).factor(Lorenz(), 5) == pytest.approx(6)


def test_a_length_gives_soar_on_the_unwrapped_grid():
    F = Noise(std=2, length=3).factor(ShallowWater(size=4), 1)
    # Cell 0 is 3 cells from the other end of its row, and from that of its column.
    np.testing.assert_allclose((F @ F.T)[0, [0, 3, 12]], [4, 8 / np.e, 8 / np.e])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "either matrix or std"),
        ({"std": 1, "matrix": [[1]]}, "either matrix or std"),
        ({"matrix": [[1]], "length": 1}, "goes with std"),
        ({"matrix": [[1, 0]]}, "square"),
        ({"matrix": [[1, 0], [0.5, 1]]}, "symmetric"),
        ({"matrix": [[1, 2], [2, 1]]}, "eigenvalue -1"),
        ({"matrix": [[1]]}, "has 1 rows, but a field has 3"),
        ({"std": 1, "length": 1}, "needs a system with state_coordinates"),
    ],
)
def test_noise_that_does_not_fit_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Noise(**settings).check(Lorenz(), "Q")
