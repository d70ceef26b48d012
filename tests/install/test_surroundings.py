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


def test_the_users_keras_backend_is_neither_used_nor_changed():
    script = "import os; from obscov.estimators.lstm.backend import keras; "
    script += "print(keras.backend.backend(), os.environ['KERAS_BACKEND'])"
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | {"KERAS_BACKEND": "jax"}, capture_output=True
    )
    assert done.stdout.split() == [b"tensorflow", b"jax"]


@pytest.mark.parametrize("version", [(3, 10, 1), (3, 14, 0)])
def test_an_unsupported_python_gets_one_line(version, monkeypatch):
    with (
        monkeypatch.context() as patched,
        pytest.raises(SystemExit, match=r"^[^\n]*make PYTHON=python3\.13$"),
    ):
        patched.setattr(sys, "version_info", version)
        runpy.run_path(str(CHECKOUT / "envs/check_python.py"))
