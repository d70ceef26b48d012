import json
import re
import subprocess
import sys
import time
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import obscov
from obscov import progress
from obscov.cli import app, terminal
from obscov.result.summary import show
from obscov.variables import labelled

NAMES = ["=SUM(A1)", "[bold]T[/x] $\\nosuch$", "é"]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(np.random.default_rng(0).normal(0, [1, 2, 3], (200, 3)), columns=NAMES)
    table.to_csv("y.csv", index_label="time")
    return table


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_help_shows_no_value_after_a_flag():
    assert re.search(r"--version +Print the version", run("--help").stdout)
    assert "<bool>" not in run("--help").stdout
    for command in app.registered_commands:
        printed = run(command.callback.__name__, "--help").stdout
        assert "--output" in printed
        assert "<bool>" not in printed


def test_the_output_opens_by_the_users_names_and_matches_what_is_printed(tmp_path):
    printed = run("estimate", "y.csv", "-o", "R.nc", "--plot", "R.png")
    assert printed.exit_code == 0
    stored = xr.load_dataset("R.nc")
    assert stored.format_version == 1
    entry = stored.sel(channel=NAMES[1], channel_2=NAMES[1])
    row = next(line for line in printed.stdout.splitlines() if line.startswith(NAMES[1]))
    limits = np.array([entry.R, entry.R_low, entry.R_high])
    *words, verdict = row.removeprefix(NAMES[1]).split()
    numbers = [float(word) for word in words if word != "to"]
    assert verdict == entry.verdict == "reliable"
    assert numbers == pytest.approx([*np.sqrt(limits), *limits, 200], rel=1e-3)
    assert f"Condition number: {np.linalg.cond(stored.R):.4g}" in printed.stdout
    assert (tmp_path / "R.png").read_bytes().startswith(b"\x89PNG")


def test_csv_holds_the_same_numbers_and_no_formula():
    run("estimate", "y.csv", "-o", "R.nc")
    run("estimate", "y.csv", "-o", "R.csv")
    rows, stored = pd.read_csv("R.csv"), xr.load_dataset("R.nc")
    assert rows["channel_2"].tolist() == ["'=SUM(A1)", *NAMES[1:]] * 3
    for name in ("R", "R_low", "R_high", "count"):
        np.testing.assert_allclose(rows[name], stored[name].values.ravel())


def strict_json(name):
    return json.loads(Path(name).read_text(), parse_constant=pytest.fail)


def test_json_holds_the_variables_by_name_without_the_long_series():
    for name in ("R.nc", "R.json"):
        run("estimate", "y.csv", "--varying", "time", "-o", name)
    content, stored = strict_json("R.json"), xr.load_dataset("R.nc")
    assert set(stored) - set(content) == {name for name in stored if "time" in stored[name].dims} != set()
    for name in ("R", "R_low", "count", "verdict", "channel"):
        np.testing.assert_array_equal(content[name], stored[name])
    assert content["dimensions"]["R"] == ["channel", "channel_2"]
    assert (content["format_version"], content["notes"]) == (1, stored.notes.splitlines())


def test_json_has_null_for_what_is_not_known_and_labels_for_strata(table):
    times, d_b = pd.date_range("2024-01-01", periods=200, freq="8h"), table.iloc[:, 0]
    channels = np.where(times.month == 1, "a", "b")
    pd.DataFrame({"time": times, "channel": channels, "omb": d_b, "oma": d_b / 2}).to_csv("d.csv")
    run("desroziers", "d.csv", "--by", "month", "-o", "R.json")
    content = strict_json("R.json")
    assert len(content["month"]) == len(content["R"]) == 3
    assert content["R"][0][0][0] > 0
    assert content["R"][0][1][1] is None


def test_several_files_are_handed_on_as_a_list(monkeypatch):
    result, given = obscov.estimate("y.csv"), []
    monkeypatch.setattr(obscov, "estimate", lambda data, **_: given.append(data) or result, raising=False)
    run("estimate", "y.csv")
    run("estimate", "y.csv", "z.csv")
    assert given == [Path("y.csv"), [Path("y.csv"), Path("z.csv")]]


