"""A plain install of the wheel with the oldest libraries that it allows, in a new environment outside the checkout."""

import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import write_departures as written
import xarray as xr

from obscov.cli import app

CHECKOUT = Path(__file__).parents[2]
PROJECT = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
LOWEST = [line.replace(">=", "==") for line in PROJECT["dependencies"]]


def test_the_commands_work_without_the_extras(tmp_path):
    def run(*command, status=0):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    venv.create(tmp_path / "env")
    python, obscov = (tmp_path / "env" / "bin" / name for name in ("python", "obscov"))
    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--wheel-dir", "wheels", CHECKOUT)
    oldest = LOWEST if sys.version_info < (3, 13) else []  # they have no wheels for later Pythons
    run(
        *pip,
        "--python",
        python,
        "install",
        "--no-compile",
        *(tmp_path / "wheels").glob("obscov-*.whl"),
        *oldest,
    )
    installed = run(*pip, "--python", python, "list").stdout.lower().split()
    assert not {"tensorflow", "keras", "numba", "snakemake"} & set(installed)

    # Typer's lowest version leaves the parsing to Click, of which pip has picked the newest.
    assert run(obscov, "--version").stdout == f"obscov {PROJECT['version']}\n"
    listed = run(obscov, "--help").stdout
    for command in (registered.callback.__name__ for registered in app.registered_commands):
        assert command in listed
        assert "--output" in run(obscov, command, "--help").stdout
        assert "Missing argument" in run(obscov, command, status=2).stderr
    without_output = "train level.py --variance 1 2 --window 9"
    assert "Missing option" in run(obscov, *without_output.split(), status=2).stderr
    assert "No such option" in run(obscov, "estimate", "y.xlsx", "--nonsense", status=2).stderr

    errors, times = np.random.default_rng(0).normal(0, 2, 1000), pd.date_range("2024", periods=1000, freq="h")
    pd.DataFrame({"level": errors + np.linspace(0, 50, 1000)}, times).to_excel(tmp_path / "y.xlsx")
    (tmp_path / "level.py").write_text(
        "initial_state, H = [0.0], [[1.0]]\ndef step(x):\n    return x + 0.05\n"
    )
    for options in (["--plot", "R.png"], ["--model", "level.py"]):
        run(obscov, "estimate", "y.xlsx", "-o", "R.nc", *options)
        np.testing.assert_allclose(xr.load_dataset(tmp_path / "R.nc").R.item(), 4, rtol=0.1)

    written.write_ioda(written.simulate(0, 3000), tmp_path / "ioda.nc")
    for command in ("desroziers", "hollingsworth"):
        run(obscov, command, "ioda.nc", "--by", "year", "-o", "R.csv", "--plot", "R.png")
        np.testing.assert_allclose(pd.read_csv(tmp_path / "R.csv").R, written.true_R().ravel(), atol=0.06)

    (tmp_path / "net.keras").touch()
    for command in ("estimate y.xlsx --network net.keras", f"{without_output} -o new.keras"):
        assert "obscov[lstm]" in run(obscov, *command.split(), status=2).stderr
