"""What the whole workflow makes of config/test.yaml, with fewer.yaml on top."""

import base64
import json
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

from obscov.io.store import FORMAT_VERSION, read

pytestmark = pytest.mark.xdist_group("toy")

COLUMNS = {
    "assimilation": "experiment method metric variable value ci_low ci_high n paper",
    "estimation": "experiment method parameter rmse floor n",
    "claims": "id experiment claim paper ours ci_low ci_high verdict",
    "learning": "experiment method recipe updates cpu_seconds parameter rmse floor",
    "scaling": "experiment factor metric value ci_low ci_high",
    "validation": "case reference value",
}
SHARED = {"di01", "d05", "untuned", "detrend"}


def table(run, name, *index):
    rows = pd.read_csv(run / "tables" / f"{name}.csv")
    return rows.set_index(list(index)).sort_index() if index else rows


@pytest.fixture(scope="module")
def jobs(dag, checkout):
    return dag("all", overlays=[checkout / "config/test.yaml", checkout / "tests/workflow/fewer.yaml"])


@pytest.mark.parametrize("name", COLUMNS)
def test_the_tidy_tables_have_their_fixed_columns(toy, name):
    rows = table(toy, name)
    assert list(rows) == COLUMNS[name].split()
    assert len(rows) > 0
    assert rows.drop(columns=["paper", "floor"], errors="ignore").notna().all(axis=None)


def test_a_short_run_lists_every_claim_beside_its_published_verdict(toy, checkout):
    rows, published = table(toy, "findings"), table(checkout / "results/reference", "findings")
    assert list(rows) == [*COLUMNS["claims"].split(), "reason", "comparison", "wrong_r", "published"]
    assert rows[["claim", "published"]].values.tolist() == published[["claim", "verdict"]].values.tolist()
    assert (rows["verdict"] == "not judged").tolist() == rows["ours"].isna().tolist()
    assert 0 < rows["ours"].count() < len(rows)
    assert not table(toy, "claims")["id"].str.contains("pretrained").any()


def test_every_figure_fits_a_page(toy):
    for file in toy.glob("figures/*.png"):
        with Image.open(file) as image:
            assert image.width <= 7.2 * 200 and image.height <= 8 * 200, file.name


def test_the_tidy_tables_have_their_fixed_labels(toy):
    scores, errors = table(toy, "assimilation", "experiment"), table(toy, "estimation", "experiment")
    lorenz = SHARED | {
        "lstm200",
        "denoiser200",
        "denoiser1000",
        "d05_tuned",
        "em",
        "prior_mean",
        "likelihood",
        "pretrained",
        "model_likelihood",
    }
    assert set(scores.loc["lorenz", "method"]) == lorenz | {"true_r", "free_run"}
    assert set(errors.loc["lorenz", "method"]) == lorenz
    assert set(errors.loc["shallow_water", "method"]) == SHARED | {"lstm1000"}
    assert set(scores["metric"]) == {"eps_mse", "rmse", "crps"}
    assert set(scores.loc["lorenz", "variable"]) == {"x0", "x1", "x2", "mean"}
    assert set(errors["parameter"]) == {"r0", "r1", "r2", "v", "D", "r"}
    assert ((scores["ci_low"] < scores["value"]) & (scores["value"] < scores["ci_high"])).all()
    assert set(table(toy, "claims")["verdict"]) == {"holds", "fails", "tie", "inconclusive"}


@pytest.mark.parametrize(
    ("experiment", "variance", "network"), [("lorenz", "v", "lstm200"), ("shallow_water", "D", "lstm1000")]
)
def test_the_methods_rank_as_they_should(toy, experiment, variance, network):
    errors = table(toy, "estimation", "experiment", "parameter", "method").loc[experiment, variance]
    for method in {"detrend", "likelihood"} & set(errors.index):
        assert 0.6 < errors.rmse[method] / errors.floor[method] < 1.6
    assert errors.rmse[network] < errors.rmse["untuned"] / 3
    scores = table(toy, "assimilation", "experiment", "metric", "variable", "method")
    score = scores.loc[experiment, "eps_mse", "mean"].value
    assert score["detrend"] == pytest.approx(score["true_r"], rel=0.02)
    assert score["untuned"] > 1.05 * score["true_r"]
    assert score["untuned"] > score[network]
    assert table(toy, "claims", "id").verdict[f"{experiment}.estimation.{network}.di01"] == "holds"


