"""No output replaces an input, nor a file that obscov did not write."""

import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from typer.testing import CliRunner

import obscov
from obscov.cli import app
from obscov.errors import InputError
from obscov.outputs import own_kind

pytestmark = pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")
MODEL = """
import numpy as np
data_files = ["{}"]
initial_state, H = np.zeros(1), np.eye(1)
def step(x): return 0.5 * x
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    pd.DataFrame({"7": rng.normal(size=60)}).add_prefix("ch").to_csv("y.csv", index_label="time")
    for day in (1, 2, 3):
        omb = rng.normal(size=100)
        table = pd.DataFrame({"time": 100 * day + np.arange(100), "channel": 7, "omb": omb, "oma": omb / 2})
        table.to_csv(f"d{day}.csv", index=False)
    Path("list.txt").write_text("d1.csv\nd2.csv\n")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def refusal(line):
    before, printed = contents(), run(line)
    assert (printed.exit_code, contents()) == (2, before)
    return printed.stderr


@pytest.mark.parametrize(
    "line",
    [
        "estimate y.csv -o y.csv",
        "estimate y.csv d1.csv -o d1.csv",
        "desroziers d*.csv -o d2.csv",
        "desroziers . -o d2.csv",
        "desroziers @list.txt -o d2.csv",
        "desroziers @list.txt --sums d2.csv",
        "desroziers @list.txt --sums list.txt",
        "hollingsworth @list.txt -o d1.csv",
        "estimate y.csv --model model.py -o d3.csv",
        "estimate y.csv --method model.py -o d3.csv",
        "estimate y.csv --model model.py -o model.py --format gsi",
    ],
)
def test_not_even_force_replaces_an_input(line):
    Path("model.py").write_text(MODEL.format("d3.csv"))
    assert "is an input" in refusal(f"{line} --force")


def test_our_own_files_are_inputs_too():
    run("desroziers d1.csv -o R.csv --sums sums.nc")
    Path("model.py").write_text(MODEL.format("R.csv"))
    assert "is an input" in refusal("desroziers sums.nc d2.csv --sums sums.nc")
    assert "is an input" in refusal("estimate R.csv -o R.csv")
    assert "is an input" in refusal("estimate y.csv --model model.py -o R.csv")


def test_the_functions_refuse_as_the_commands_do():
    Path("model.py").write_text(MODEL.format("weights.keras"))
    Path("weights.keras").write_text("the model's")
    Path("mine.keras").write_text("mine")
    before = contents()
    for data in ("d1.csv", ["d2.csv", Path("d1.csv")], "d*.csv", "@list.txt"):
        with pytest.raises(InputError, match="is an input"):
            obscov.desroziers(data, sums="d1.csv", force=True)
    with pytest.raises(InputError, match="is an input"):
        obscov.desroziers(np.ones((60, 1)), "y.csv", sums="y.csv", force=True)
    with pytest.raises(InputError, match="--force"):
        obscov.desroziers("d1.csv", sums="d2.csv")
    with pytest.raises(InputError, match="is an input"):
        obscov.train("model.py", output="weights.keras", force=True)
    with pytest.raises(InputError, match="--force"):
        obscov.train("model.py", output="mine.keras")
    assert contents() == before


def test_the_first_input_of_a_glob_is_not_taken_for_the_output():
    assert "--force" in refusal("desroziers -o d1.csv d2.csv d3.csv")


def test_sums_are_not_replaced_by_a_result():
    run("desroziers d1.csv --sums s1.nc")
    run("desroziers d2.csv --sums s2.nc")
    assert "holds obscov's sums" in refusal("desroziers -o s1.nc s2.nc")


def strangers_file(path):
    if path.suffix == ".nc":
        xr.Dataset({"R": 1.0}, attrs={"title": "Observation-error covariance"}).to_netcdf(path)
    elif path.suffix in (".png", ".pdf", ".svg"):
        Figure().savefig(path, metadata={"Title": "obscov"})
    else:
        path.write_text("# obscov gave us R\nchannel,channel_2,R\n")


@pytest.mark.parametrize(
    "output",
    [
        "-o R.nc",
        "--format jedi -o R.nc",
        "-o R.csv",
        "--varying time -o R.csv",
        "-o R.json",
        "-o R.yaml",
        "--sums sums.nc",
        "--plot R.png",
        "--plot R.pdf",
        "--plot R.svg",
    ],
)
def test_a_strangers_file_needs_force_and_our_own_keeps_its_permissions(output):
    path, line = Path(output.split()[-1]), f"desroziers d*.csv {output}"
    strangers_file(path)
    path.chmod(0o640)
    assert "--force" in refusal(line)
    assert run(f"{line} --force").exit_code == 0
    assert run(line).exit_code == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_gsis_file_has_no_mark_and_needs_force():
    line = "desroziers d1.csv -o Rcov --format gsi --total-channels 15"
    assert run(line).exit_code == 0
    assert "--force" in refusal(line)
    assert run(f"{line} --force").exit_code == 0


def test_an_earlier_result_among_the_names_is_replaced():
    for _ in range(2):
        assert run("desroziers d*.csv -o d_R.csv").exit_code == 0


def test_a_link_keeps_pointing_to_the_result():
    run("estimate y.csv -o R.csv")
    Path("link.csv").symlink_to("R.csv")
    first = pd.read_csv("R.csv").R.item()
    run("estimate y.csv -o link.csv --inflate 2")
    assert Path("link.csv").is_symlink()
    assert pd.read_csv("R.csv").R.item() == pytest.approx(2 * first)


def test_the_check_comes_before_the_estimate(monkeypatch):
    monkeypatch.setattr(obscov, "estimate", lambda *_, **__: pytest.fail("the estimate started"))
    assert "--force" in refusal("estimate y.csv -o d1.csv")


@pytest.mark.parametrize(
    "header",
    [
        "channel,channel_2,R,R_low,R_high,count,R_raw,format_version",
        "time,channel,deviation,deviation_low,deviation_high,correlation_a,format_version",
    ],
)
def test_a_table_without_verdicts_is_known_as_ours(header):
    Path("R.csv").write_text(f"{header}\n")
    assert own_kind(Path("R.csv")) == "result"


def test_a_network_of_the_first_release_is_known_as_ours():
    assert own_kind(Path(__file__).parent / "released" / "network.keras") == "network"


@pytest.mark.parametrize("content", [b"", b"\n", b"\x89HDF\r\n", b"PK\x03\x04", b"%PDF", b"\xff\xfe\0\0"])
def test_a_damaged_file_is_a_strangers(content):
    Path("R.nc").write_bytes(content)
    assert "--force" in refusal("estimate y.csv -o R.nc")
