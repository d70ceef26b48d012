import numpy as np
import plain
import pytest

from obscov.arrays import blocks
from obscov.filters.cycle import Filter, FilterMaker, noise_factors
from obscov.filters.settings import Assimilation, Noise
from obscov.study.metrics import Scorer


def scored(twin, settings, series, y=None):
    truth = twin.states(series, slice(1, None))[..., : twin.system.H.shape[1]]
    scorer = Scorer(truth, settings.interval, twin.system.dtype)
    filters = FilterMaker(twin.system, settings, twin.first_states(), twin.streams)
    filter = filters(series, twin.observations(series, 200) if y is None else y)
    return filter.run(twin.true_R(series), watcher=scorer), scorer


def test_a_pass_and_its_scores_are_plain_numpy(experiment):
    twin, settings = experiment
    system, one = twin.system, range(3, 4)
    residuals, scorer = scored(twin, settings, range(5))
    truth, y, rng = twin.states(one)[0], twin.observations(one, 200)[0], twin.seeds.stream("test ensemble", 3)
    oracle = plain.Filter(system, settings, truth[0], y, rng, noise_factors(system, settings))
    expected = oracle.run(twin.true_R(one)[0], truth[1:, : system.H.shape[1]])
    for found, wanted in zip((residuals.d_b, residuals.d_a, scorer.scores()), expected, strict=True):
        np.testing.assert_allclose(found[3], wanted, atol=1e-4 * np.abs(wanted).max())


@pytest.mark.parametrize("perturbed", [False, True])
def test_scores_do_not_depend_on_the_batch(experiment, perturbed):
    twin, settings = experiment[0], experiment[1].model_copy(update={"perturbed_observations": perturbed})
    parts = [scored(twin, settings, batch)[1].scores() for batch in blocks(range(5), 2)]
    np.testing.assert_array_equal(np.concatenate(parts), scored(twin, settings, range(5))[1].scores())


@pytest.mark.filterwarnings("error")
def test_a_series_that_blows_up_is_counted_and_leaves_its_batch_alone(experiment):
    twin, settings = experiment
    y = twin.observations(range(5), 200)
    y[2, 39] = 1e30
    sound, spoilt = (scored(twin, settings, range(5), given)[1] for given in (None, y))
    assert spoilt.diverged().tolist() == [False, False, True, False, False]
    assert np.isposinf(spoilt.scores()[2]).all()
    np.testing.assert_array_equal(np.delete(spoilt.scores(), 2, 0), np.delete(sound.scores(), 2, 0))


def test_the_cost_functions_terms_in_a_case_worked_by_hand(toy_system):
    # b B = 2 * 2 and R = 1 give K = 0.8, so y = 5 moves the mean from 0 to 4.
    system = toy_system(lambda states: np.array([[-1.0, 1]]), [[1]])
    settings = Assimilation(members=2, interval=1, Q=Noise(std=0))
    filter = Filter(system, settings, np.zeros((1, 1)), np.full((1, 1, 1), 5), [np.random.default_rng(0)])
    found = filter.run(np.ones((1, 1, 1)), np.array([2.0]))
    terms = [part.item() for part in (found.d_b, found.d_a, found.J_b, found.J_o, found.trace_HK)]
    assert terms == pytest.approx([5, 1, 4**2 / 4 / 2, 1 / 2, 0.8])
