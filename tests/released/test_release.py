"""The files beside this one were stored by release 4ffb2f9, with its results. Never write them again."""

import json
from pathlib import Path

import numpy as np
import pytest

import obscov
from obscov.io import store
from obscov.networks.stored import load

HERE = Path(__file__).parent
EXPECTED = json.loads((HERE / "expected.json").read_text())


@pytest.fixture(scope="module")
def y():
    return store.read(HERE / "observations.nc")["y"].values


@pytest.mark.filterwarnings("ignore::obscov.errors.EstimateWarning")
def test_its_functions_give_its_numbers(y):
    gappy = np.where(np.arange(y[0].size).reshape(-1, 3) % 7 == 3, np.nan, y[0])
    low, apart = obscov.estimate(gappy, method="detrend")["R_low"].values, ~np.eye(3, dtype=bool)
    np.testing.assert_allclose(low[apart], np.array(EXPECTED["estimate"])[apart], rtol=1e-3, atol=1e-4)
    assert (np.diag(low) < np.diag(EXPECTED["estimate"]) + 1e-4).all()  # the network's check may widen them
    R = obscov.desroziers(y[0] - y[1], (y[0] - y[1]) / 3)["R"]
    np.testing.assert_allclose(R, EXPECTED["desroziers"], rtol=1e-3, atol=1e-4)


def test_its_constructed_network_gives_its_numbers(y):
    R = load(HERE / "network.keras").estimate(y)[1]
    np.testing.assert_allclose(R, EXPECTED["network"], rtol=1e-3, atol=1e-4)
