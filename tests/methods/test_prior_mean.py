import numpy as np

from obscov.covariance.isotropic import Isotropic
from obscov.methods.prior_mean import PriorMean
from obscov.study.trials import problem_of


def test_it_is_the_mean_matrix_whatever_the_data(make_twin, toy_system):
    family = Isotropic(variance=(0, 9), length=(1, 2), coordinates=[0, 1e-4])
    twin = make_twin(3, system=toy_system(lambda x: x, np.eye(2), steps=5), family=family)
    found = PriorMean().fit_batch(twin.observations(range(3), 5), problem_of(twin).of_batch(range(3)))
    # The channels correlate fully, and the square root of U(0, 9) has the mean 2.
    np.testing.assert_allclose(found.R, [[[4.5, 4], [4, 4.5]]] * 3, rtol=0.02)
