"""The verdicts, their lines, and their way into the table and the files."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import FortranFile

import obscov
from obscov.errors import InputError, Log, time_at
from obscov.finding import Errors, Finding
from obscov.noise.constancy import warn_of_change
from obscov.options import EstimateOptions, OutputOptions
from obscov.result.dataset import of_series, told
from obscov.result.export import save
from obscov.result.plots.page import draw
from obscov.result.summary import show
from obscov.series import Series
from obscov.variables import labelled

pytestmark = pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def judged(spans, log=None, times=500, **options):
    """A result whose channel k has the deviation k, with an interval that spans the given factor."""
    sizes, log = np.arange(1.0, len(spans) + 1), log or Log()
    R = np.outer(sizes, sizes) * (0.25 + 0.75 * np.eye(len(sizes)))
    names = pd.Index([f"ch{k:.0f}" for k in sizes])
    series = Series(pd.RangeIndex(times), names, np.zeros((times, len(sizes))))
    finding = Finding(R, R / np.array(spans), R * np.array(spans))
    result = of_series(finding, series, EstimateOptions(**options), log)
    return result.assign_attrs(told("test", True, log))


def persisting(result, thinning):
    steps = np.array(thinning, float)
    arrays = {"length": (steps - 1) / 2, "nugget": 1 / steps, "thinning": steps, "inflation": steps}
    return result.assign(labelled(arrays)).assign_attrs(separation_unit="time steps")


def test_the_width_of_the_interval_decides():
    result = judged([1.49, 1.51, 9.9, 10.1, np.inf, np.nan])
    assert result.verdict.values.tolist() == [
        "reliable",
        *["uncertain"] * 2,
        *["undetermined"] * 2,
        "uncertain",
    ]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sampled_from([1.1, 2, 20, np.nan]), st.sampled_from([None, True, False])),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from([10, 500]),
)
def test_a_check_never_raises_a_verdict_and_one_line_explains_each_that_is_not_reliable(channels, times):
    log, (spans, checks) = Log(), zip(*channels, strict=True)
    for believed in (True, False):
        names = [f"ch{k}" for k, check in enumerate(checks, 1) if check is believed]
        log.doubt(names, f"A check failed in {names}.", believed)
    result = judged(spans, log, times)
    lines = [line for line in log.notes + log.warnings if not line.startswith("Used")]
    for k, (span, believed) in enumerate(channels, 1):
        verdict = result.verdict.sel(channel=f"ch{k}").item()
        assert (verdict == "reliable") == (span == 1.1 and believed is None)
        assert (verdict == "undetermined") == (span == 20 or believed is False)
        assert sum(f"'ch{k}'" in line for line in lines) == (verdict != "reliable")
        assert verdict != "undetermined" or f"'ch{k}'" in result.warnings


def test_few_values_are_named_as_the_cause_only_if_they_are():
    assert "'ch1', 'ch2', as there are too few values (20)" in judged([2, 2], times=20).notes
    assert "too few" not in judged([2, 2], times=2000).notes


def test_each_stratum_has_its_own_verdict_and_strata_share_a_line():
    omb = np.random.default_rng(0).normal(size=1224)
    layer = np.repeat([1, 2, 3, 4, 5], [400, 400, 400, 20, 4])
    table = pd.DataFrame(
        {"omb": omb, "oma": omb * np.where(np.isin(layer, [2, 3]), -0.2, 0.98), "layer": layer}
    )
    result = obscov.desroziers(table, by="layer")
    expected = ["reliable", "undetermined", "undetermined", "uncertain", "undetermined"]
    assert result.verdict[:, 0].values.tolist() == expected
    assert result.warnings.count("negative variance") == 1


def test_reconditioning_keeps_a_channel_that_it_raises_tenfold_but_doubts_it():
    result = judged([1.1] * 12, max_condition=1.2)
    assert result.R[0, 0] > 100 and result.verdict[0] == "uncertain"
    assert "'ch1'" in result.warnings
    kept = judged([1.1] * 12, max_condition=1.2, recondition="correlations")
    assert not kept.warnings and (kept.verdict == "reliable").all()


def test_the_table_and_the_plot_give_only_the_upper_limit_of_an_undetermined_channel(capsys):
    show(result := judged([1.1, 2, 16]))
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("ch3"))
    assert " ".join(row.split()) == "ch3 - up to 12.00 - up to 144.0 500 undetermined"
    panel = draw(result).axes[0]
    marks = {
        one.get_label(): one.get_offsets()[0, 0] for one in panel.collections if one.get_label()[0] != "_"
    }
    assert marks == pytest.approx({"reliable": 1, "uncertain": 2, "undetermined: upper limit": 12})


def test_errors_that_persist_get_columns_and_no_more_lines(capsys):
    printed = []
    for thinning in ([1, 1], [1, 9]):
        show(persisting(judged([1.1, 1.1]), thinning))
        printed.append(capsys.readouterr().out.splitlines())
    white, persistent = printed
    assert len(white) == len(persistent) and max(map(len, persistent)) <= 110
    assert "thinning" in "".join(persistent) and "thinning" not in "".join(white)
    assert (
        len(list(filter(str.strip, white))) == 1 + 3 + 2 + 1
    )  # what was used, the heading, the rows, one more


@pytest.mark.parametrize("thinning", [1, 9])
def test_the_yaml_warns_only_of_errors_that_persist(thinning):
    save(result := persisting(judged([1.1, 1.1]), [1, thinning]), OutputOptions(output=Path("R.yaml")), {})
    assert list(yaml.safe_load(Path("R.yaml").read_text())) == ["obs filters"]
    assert ("Thin the observations" in result.warnings) == (thinning > 1)


def test_the_csv_keeps_all_of_R_with_the_worse_verdict_of_each_pair():
    save(result := judged([1.1, 20]), OutputOptions(output=Path("R.csv")), {})
    rows = pd.read_csv("R.csv")
    assert rows["verdict"].tolist() == ["reliable", *["undetermined"] * 3]
    np.testing.assert_allclose(rows["R"], result.R.values.ravel())


def handed_over(form, spans):
    result, options = judged(spans), {"total_channels": 3} if form == "gsi" else {}
    save(result, OutputOptions(output=Path("out"), format=form, **options), {})
    return result


def test_jedi_and_gsi_get_no_undetermined_channel():
    spans, R = [1.1, 20, 2], [[1, 0.75], [0.75, 9]]
    assert "leaves out 'ch2'" in handed_over("yaml", spans).warnings
    (only,) = yaml.safe_load(Path("out").read_text())["obs filters"]
    assert (only["filter variables"][0]["channels"], only["action"]["error parameter vector"]) == (
        "1, 3",
        [1, 3],
    )
    assert "reliable: ch1; uncertain: ch3; undetermined: ch2" in Path("out").read_text()

    assert "leaves out 'ch2'" in handed_over("jedi", spans).warnings
    with netCDF4.Dataset("out") as file:
        assert file["channels"][:].tolist() == [1, 3] and "uncertain: ch3" in file.verdict
        np.testing.assert_allclose(file["obserror_covariances"][:], R)

    assert "leaves out 'ch2'" in handed_over("gsi", spans).warnings
    with FortranFile("out", header_dtype="<u4") as file:
        assert [file.read_ints("<i4").tolist() for _ in range(2)] == [[2, 3, 8], [1, 3]]
        np.testing.assert_allclose(file.read_reals("<f8").reshape(2, 2), R)


@pytest.mark.parametrize("form", ["yaml", "jedi", "gsi"])
def test_a_file_without_any_channel_is_refused(form):
    with pytest.raises(InputError, match="no channel is left"):
        handed_over(form, [20, 20])
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("factor", "warns"), [(1.4, False), (3, True)])
def test_a_change_of_size_lowers_no_verdict_and_warns_only_if_it_is_large(factor, warns):
    values = np.random.default_rng(0).normal(size=(6000, 1)) * np.repeat([[1], [factor]], 3000, axis=0)
    series, log, unit = Series(pd.RangeIndex(6000), pd.Index(["y"]), values), Log(), values.std(axis=0)
    warn_of_change(series, Errors(values / unit, unit, np.zeros(1)), log)
    assert (len(log.warnings), len(log.notes), log.doubted) == (warns, not warns, {})
    log = Log()
    log.doubt(["y"], "The fit has failed.", believed=False)
    warn_of_change(series, Errors(values / unit, unit, np.zeros(1)), log)
    assert log.notes + log.warnings == ["The fit has failed."]


@pytest.mark.parametrize(
    ("times", "text"),
    [
        ([80.0, 80.21879816107685, 80.5], "80.2"),
        (1.7e9 + np.arange(3) / 10, "1700000000.1"),
        ([0, 1.23456e-9, 2.5e-9], "1.23e-09"),
        (pd.date_range("2024-03-01", periods=3), "2024-03-02"),
        (pd.date_range("2024-03-01", periods=3, freq="20001us"), "2024-03-01 00:00:00.02"),
    ],
)
def test_a_time_has_just_the_digits_that_tell_it_from_its_neighbours(times, text):
    assert time_at(pd.Index(times), 1) == text
