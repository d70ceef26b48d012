"""Other configs than the paper's, run to their tables and figures."""

import pandas as pd
import pytest
import yaml

from obscov.io.store import read


def table(folder, name):
    return pd.read_csv(folder / f"results/small/tables/{name}.csv")


def test_a_single_method_and_no_network(run_here, small, tmp_path):
    estimators = small["experiments"]["lorenz"]["estimators"]
    estimators["net"]["enabled"], estimators["d05"] = False, None
    jobs = run_here(tmp_path, "publish", config=small)
    assert (tmp_path / "results/reference/figures/lorenz_parameters.png").exists()
    assert not [job for job in jobs if "train" in job or "layers" in job]
    assert set(table(tmp_path, "assimilation")["method"]) == {"true_r", "detrend"}
    assert all(".detrend.true_r" in name for name in table(tmp_path, "claims")["id"])


def test_a_forced_model_with_a_nonlinear_observation_gets_verdicts_without_a_network(
    run_here, small, tmp_path
):
    model = "import numpy as np\ninitial_state = np.zeros(2)\n"
    model += "def step(x, t):\n    return 0.9 * x + np.sin([t / 9, t / 5])\n"
    model += "def observe(x):\n    return x + np.tanh(x)\n"
    (tmp_path / "model.py").write_text(model)
    small["experiments"] = {
        "forced": {
            "system": {"kind": "python", "file": str(tmp_path / "model.py"), "steps": 200},
            "covariance": {"kind": "diagonal", "variance": [0.1, 2]},
            "samples": {"test": 12, "assimilate": 12, "sweep": 4, "timing": 2},
            "assimilation": {"members": 20, "interval": 1, "Q": {"std": 0.01}},
            "estimators": {"d05": {"kind": "d05", "mu": 0}, "prior_mean": {"kind": "prior_mean"}},
        }
    }
    run_here(tmp_path, "table_claims", "table_estimation", config=small)
    errors = table(tmp_path, "estimation").set_index("method")
    assert errors.loc["d05", "rmse"] < min(
        1.3 * errors.loc["d05", "floor"], 0.5 * errors.loc["prior_mean", "rmse"]
    )
    assert "holds" in set(table(tmp_path, "claims")["verdict"])


def test_a_single_method_that_sees_nothing_and_is_not_assimilated(run_here, small, tmp_path):
    small["experiments"]["lorenz"]["estimators"] = {"guess": {"kind": "untuned", "assimilate": False}}
    run_here(tmp_path, "all", config=small)
    assert set(table(tmp_path, "assimilation")["method"]) == {"true_r"}
    assert set(table(tmp_path, "estimation")["method"]) == {"guess"}


def test_an_added_experiment_and_estimators_with_counts_that_differ(run_here, small, tmp_path):
    lorenz = small["experiments"]["lorenz"]
    del lorenz["estimators"]["net"]
    small["experiments"]["second"] = lorenz | {
        "covariance": {"kind": "diagonal", "variance": [1, 2]},
        "samples": lorenz["samples"] | {"shard": 4, "test_shard": 5, "floor": 3, "sweep": 100},
        "estimators": {
            "few": {"kind": "d05", "series": 2},
            "more": {"kind": "di01", "series": 9},
            "most": {"kind": "detrend", "series": 100, "window": 20},
        },
        "shown": {"matrices": ["few", "most", "absent"]},
    }
    run_here(tmp_path, "all", config=small)

    def counts(name):
        return table(tmp_path, name).query("experiment == 'second'").groupby("method")["n"].max().to_dict()

    assert counts("estimation") == {"few": 2, "more": 9, "most": 12}
    assert counts("assimilation") == {"true_r": 6, "few": 2, "more": 6, "most": 6}
    assert set(table(tmp_path, "cost")["experiment"]) == {"lorenz", "second"}
    assert (tmp_path / "results/small/figures/second_matrices.png").exists()


