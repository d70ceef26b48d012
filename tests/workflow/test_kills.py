"""Part of the toy run again: on more cores, in other shards, and killed twice on the way."""

import json
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from obscov.io.store import read

pytestmark = pytest.mark.xdist_group("toy")


@pytest.fixture(scope="module")
def disturbed(snakemake, tmp_path_factory):
    folder = tmp_path_factory.mktemp("disturbed")
    run = folder / "results/test"

    def attempt(*targets, kill_at=""):
        (folder / "kill_at").write_text(kill_at)
        snakemake(
            *targets,
            *("--cores", "8"),
            folder=folder,
            config={"experiments": {"lorenz": {"samples": {"shard": 29, "test_shard": 37}}}},
            path=Path(__file__).parent / "hooks",
            status=-signal.SIGKILL if kill_at else 0,
        )
        return [file.name for file in run.rglob(".*.partial.*")]

    # Checkpoints follow epochs 0 to 3. That leaves the one of epoch 2, between the two stages of the curriculum.
    in_training = attempt("lorenz_lstm200", kill_at="lstm200.checkpoint 4")
    attempt("lorenz_lstm200", "--dry-run")  # must not spoil the recovery
    in_assimilation = attempt("lorenz_lstm200", "lorenz_d05", kill_at="assimilation/lorenz/lstm200/29-48 1")
    at_the_end = attempt("lorenz_lstm200", "lorenz_d05")
    return SimpleNamespace(folder=folder, run=run, partial=[in_training, in_assimilation, at_the_end])


def test_the_kills_left_partial_files_and_the_last_run_none(disturbed):
    in_training, in_assimilation, at_the_end = disturbed.partial
    assert any("checkpoint" in name for name in in_training)
    assert any("29-48" in name for name in in_assimilation)
    assert not at_the_end
    assert not list(disturbed.run.rglob("*.npz"))


def test_training_resumes_and_ends_with_the_same_weights(disturbed, toy):
    from obscov.networks.stored import load

    assert "resuming after epoch 2" in (disturbed.run / "logs/train_lstm/lorenz/lstm200.log").read_text()
    network = Path("networks/lorenz/lstm200.keras")
    histories = [
        read(run / network.with_suffix(".nc")).drop_vars("cpu_seconds") for run in (disturbed.run, toy)
    ]
    xr.testing.assert_equal(*histories)
    assert histories[0]["window"].values.tolist() == [25, 25, 25, 50, 50]
    weights = (load(run / network).model.get_weights() for run in (disturbed.run, toy))
    for resumed, undisturbed in zip(*weights, strict=True):
        np.testing.assert_array_equal(resumed, undisturbed)


@pytest.mark.parametrize("method", ["lstm200", "d05"])
@pytest.mark.parametrize(("stage", "name"), [("estimates", "parameters"), ("assimilation", "score")])
def test_the_numbers_are_those_of_the_undisturbed_run(disturbed, toy, method, stage, name):
    shards = sorted((disturbed.run / stage / "lorenz" / method).glob("*.nc"))
    assert len(shards) == 2
    joined = xr.concat([read(shard)[name] for shard in shards], "series")
    whole = read(toy / stage / "lorenz" / method / f"0-{len(joined)}.nc")[name]
    xr.testing.assert_allclose(joined, whole, rtol=1e-6, atol=0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_tensorflow_xla_numba_and_blas_keep_to_the_jobs_one_thread(disturbed):
    jobs = [json.loads(file.read_text()) for file in disturbed.folder.glob("threads.*.json")]
    pools = [(name, size) for job in jobs for name, size in job.items()]
    for library in ("XLAEigen", "tf_Compute", "numba", "openblas"):
        assert any(library in name for name, _ in pools), library
    assert not [(name, size) for name, size in pools if size > 1]
