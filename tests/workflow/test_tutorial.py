import os
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import obscov
from obscov.io import store as netcdf

ROOT = Path(__file__).parents[2]
SECTION = (ROOT / "docs" / "your-method.md").read_text(encoding="utf-8").split("## Your own model")[1]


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
    command = re.search(r"```sh\n(.*?)```", SECTION, re.S)[1].split()
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]

    results = tmp_path / "results" / "lorenz96"
    y = netcdf.read(results / "data/lorenz96/observations.nc").y[0].values
    with warnings.catch_warnings(action="ignore"):
        found = obscov.estimate(y, network=results / "networks/lorenz96/denoiser200.keras")
    true = netcdf.read(results / "data" / "lorenz96" / "test_covariances.nc")["parameters"].values[0, :-1]
    # A variance from 200 samples has a relative error of 0.1.
    assert np.sqrt(np.mean((np.diag(found["R"]) / true - 1) ** 2)) < 0.2
    estimation = pd.read_csv(results / "tables" / "estimation.csv").set_index(["method", "parameter"])
    assert estimation.loc[("denoiser200", "D"), "rmse"] < 1.5 * estimation.loc[("denoiser200", "D"), "floor"]
    assert (results / "figures" / "windows.png").exists()
    claims = pd.read_csv(results / "tables" / "claims.csv").set_index("id")
    assert claims.loc["lorenz96.estimation.denoiser200.di01", "verdict"] == "holds"
    assert claims["paper"].isna().all()
    assert (results / "figures" / "lorenz96_matrices.pdf").stat().st_size > 1000
