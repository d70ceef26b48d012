import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from obscov.io import store as netcdf

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "your-model.md").read_text(encoding="utf-8")


def test_the_tutorial_runs_and_its_network_finds_the_true_variances(tmp_path, head_start):
    for folder in ("config", "examples", "workflow/rules", "workflow/scripts", "workflow/report"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("Snakefile", "workflow/Snakefile"):
        shutil.copy(ROOT / file, tmp_path / file)
    config = tmp_path / "config/lorenz96.yaml"
    settings = yaml.safe_load(config.read_text())
    experiment = settings["experiments"]["lorenz96"]
    experiment["estimators"]["denoiser200"]["training"] = {"epochs": 1, "units": 8}
    experiment["samples"] |= {"tuning": 32, "test": 64, "assimilate": 12, "sweep": 8, "timing": 2}
    config.write_text(yaml.safe_dump(settings, sort_keys=False))
    # The tutorial's command is left one job that runs the model, and what follows from it.
    head_start(tmp_path, "all", overlays=[tmp_path / "config/lorenz96.yaml"])
    (tmp_path / "results/lorenz96/scores/lorenz96/windows.nc").unlink()
    (tmp_path / "results/lorenz96/index.html").unlink()
    (tmp_path / "results/lorenz96/figures/windows.png").unlink()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", PAGE, re.S):
        command = [sys.executable, "-c", block] if language == "python" else block.split()
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]

    found = xr.load_dataset(tmp_path / "R.nc")
    np.testing.assert_allclose(found["R"], np.diag([2, 1, 0.5]), atol=0.25)
    assert found.warnings == ""
    assert (tmp_path / "R.png").stat().st_size > 10_000

    results = tmp_path / "results" / "lorenz96"
    true = netcdf.read(results / "data" / "lorenz96" / "test_covariances.nc")["parameters"].values[0, :-1]
    # A variance from 200 samples has a relative error of 0.1.
    assert np.sqrt(np.mean((np.diag(xr.load_dataset(results / "R.nc")["R"]) / true - 1) ** 2)) < 0.2
    estimation = pd.read_csv(results / "tables" / "estimation.csv").set_index(["method", "parameter"])
    assert estimation.loc[("denoiser200", "D"), "rmse"] < 1.5 * estimation.loc[("denoiser200", "D"), "floor"]
    assert (results / "figures" / "windows.png").exists()
    claims = pd.read_csv(results / "tables" / "claims.csv").set_index("id")
    assert claims.loc["lorenz96.estimation.denoiser200.di01", "verdict"] == "holds"
    assert claims["paper"].isna().all()
    assert (results / "figures" / "lorenz96_matrices.pdf").stat().st_size > 1000