def test_the_summary_shows_a_models_parameters_and_no_bias_of_zero(capsys):
    fitted = {"parameter_value": [0.03], "parameter_low": [0.02], "parameter_high": [0.05]}
    fitted |= {"Q_factor": 2.0, "Q_factor_low": 1.0, "Q_factor_high": 4.0}
    for bias in (0, 0.5):
        show(obscov.estimate("y.csv").merge(labelled(fitted | {"bias": [0, bias, 0]}, {"parameter": ["r"]})))
        printed = " ".join(capsys.readouterr().out.split())
        assert "r 0.03000 0.02000 to 0.05000 Q_factor 2.000 1.000 to 4.000" in printed
        assert ("bias" in printed) == bool(bias)


@pytest.mark.parametrize(
    ("names", "dim", "variable", "labels"),
    [
        (["16", "38", "49"], "nchannels", "channels", [16, 38, 49]),
        (["ch7", "ch3", "ch11"], "nchannels", "channels", [7, 3, 11]),
        (
            ["windEastward", "windNorthward", "pm10"],
            "nvars",
            "variables",
            ["windEastward", "windNorthward", "pm10"],
        ),
    ],
)
def test_jedi_format(names, dim, variable, labels, table):
    table.set_axis(names, axis=1).to_csv("y.csv", index_label="time")
    run("estimate", "y.csv", "-o", "R.nc")
    run("estimate", "y.csv", "-o", "jedi.nc", "--format", "jedi")
    with netCDF4.Dataset("jedi.nc") as file:
        assert file.data_model == "NETCDF4"
        assert set(file.variables) == {variable, "obserror_covariances"}
        assert list(file[variable][:]) == labels
        assert (file["obserror_covariances"].dimensions, file["obserror_covariances"].dtype) == (
            (dim, dim),
            "f4",
        )
        np.testing.assert_allclose(file["obserror_covariances"][:], xr.load_dataset("R.nc").R, rtol=1e-6)


def test_desroziers_prints_the_bias_and_warns_on_standard_error(table):
    d_b = table.iloc[:, 0] * np.where(table.index < 30, 3, 1) + 7
    pd.DataFrame({"time": table.index, "channel": "a", "x": d_b, "z": d_b / 2}).to_csv("d.csv", index=False)
    printed = run("desroziers", "d.csv", "--omb", "x", "--oma", "z", "--skip", "1")
    assert printed.exit_code == 0
    assert f"{d_b[1:].mean():.3f}" in printed.stdout
    assert "spin-up" in printed.stderr
    assert "spin-up" not in printed.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv", "absent.csv: cannot be read"),
        (".", "not a regular file"),
        ("y.csv -o y.csv", "never overwritten"),
        ("y.csv -o link.csv", "never overwritten"),
        ("y.csv -o nowhere/R.nc", "no folder nowhere"),
        ("y.csv -o R.txt", ".nc, .csv, .json or .yaml"),
        ("y.csv -o R.csv --format jedi", "does not suit"),
        ("y.csv --format jedi", "give -o"),
        ("y.csv --plot R.bmp", ".png"),
        ("y.csv -o old.nc --time [/clock]", "no '[/clock]'"),
        ("y.csv -o old.nc --network absent.keras", "no file absent.keras"),
        ("bare.txt -o old.nc --format jedi --plot R.png", "channel numbers"),
    ],
)
def test_bad_input_exits_with_2_and_changes_no_file(arguments, message, tmp_path, table):
    (tmp_path / "link.csv").symlink_to("y.csv")
    run("estimate", "y.csv", "-o", "old.nc")
    np.savetxt("bare.txt", table)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    printed = run("estimate", *arguments.split())
    assert (printed.exit_code, printed.stdout) == (2, "")
    assert message in printed.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_failed_figure_leaves_no_output(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", full_disk)
    printed = run("estimate", "y.csv", "-o", "R.nc", "--plot", "R.png")
    assert printed.exit_code == 2
    assert "No space left" in printed.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["y.csv"]


@pytest.mark.slow
def test_heavy_libraries_are_imported_only_when_needed():
    script = """
import sys, obscov, obscov.errors
assert "numpy" not in sys.modules
from obscov import progress
from obscov.cli import app, terminal
app(["estimate", "y.csv", "-o", "R.nc"], standalone_mode=False)
assert not {"tensorflow", "keras", "numba", "snakemake", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_a_long_estimate_says_how_far_it_has_got(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "SECONDS_BETWEEN_LINES", 0.01)
    printed = ""
    with terminal.elapsed("Estimating R"):
        progress.log.debug("pass %d", 3)
        for _ in range(1000):
            printed += capsys.readouterr().err
            if "pass 3" in printed:
                break
            time.sleep(0.01)
    assert re.search(r"Estimating R, after \S+ s: pass 3", printed)
