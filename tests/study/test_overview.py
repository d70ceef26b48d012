import pytest
import xarray as xr

from obscov.study.exhibits.figure_overview import draw
from obscov.study.exhibits.table_headlines import tables


def sentences(sparsest, second=(0.98, 3.9, 1.3), plain=("a", "b")):
    errors = {"a": [1.04, 1.5, 1.02], "b": list(second)}
    methods = {"method": ["denoiser1000", "lstm1000", "detrend"]}
    estimation = [
        xr.Dataset({"over_floor": ("method", e)}, methods, {"experiment": k}) for k, e in errors.items()
    ]
    columns = {"experiment": ["a"] * 4, "method": ["denoiser200", "em"] * 2, "interval": [1, 1, 400, 400]}
    columns |= {"error": [0.1, 0.1, sparsest, 0.16], "floor": [0.1] * 4}
    regimes = xr.Dataset({key: ("case", values) for key, values in columns.items()})
    findings = xr.Dataset({"verdict": ("finding", ["holds", "fails", "holds"])})
    rows = tables.function(estimation, [regimes], [findings], [], list(plain))["headlines"].data
    return rows.set_index("id")["sentence"]


def test_the_headlines_follow_the_numbers():
    said = sentences(0.12)
    assert said["best"].startswith("Our denoiser estimates R best. Its error is at most 1.04 times")
    assert "our denoiser has 25% less error" in said["sparse"]
    assert "3.9 times the floor's error, which is more than de-trending" in said["lstm"]
    assert said["claims"] == "Of the paper's claims, 2 in 3 hold; the others fail."
    assert "the best network has 25% more error" in sentences(0.2)["sparse"]


def test_methods_that_tie_are_named_together_and_a_failure_of_the_denoiser_is_not_hidden():
    said = sentences(0.12, (20, 8, 26), ["a"])
    assert said["best"].startswith("Our denoiser and de-trending estimate R best")
    assert "it has 20 times the floor's error, and the paper's LSTM does best" in said["failure"]
    assert "failure" not in sentences(0.12, plain=["a"])


@pytest.mark.parametrize("plain", [["a"], ["a", "b"]])
def test_the_figures_title_fits_however_few_its_panels(plain):
    methods = {"method": ["denoiser1000", "d05_tuned", "detrend"]}
    estimation = [
        xr.Dataset({"over_floor": ("method", errors)}, methods, {"experiment": name})
        for name, errors in {"a": [1.4, 1.0, 1.5], "b": [1.1, 1.3, 1.5]}.items()
    ]
    figure = draw.function(estimation, [], plain)
    figure.draw_without_rendering()
    assert figure.get_suptitle().startswith("Desroziers' method when tuned stays nearest")
    assert figure.texts[0].get_window_extent().x1 <= figure.bbox.x1
