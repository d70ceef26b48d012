import numpy as np
from scipy import optimize

from obscov.covariance.family import Full
from obscov.methods.em import EM
from obscov.methods.untuned import drawn
from obscov.study.trials import problem_of


def test_em_finds_the_exact_maximum_likelihood_r(linear):
    filter, exact = linear.problem(steps=150, members=2000)

    def matrix(root):
        L = np.array([[root[0], 0], root[1:]])
        return L @ L.T

    def cost(root):
        exact["obs_cov"] = matrix(root)
        return -exact.ssm.loglike()

    best = matrix(optimize.minimize(cost, [1, 0, 1]).x)
    R, *_ = EM(iterations=20).iterate(filter, 5 * np.eye(2)[None], Full(variance=(0, 9)).bind(2, None))
    np.testing.assert_allclose(R[0], best, atol=0.02)
    assert np.abs(best - linear.R).max() > 0.06, "the true R must not pass for the maximum"


def test_em_nears_the_true_r_on_both_systems(experiment):
    """Shallow water has fewer members than variables."""
    twin, settings = experiment
    found = EM(interval=2).fit_batch(
        twin.observations(range(5), 200), problem_of(twin, settings).of_batch(range(5))
    )
    true = twin.true_R(range(5))
    before, after = (np.linalg.norm(one.R - true) for one in (drawn(problem_of(twin), range(5)), found))
    assert not found.diverged.any()
    assert after < min(0.25 * np.linalg.norm(true), before / 2)
