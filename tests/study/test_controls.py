"""The experiment `lorenz_consistent`, and the runs that show what the scores, the filter and DI01 respond to."""

import numpy as np
import pytest
import yaml
from scipy import stats

from obscov.filters.cycle import FilterMaker, Watcher
from obscov.methods.di01 import DI01
from obscov.seeds import Seeds
from obscov.study.code import STUDY
from obscov.study.config import load
from obscov.study.intervals import Bootstrap
from obscov.twin import Twin

SERIES = 300


def paper(script, name):
    """Some series of an experiment of the default config, and its filter."""
    experiment = load(yaml.safe_load((STUDY / "config/config.yaml").read_text())).experiments[name]
    system, family, settings = experiment.system, experiment.family, experiment.assimilation
    seeds = Seeds(0, name)
    noise = (settings.Q, settings.interval) if experiment.noisy_truth else ()
    (truth,) = script("simulate_truth").truth(system, seeds, "test", SERIES, *noise)
    (drawn,) = script("draw_covariances").covariances(family, seeds, "test", SERIES)
    return Twin(system, family, seeds, "test", truth["state"].values, drawn["parameters"].values), settings


@pytest.fixture(scope="module")
def consistent(script):
    return paper(script, "lorenz_consistent")


@pytest.fixture(scope="module")
def lorenz(script):
    return paper(script, "lorenz")


class Ranks(Watcher):
    """Of the truth among 99 members, at analyses that lie far enough apart to be independent."""

    def __init__(self, truth):
        self.truth, self.ranks = truth, []

    def forecast(self, step, X):
        if step % 200 == 0:
            variable = step // 200 % 3
            self.ranks.append((X[variable, :, :99] < self.truth[:, step, variable, None]).sum(axis=1))


def flatness(twin, settings, factor):
    """The p-value of a chi-squared test that the rank histogram, in ten bins, is flat."""
    series, watcher = range(SERIES), Ranks(twin.truth)
    filters = FilterMaker(twin.system, settings, twin.first_states(), twin.streams)
    filters(series, twin.observations(series, 1000)).run(factor * twin.true_R(series), None, watcher)
    return stats.chisquare(np.bincount(np.ravel(watcher.ranks) // 10, minlength=10)).pvalue


def test_the_consistent_filters_ranks_are_flat_with_the_true_r_only(consistent, lorenz):
    assert flatness(*consistent, 1) > 0.01
    assert flatness(*consistent, 4) < 1e-6
    assert flatness(*lorenz, 1) < 1e-6


def test_the_scores_favour_the_true_r_only_where_the_filter_is_consistent(script, consistent, lorenz):
    def best(experiment, metric):
        scores = script("scale_true_r").scaling(*experiment, [0.5, 1, 2], 100, Bootstrap(0, 100))
        return float(scores["value"].sel(metric=metric).idxmin())

    assert best(consistent, "rmse") == best(consistent, "crps") == 1
    assert best(lorenz, "rmse") == 2


def test_a_free_run_ignores_the_observations(script, lorenz):
    (twin, settings), assimilate = lorenz, script("assimilate").assimilate
    R, off = twin.true_R(range(3)), np.zeros(3)
    first, second = (assimilate(twin, settings, range(3), k * R, off)["score"] for k in (1, 50))
    np.testing.assert_array_equal(first, second)
    assert (first > assimilate(twin, settings, range(3), R, off + 1)["score"]).sel(metric="eps_mse").all()


def test_the_truths_noise_has_the_filters_covariance_and_comes_after_its_step(script, toy_system, lorenz):
    system, Q = toy_system(lambda x: x, np.eye(3), steps=11), lorenz[1].Q
    truth = next(script("simulate_truth").truth(system, Seeds(0, "x"), "test", 4000, Q, 10))["state"].values
    assert not truth[:, :11].any()
    np.testing.assert_allclose(np.cov(truth[:, 11].T), Q.matrix, atol=0.06)


def test_the_likeliest_size_in_a_case_worked_by_hand(script):
    shape = np.array([[[1, 0.9], [0.9, 1]]])
    assert script("explain_di01").likeliest_size(7 * shape, 3 * shape) == pytest.approx(3)
    assert script("explain_di01").likeliest_size(shape, np.eye(2)[None]) == pytest.approx(
        (1 / 1.9 + 1 / 0.1) / 2
    )


def test_di01_finds_r_from_the_true_shape_and_follows_a_wrong_one(script, consistent, lorenz):
    runs = script("explain_di01").di01_starts(*consistent, DI01(iterations=4), 60, Bootstrap(0, 100))
    np.testing.assert_allclose(runs["expected"].sel(start="true_shape"), 1)
    assert runs["found"].sel(start="true_shape").median() == pytest.approx(1, abs=0.1)
    # The figure is of the paper's filter, with the paper's two iterations.
    runs = script("explain_di01").di01_starts(*lorenz, DI01(), SERIES, Bootstrap(0, 100))
    expected, found = runs[["expected", "found"]].sel(start="random").to_array().values
    assert np.median(found[expected > 2]) > 1.3 > np.median(found[expected < 1.5])


def test_the_filter_reproduces_the_benchmarks_of_dapper(script):
    scores = script("validate_filter").validate(seed=0, runs=4)["score"].mean("run").to_series().to_dict()
    assert scores == pytest.approx(
        {"lorenz63_n100": 0.56, "lorenz96_n40": 0.22, "lorenz96_n7_localised": 0.22}, rel=0.1
    )
