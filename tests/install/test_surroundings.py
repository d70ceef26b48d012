"""What a user's machine may have that ours does not."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from obscov.jit import kernel

CHECKOUT = Path(__file__).parents[2]


def test_a_kernel_runs_where_numba_has_no_folder_for_its_cache():
    names = {"kernel": kernel}
    exec("def double(x):\n    return 2 * x", names)  # it has no file, so no cache can be placed
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(names["double"], cache=True)
    names["double"] = kernel()(names["double"])
    assert names["double"](np.ones(1)) == 2


def test_the_users_keras_backend_is_left_alone_and_netcdf_works_after_tensorflow(tmp_path):
    """The study's training jobs import the two in the other order."""
    script = """
import os
from obscov.networks.backend import keras, tf
import h5py, netCDF4
with netCDF4.Dataset("a.nc", "w") as data, h5py.File("b.h5", "w") as weights:
    data.createVariable("x", "f4")[...] = weights["x"] = tf.add(1.0, 2.0).numpy()
assert netCDF4.Dataset("a.nc")["x"][...] == h5py.File("b.h5")["x"][()] == 3
print(keras.backend.backend(), os.environ["KERAS_BACKEND"])
"""
    environment = os.environ | {"KERAS_BACKEND": "jax"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, cwd=tmp_path, capture_output=True)
    assert done.stdout.split() == [b"tensorflow", b"jax"], done.stderr


@pytest.mark.parametrize("version", [(3, 10, 1), (3, 14, 0)])
def test_an_unsupported_python_gets_one_line(version, monkeypatch):
    with (
        monkeypatch.context() as patched,
        pytest.raises(SystemExit, match=r"^[^\n]*make PYTHON=python3\.13$"),
    ):
        patched.setattr(sys, "version_info", version)
        runpy.run_path(str(CHECKOUT / "envs/check_python.py"))