def test_the_learning_curves_start_at_update_0(toy):
    rows = table(toy, "learning")
    assert set(rows["method"]) == {"lstm200", "lstm1000", "denoiser200"}
    assert set(rows["recipe"]) == {"default", "denoiser"}
    for (_, method, parameter), curve in rows.groupby(["experiment", "method", "parameter"]):
        assert curve["updates"].iloc[0] == 0
        if (
            method != "denoiser200" or parameter == "v"
        ):  # its smoothers give it the correlations from the start
            assert curve["rmse"].iloc[-1] < curve["rmse"].iloc[0]
        assert curve["cpu_seconds"].is_monotonic_increasing


def test_the_test_series_meet_the_candidate_that_did_best_on_validation_series(toy):
    rows = table(toy, "tuning")
    assert rows["chosen"].tolist() == (rows["error"] == rows["error"].min()).tolist()
    tuned, network = read(toy / "tuning/lorenz/d05_tuned.nc"), read(toy / "networks/lorenz/lstm200.nc")
    assert tuned.attrs["series"] == network.attrs["series"] == 32
    assert tuned.attrs["chosen"] == f"Q_factor = {json.loads(tuned.attrs['chosen_settings'])['Q_factor']}"


def test_factor_1_is_the_run_with_the_true_r(toy):
    scaled = table(toy, "scaling", "experiment", "factor", "metric").value["lorenz", 1.0]
    scores = table(toy, "assimilation", "experiment", "method", "variable", "metric").value
    np.testing.assert_allclose(scaled, scores["lorenz", "true_r", "mean"], rtol=1e-5)


def test_the_tables_follow_from_the_stored_series(toy):
    estimates = read(toy / "estimates/lorenz/d05/0-48.nc")["parameters"].sel(parameter="v")
    true = read(toy / "data/lorenz/test_covariances.nc")["parameters"].sel(parameter="v")
    row = table(toy, "estimation", "experiment", "method", "parameter").loc["lorenz", "d05", "v"]
    assert (row.rmse, row.n) == pytest.approx(
        (np.sqrt(((estimates - true) ** 2).mean().item()), 48), rel=1e-5
    )
    diverged = table(toy, "reliability", "experiment", "method").diverged
    assert diverged["lorenz", "di01"] == read(toy / "assimilation/lorenz/di01/0-48.nc")["diverged"].sum()


def test_the_filter_meets_the_outside_benchmarks(toy):
    rows = table(toy, "validation")
    np.testing.assert_allclose(rows["value"], rows["reference"], rtol=0.1)


def test_every_netcdf_file_has_its_provenance(toy, jobs, checkout):
    for job in jobs.values():
        for output in (file for file in job.output if file.endswith(".nc")):
            with xr.open_dataset(checkout / output, decode_cf=False) as data:
                assert json.loads(data.attrs["config"]) == json.loads(json.dumps(job.params.job))
                assert (data.attrs["format_version"], data.attrs["seed"]) == (
                    FORMAT_VERSION,
                    job.params.job["seed"],
                )
                assert re.match(r"\d+\.\d+", data.attrs["code_version"])
                assert json.loads(data.attrs["library_versions"])["numpy"] == np.__version__


def test_every_kind_of_netcdf_file_follows_cf(toy, jobs, checkout, check_cf):
    kinds = {
        (job.rule.name, job.wildcards.get("experiment")): checkout / output
        for job in jobs.values()
        for output in job.output
        if output.endswith(".nc")
    }
    assert len(kinds) > 20
    for file in kinds.values():
        check_cf(file)


def test_every_job_leaves_a_log_and_a_benchmark_within_its_memory(toy, jobs, checkout):
    for name, job in jobs.items():
        assert "Traceback" not in (checkout / job.log[0]).read_text()
        peak = pd.read_csv(checkout / job.benchmark, sep="\t")["max_rss"].item()
        assert not peak > job.resources.mem_mb, name  # a job can end before it is measured


def test_the_report_is_one_file_with_readable_verdicts_and_captions(toy, snakemake, tmp_path):
    snakemake("--report", tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    embedded = [base64.b64decode(data) for data in re.findall(r"data:[^\"]*?base64,([\w+/=]+)", report)]
    for name in (
        "tables/findings.html",
        "tables/claims.html",
        "tables/lorenz_scores.html",
        "figures/shallow_water_matrices.png",
    ):
        assert (toy / name).read_bytes() in embedded
    assert "<td>lstm1000 beats di01 in estimating R</td>" in (toy / "tables/claims.html").read_text()
    assert "learned from random weights" in report
    assert re.search(r"<strong>\w+:<\\?/strong> On shallow water", report)  # on its first page
    assert "system-message" not in report  # how a fault in a caption shows
    assert not re.search(r"<(script|link)[^>]+(src|href)=\"http", report)