def test_rmse_is_judged_in_a_consistent_experiment_alone(run_here, small, tmp_path):
    lorenz = small["experiments"]["lorenz"]
    lorenz["samples"]["assimilate"], lorenz["scaling"] = 12, [4]
    lorenz["estimators"] = {"d05": {"kind": "d05"}, "di01": {"kind": "di01"}}
    small["experiments"]["fair"] = {
        "like": "lorenz",
        "noisy_truth": True,
        "assimilation": {"perturbed_observations": True},
    }
    run_here(tmp_path, "table_claims", "figure_scaling", config=small)
    claims = table(tmp_path, "claims").set_index("id")
    assert claims.loc["lorenz.rmse.d05.di01", "verdict"] == "inconclusive"
    scores = claims["claim"].filter(regex=r"\.(eps_mse|rmse|crps)\.d05\.di01$")
    assert scores.str.contains("not judged").to_dict() == {
        f"{name}.{metric}.d05.di01": name == "lorenz" and metric != "eps_mse"
        for name in ("lorenz", "fair")
        for metric in ("eps_mse", "rmse", "crps")
    }
    last = [
        read(tmp_path / f"results/small/data/{name}/test_truth.nc")["state"][:, -1]
        for name in ("lorenz", "fair")
    ]
    assert last[1].std("series").min() > 10 * last[0].std("series").max()


def test_the_published_recipe_at_toy_size(run_here, checkout, tmp_path):
    overlays = [checkout / "config" / name for name in ("published-recipe.yaml", "test.yaml")]
    config = yaml.safe_load("""
        experiments:
          shallow_water: {enabled: false}
          lorenz: {estimators: {lstm200: {training: {epochs: 3, batches: null}}}}""")
    jobs = run_here(tmp_path, "lstm200", overlays=overlays, config=config)
    assert jobs["train_lstm/lorenz/lstm200"].threads == 8
    history = read(tmp_path / "results/test/networks/lorenz/lstm200.nc")
    assert history.attrs["recipe"] == "published"
    assert list(history["batches"]) == [0, 2, 4, 6]
    assert history["training_loss"][-1] < history["training_loss"][1]


def test_the_published_recipe_joins_the_learning_curves_of_later_runs(run_here, small, tmp_path):
    training = {"recipe": "published", "divisor": 8, "epochs": 2, "batches": 1, "batch_size": 8}
    own = {"samples": {"train": 16, "validation": 8}, "training": training}
    small["published_recipe"] = {"method": "net", "experiments": {"lorenz": own, "absent": own}}
    done = set(run_here(tmp_path, "published_recipe", config=small)) - {"table_learning"}
    jobs = run_here(tmp_path, "table_learning", config=small, done=done, folder=tmp_path)
    assert not [job for job in jobs if "published" in job]
    rows = table(tmp_path, "learning")
    assert (set(rows["experiment"]), set(rows["recipe"])) == ({"lorenz"}, {"default", "published"})


def test_the_regimes(run_here, small, tmp_path, check_cf):
    run_here(tmp_path, "regimes", config=small)
    rows = table(tmp_path, "regimes")
    assert list(rows) == ["experiment", "interval", "method", "error", "ci_low", "ci_high", "n"]
    error = rows.set_index(["experiment", "interval", "method"])["error"]
    assert len(error) == 9
    assert error["lorenz", 100, "detrend"] > 2 * error["lorenz", 1, "detrend"]
    assert error["lorenz_outside", 1, "detrend"] == pytest.approx(error["lorenz", 1, "detrend"], rel=0.5)
    chosen = table(tmp_path, "regimes_chosen").query("method == 'detrend' and interval == 1")
    assert set(chosen["candidate"]) == {1}  # the whole series, and not its first 8 steps
    for name in ("regimes.nc", "regimes-lorenz-1/d05.best.nc"):
        check_cf(tmp_path / "results/small/scores" / name)


def test_a_method_of_the_regimes_can_be_switched_off(dag, small):
    small["regimes"]["candidates"] |= {"net": None, "d05": [{"kind": "d05", "enabled": False}]}
    methods = {job.wildcards.get("method") for job in dag("regimes", config=small).values()}
    assert methods == {None, "detrend"}


def test_errors_that_change_or_persist(run_here, small, tmp_path, check_cf):
    run_here(tmp_path, "disturbances", config=small)
    rows = table(tmp_path, "disturbances").set_index(["disturbance", "method", "allows"]).sort_index()
    assert len(rows) == 11  # de-trending cannot allow for errors that persist
    for disturbance in ("varying", "persistent"):
        error, rmse = (rows.loc[disturbance, name] for name in ("error", "rmse"))
        assert error["true_r", 1] == rmse["true_r", 1] == 0
        assert rmse["true_r", 0] > 0
        assert 0 < error["floor", 1] < error["d05", 0]
    check_cf(tmp_path / "results/small/scores/disturbances.nc")
