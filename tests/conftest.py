import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from obscov.collector import collect_seldom
from obscov.covariance.family import Full
from obscov.seeds import Seeds
from obscov.systems.base import System
from obscov.systems.lorenz import Lorenz
from obscov.twin import Twin, simulate

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# What `--fast` leaves out, besides the tests that are marked slow: all that starts Snakemake, TensorFlow or pip, and
# the files whose tests take longest.
SLOW = (
    "workflow/",
    "install/",
    "released/",
    "slurm/",
    "networks/",
    "docs/test_departures",
    "api/test_network",
    "api/test_training",
    "api/test_modelled",
    "departures/test_damage",
)
# The tests' networks are tiny: further threads would only spin, and compiling takes longer than training.
TENSORFLOW = {
    "TF_NUM_INTRAOP_THREADS": "1",
    "TF_NUM_INTEROP_THREADS": "1",
    "XLA_FLAGS": "--xla_backend_optimization_level=1",
}


def pytest_configure():
    """Tests run side by side, and then BLAS' threads wait for each other ten times as long as they work."""
    os.environ.update(TENSORFLOW, OPENBLAS_NUM_THREADS="1")
    threadpool_limits(1)
    collect_seldom()


def pytest_addoption(parser):
    parser.addoption("--fast", action="store_true", help="Run only the tests that take moments.")


def is_slow(path):
    here = Path(__file__).parent
    return path.is_relative_to(here) and path.relative_to(here).as_posix().startswith(SLOW)


def pytest_ignore_collect(collection_path, config):
    return (config.getoption("--fast") and is_slow(collection_path)) or None


def pytest_collection_modifyitems(config, items):
    """The quick tests come last, so that no worker waits for another's long one at the end."""
    items.sort(key=lambda item: not is_slow(item.path))
    if config.getoption("--fast"):
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


class Toy(System):
    kind: str = "toy"
    move: Callable
    operator: Any

    @property
    def H(self):
        return self.operator

    def initial_state(self):
        return np.zeros(self.operator.shape[1])

    def step(self, states):
        states[:] = self.move(states)


@pytest.fixture(scope="session")
def toy_system():
    """Builds a system from `move`, which returns the next states, and its H."""
    return lambda move, H, **more: Toy(move=move, operator=np.array(H, float), **more)


@pytest.fixture(scope="session")
def small_water():
    """A system of 6 x 6 cells with 9 channels in each field, its family and its filter."""
    from obscov.covariance.isotropic import Isotropic
    from obscov.filters.settings import Assimilation, Noise
    from obscov.systems.shallow_water import ShallowWater

    return (
        ShallowWater(size=6, steps=200),
        Isotropic(variance=(1, 1000), unit=1e-6, length=(0.5, 2)),
        Assimilation(members=30, interval=20, Q=Noise(std=0.011, length=3, steps=100)),
    )


@pytest.fixture(scope="session")
def lorenz_filter():
    """The settings of the paper's Lorenz filter."""
    from obscov.filters.settings import Assimilation, Noise

    Q = Noise(matrix=[[1, 0.2, 0], [0.2, 1, 0.2], [0, 0.2, 1]], steps=10)
    return Assimilation(Q=Q, B0=Noise(matrix=(0.05 * np.eye(3)).tolist()))


@pytest.fixture(scope="session", params=["lorenz", "shallow_water"])
def experiment(request, make_twin, lorenz_filter, small_water):
    """Five series of each system, and the settings of their filter."""
    if request.param == "lorenz":
        return make_twin(5), lorenz_filter
    system, family, assimilation = small_water
    return make_twin(5, system=system, family=family), assimilation


@pytest.fixture(scope="session")
def make_twin():
    """Builds a split in memory; by default of the paper's Lorenz experiment, 200 steps long."""

    def make(series, split="test", system=None, family=None):
        system = system or Lorenz(steps=200, initial_spread=0.05)
        family = family or Full(variance=(0, 100), shared_variance=True)
        family = family.bind(len(system.H) // system.fields, system.observation_coordinates())
        seeds = Seeds(0, "tests")
        truth = simulate(
            system, seeds.streams(f"{split} truth", range(series if system.initial_spread else 1))
        )
        parameters = np.array(
            [family.draw(rng) for rng in seeds.streams(f"{split} covariances", range(series))]
        )
        return Twin(system, family, seeds, split, truth, parameters)

    return make


@pytest.fixture(scope="session")
def tiny_training(make_twin):
    """A small LSTM for the first 40 steps of `make_twin`'s Lorenz series, and its history."""
    from obscov.networks.recipes import Training
    from obscov.networks.training import train_network

    stages = [{"window": 10, "batch": 2, "rate": 2}, {"rate": 0.5}]
    training = Training(units=16, epochs=4, batches=250, curriculum={"stages": stages})
    return train_network("lstm", training, make_twin(256, "train"), make_twin(256, "validation"), 40)


@pytest.fixture(scope="session")
def tiny_network(tiny_training, tmp_path_factory):
    """The path of that network."""
    path = tmp_path_factory.mktemp("network") / "tiny.keras"
    tiny_training[0].save(path)
    return path


class Linear:
    """A linear Gaussian model. As in the filter, the noise Q comes before the step A."""

    A = np.array([[0.9, 0.3], [-0.3, 0.9]])
    H = np.array([[1.0, 0], [1, 1]])
    Q = np.array([[0.3, 0.1], [0.1, 0.2]])
    R = np.array([[1, -0.4], [-0.4, 2]])

    def problem(self, steps, members):
        """Our filter and statsmodels' exact model of one series; the latter lacks its `obs_cov`."""
        from statsmodels.tsa.statespace.mlemodel import MLEModel

        from obscov.filters.cycle import Filter
        from obscov.filters.settings import Assimilation, Noise

        rng, x, y = np.random.default_rng(0), np.zeros(2), np.empty((steps, 2))
        for step in range(steps):
            x = self.A @ rng.multivariate_normal(x, self.Q)
            y[step] = rng.multivariate_normal(self.H @ x, self.R)
        exact = MLEModel(y, k_states=2)
        exact["design"], exact["transition"] = self.H, self.A
        exact["selection"], exact["state_cov"] = self.A, self.Q
        exact.initialize_known(np.zeros(2), self.A @ self.Q @ self.A.T)
        system = Toy(move=self.A.__matmul__, operator=self.H)
        noise = Noise(matrix=self.Q.tolist())
        assimilation = Assimilation(members=members, interval=1, Q=noise, perturbed_observations=True)
        return Filter(system, assimilation, np.zeros((1, 2)), y[None], [rng]), exact


@pytest.fixture(scope="session")
def linear():
    return Linear()
