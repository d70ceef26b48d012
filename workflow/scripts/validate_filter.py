"""Run the filter on three benchmarks of DAPPER (after Sakov & Oke, 2008, and Sakov et al., 2012)."""

from obscov.study.job import job

from typing import NamedTuple

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.filters.cycle import Filter, Watcher
from obscov.filters.settings import Assimilation, Noise
from obscov.io.store import variable
from obscov.seeds import Seeds
from obscov.twin import draw_noise, simulate

from _dapper_systems import LORENZ63, LORENZ96, RungeKutta

snakemake: Snakemake

ANALYSES = 1000


class Case(NamedTuple):
    system: RungeKutta
    variance: float  # of the observations
    members: int
    inflation: float
    burn_in: float  # in time units
    reference: float  # DAPPER's score
    localise: float | None = None  # with the square-root update, as DAPPER's LETKF has


CASES = {
    "lorenz63_n100": Case(LORENZ63, variance=2, members=100, inflation=1.01, burn_in=16, reference=0.56),
    "lorenz96_n40": Case(LORENZ96, variance=1, members=40, inflation=1.06, burn_in=20, reference=0.22),
    "lorenz96_n7_localised": Case(
        LORENZ96, variance=1, members=7, inflation=1.04, burn_in=20, reference=0.22, localise=4
    ),
}


class AnalysisMeans(Watcher):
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
    start, watcher = np.tile(system.initial_state(), (runs, 1)), AnalysisMeans()
    Filter(system, settings, start, y, seeds.streams("ensemble", range(runs))).run(R, watcher=watcher)
    rmse = np.sqrt(((np.stack(watcher.means, axis=1) - truth) ** 2).mean(axis=2))
    return rmse[:, round(case.burn_in / (system.dt * system.stride)) :].mean(axis=1)


def validate(seed: int, runs: int) -> xr.Dataset:
    scores = np.array([run_case(case, Seeds(seed, name), runs) for name, case in CASES.items()])
    references = [case.reference for case in CASES.values()]
    variables = {
        "score": variable("case run", scores, "time mean of the analysis RMSE"),
        "reference": variable("case", references, "DAPPER's published score"),
    }
    return xr.Dataset(variables, {"case": list(CASES)})


if __name__ == "__main__":
    with job(snakemake) as run:
        run.write(validate(run.params.seed, run.params.runs))
