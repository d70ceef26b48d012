import pandas as pd
import pytest
import xarray as xr

from obscov.study.style import new_figure

METHODS = ["denoiser1000", "lstm1000", "detrend"]


@pytest.fixture(scope="module")
def headlines(script):
    return script("table_headlines")


def said(headline):
    return "".join(sentence for _, _, sentence in headline)


def test_the_headlines_follow_the_numbers(headlines):
    errors = pd.DataFrame({"a": [1.04, 1.5, 1.02], "b": [0.98, 3.9, 1.3]}, METHODS)
    best = "Our denoiser estimates R best. Its error is at most 1.04 times"
    assert said(headlines.best_methods(errors)).startswith(best)
    assert "3.9 times the floor's error, which is more than de-trending" in said(
        headlines.papers_network(errors)
    )
    verdicts = pd.Series(["holds", "fails", "holds"])
    assert said(headlines.claims_held(verdicts)) == "Of the paper's claims, 2 in 3 hold; the others fail."


@pytest.mark.parametrize(
    ("sparsest", "words"),
    [(0.12, "our denoiser has 25% less error"), (0.2, "the best network has 25% more error")],
)
def test_the_sparsest_observations_decide_whether_networks_win(headlines, sparsest, words):
    columns = {"experiment": ["a"] * 4, "method": ["denoiser200", "em"] * 2, "interval": [1, 1, 400, 400]}
    columns |= {"error": [0.1, 0.1, sparsest, 0.16], "floor": [0.1] * 4}
    regimes = xr.Dataset({key: ("case", values) for key, values in columns.items()})
    assert words in said(headlines.sparse_observations(headlines.sparse_errors(regimes)))


def test_methods_that_tie_are_named_together_and_a_failure_of_the_denoiser_is_not_hidden(headlines):
    errors = pd.DataFrame({"a": [1.04, 1.5, 1.02], "b": [20, 8, 26]}, METHODS)
    assert said(headlines.best_methods(errors[["a"]])).startswith(
        "Our denoiser and de-trending estimate R best"
    )
    failure = "it has 20 times the floor's error, and the paper's LSTM does best"
    assert failure in said(headlines.denoisers_failure(errors))
    assert not said(headlines.denoisers_failure(errors[["a"]]))


@pytest.mark.parametrize("plain", [["a"], ["a", "b"]])
def test_the_figures_title_fits_however_few_its_panels(script, plain):
    methods = {"method": ["denoiser1000", "d05_tuned", "detrend"]}
    estimation = [
        xr.Dataset({"over_floor": ("method", errors)}, methods, {"experiment": name})
        for name, errors in {"a": [1.4, 1.0, 1.5], "b": [1.1, 1.3, 1.5]}.items()
    ]
    with new_figure([]) as figure:
        script("figure_overview").draw(figure, estimation, None, plain)
        figure.draw_without_rendering()
        assert figure.get_suptitle().startswith("Desroziers' method when tuned stays nearest")
        assert figure.texts[0].get_window_extent().x1 <= figure.bbox.x1
