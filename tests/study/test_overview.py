import numpy as np
import pandas as pd
import pytest
import xarray as xr

from obscov.study.style import new_figure

METHODS = ["denoiser1000", "lstm1000", "detrend"]


@pytest.fixture(scope="module")
def headlines(script):
    return script("table_headlines")


def said(headline):
    return " ".join(sentence for _, _, sentence in headline)


def limits(name, dim, values, spread):
    factors = {name: 1, f"{name}_low": 1 - spread, f"{name}_high": 1 + spread}
    return {key: (dim, factor * np.array(values)) for key, factor in factors.items()}


def estimation(spread=0.01, methods=METHODS, **experiments):
    return [
        xr.Dataset(limits("over_floor", "method", errors, spread), {"method": methods}, {"experiment": name})
        for name, errors in experiments.items()
    ]


def regimes(sparsest, spread=0.01):
    columns = {"experiment": ["a"] * 4, "method": ["denoiser200", "em"] * 2, "interval": [1, 1, 400, 400]}
    labels = {key: ("case", values) for key, values in (columns | {"floor": [0.1] * 4}).items()}
    return xr.Dataset(labels | limits("error", "case", [0.1, 0.1, sparsest, 0.16], spread))


@pytest.mark.parametrize(
    ("spread", "opening"),
    [
        (0.01, "Our denoiser estimates R best. Its error is at most 1.04 times"),
        (0.2, "Our denoiser and de-trending tie for the best estimate of R. Their error is at most 1.30"),
    ],
)
def test_the_intervals_decide_whether_one_method_is_best(headlines, spread, opening):
    errors = headlines.dense_errors(estimation(spread, a=[1.04, 1.5, 1.02], b=[0.98, 3.9, 1.3]))
    text = said(headlines.best_methods(errors))
    assert text.startswith(opening) and "the floor in “A” and “B”;" in text
    assert "3.9 times the floor's error, which is more than de-trending" in text


def test_a_run_counts_the_published_verdicts_and_compares_its_own(headlines):
    findings = pd.DataFrame({"verdict": ["fails", "holds", "holds", "tie"]})
    assert said(headlines.claims_held(findings)) == "Of the paper's 4 claims, 2 held, 1 tied and 1 failed."
    own = findings.assign(
        published=findings["verdict"], verdict=["fails", "tie", "inconclusive", "not judged"]
    )
    assert said(headlines.claims_held(own)).endswith(
        "1 failed in the published study. This run agrees on 1 and differs on 1; it cannot decide the other 2."
    )


@pytest.mark.parametrize(
    ("sparsest", "spread", "opening", "words"),
    [
        (0.12, 0.01, "Networks win", "our denoiser has 25% less error"),
        (0.2, 0.01, "Networks lose", "our denoiser has 25% more error"),
        (0.12, 0.2, "Networks do not clearly", "our denoiser has 25% less error"),
    ],
)
def test_the_sparsest_observations_decide_whether_networks_win(headlines, sparsest, spread, opening, words):
    text = said(headlines.sparse_observations(headlines.sparse_errors(regimes(sparsest, spread))))
    assert text.startswith(opening) and words in text


def test_a_failure_of_the_denoiser_is_not_hidden(headlines):
    def failure(spread, errors):
        return said(headlines.denoisers_failure(headlines.dense_errors(estimation(spread, b=errors))))

    assert failure(0.01, [20, 8, 26]).endswith("20 times the floor's error, and the paper's LSTM does best.")
    assert failure(0.5, [20, 8, 26]).endswith("20 times the floor's error.")
    assert not failure(0.01, [1.04, 1.5, 1.02])


@pytest.mark.parametrize(
    ("dense", "sparse", "title"),
    [
        (estimation(a=[1.0, 1.4, 1.5], b=[1.1, 1.3, 1.5]), None, "Our denoiser comes nearest"),
        (estimation(a=[1.0, np.inf, 1.5]), None, "Our denoiser comes nearest"),
        (estimation(a=[1.0, 1.4, 1.01]), None, "No method clearly leads"),
        (estimation(a=[1.0, 1.4, 1.5], b=[1.3, 1.1, 1.5]), None, "No method clearly leads everywhere"),
        # The figure does not show this rival.
        (estimation(methods=[*METHODS, "likelihood"], a=[1.0, 2, 2, 1.01]), None, "No method clearly leads"),
        (
            estimation(a=[1.0, 1.4, 1.01]),
            regimes(0.12),
            "No method clearly leads everywhere, but our denoiser",
        ),
        (estimation(a=[1.0, 1.4, 1.5]), regimes(0.12, 0.2), "No method clearly leads everywhere"),
    ],
)
def test_the_title_names_only_a_method_that_its_interval_separates(script, dense, sparse, title):
    overview = script("figure_overview")
    text = overview.point(overview.dense_errors(dense), sparse and overview.sparse_errors(sparse))
    assert text.startswith(title)
    assert ("denoiser" in text) == ("denoiser" in title)


def test_the_overview_shows_the_pretrained_network_and_its_title_fits(script):
    dense = estimation(methods=["d05_tuned", "pretrained", "detrend"], a=[1.0, 1.4, 1.5])
    with new_figure([]) as figure:
        script("figure_overview").draw(figure, dense, None, ["a"])
        figure.draw_without_rendering()
        assert figure.get_suptitle().startswith("Desroziers' method when tuned comes nearest")
        assert figure.texts[0].get_window_extent().x1 <= figure.bbox.x1
        assert figure.axes[0].get_yticklabels()[0].get_text() == "Our pretrained\nnetwork"
