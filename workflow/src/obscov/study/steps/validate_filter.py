"""The filter on three benchmarks of DAPPER (after Sakov & Oke, 2008, and Sakov et al., 2012)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.filters.cycle import Filter, Watcher
from obscov.filters.setup import Assimilation, Noise
from obscov.io.store import variable
from obscov.seeds import Seeds
from obscov.study.plan import Plan
from obscov.study.step import Job, Step
from obscov.systems.base import System
from obscov.twin import draw_noise, simulate

ANALYSES = 1000


def lorenz63(x: Array) -> Array:
    return np.array([10 * (x[1] - x[0]), x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]])


def lorenz96(x: Array) -> Array:
    return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8


class RungeKutta(System):
    """An ordinary differential equation under the classical fourth-order scheme, with every variable observed."""

    kind: str = "benchmark"
    tendency: Callable[[Array], Array]
    dt: float
    start: tuple[float, ...]

    @property
    def H(self) -> Array:
        return np.eye(len(self.start))

    def initial_state(self) -> Array:
        return np.array(self.start)

    def state_coordinates(self) -> Array:
        """On a ring, with neighbours 1 apart."""
        angles = np.linspace(0, 2 * np.pi, len(self.start), endpoint=False)
        return len(angles) / (2 * np.pi) * np.column_stack([np.cos(angles), np.sin(angles)])

    def step(self, states: Array) -> None:
        k1 = self.tendency(states)
        k2 = self.tendency(states + self.dt / 2 * k1)
        k3 = self.tendency(states + self.dt / 2 * k2)
        states += self.dt / 6 * (k1 + 2 * (k2 + k3) + self.tendency(states + self.dt * k3))


@dataclass(frozen=True)
class Case:
    system: RungeKutta
    variance: float  # of the observations
    members: int
    inflation: float
    burn_in: float  # in time units
    reference: float  # DAPPER's score
    localise: float | None = None  # with the square-root update, as DAPPER's LETKF has


CASES = {
    "lorenz63_n100": Case(
        RungeKutta(
            tendency=lorenz63, dt=0.01, stride=25, start=(1.509, -1.531, 25.46), initial_spread=2**0.5
        ),
        *(2, 100, 1.01, 16, 0.56),
    ),
    "lorenz96_n40": Case(
        RungeKutta(tendency=lorenz96, dt=0.05, start=(1, *[0] * 39), initial_spread=0.001**0.5),
        *(1, 40, 1.06, 20, 0.22),
    ),
    "lorenz96_n7_localised": Case(
        RungeKutta(tendency=lorenz96, dt=0.05, start=(1, *[0] * 39), initial_spread=0.001**0.5),
        *(1, 7, 1.04, 20, 0.22, 4),
    ),
}


class _AnalysisMeans(Watcher):
    def __init__(self) -> None:
        self.means: list[Array] = []

    def analysis(self, step: int, X: Array) -> None:
        self.means.append(X.mean(axis=2).T)


def run_case(case: Case, seeds: Seeds, runs: int) -> Array:
    """For each run, the time mean of the analysis mean's RMSE after the burn-in."""
    system = case.system.model_copy(update={"steps": ANALYSES})
    settings = Assimilation(
        members=case.members,
        interval=1,
        Q=Noise(std=0),
        B0=Noise(std=system.initial_spread),
        perturbed_observations=case.localise is None,
        square_root=case.localise is not None,
        localise=case.localise,
        inflation=case.inflation,
    )
    truth = simulate(system, seeds.streams("truth", range(runs)))[:, 1:]
    R = np.tile(case.variance * system.H, (runs, 1, 1))
    y = truth + draw_noise(R, seeds.streams("observations", range(runs)), ANALYSES, len(system.H))
    start, watcher = np.tile(system.initial_state(), (runs, 1)), _AnalysisMeans()
    Filter(system, settings, start, y, seeds.streams("ensemble", range(runs))).run(R, watcher=watcher)
    rmse = np.sqrt(((np.stack(watcher.means, axis=1) - truth) ** 2).mean(axis=2))
    return rmse[:, round(case.burn_in / (system.dt * system.stride)) :].mean(axis=1)


def validate(seed: int, runs: int) -> xr.Dataset:
    scores = np.array([run_case(case, Seeds(seed, name), runs) for name, case in CASES.items()])
    return xr.Dataset(
        {
            "score": variable("case run", scores, "time mean of the analysis RMSE"),
            "reference": variable(
                "case", [case.reference for case in CASES.values()], "DAPPER's published score"
            ),
        },
        {"case": list(CASES)},
    )


class ValidateFilter(Step):
    seed: int
    runs: int

    @classmethod
    def planned(cls, plan: Plan) -> Self:
        assert plan.config.validation is not None
        return cls(seed=plan.config.seed, runs=plan.config.validation.seeds)

    def run(self, job: Job) -> None:
        job.write(validate(self.seed, self.runs))
