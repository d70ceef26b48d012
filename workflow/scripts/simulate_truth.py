"""Simulate the true trajectories of one split."""

from obscov.study.job import job

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.filters.settings import Noise, colour
from obscov.io.store import variable
from obscov.seeds import Seeds
from obscov.study.twin import in_blocks, numbered
from obscov.systems import parse_system
from obscov.systems.base import System
from obscov.twin import simulate

snakemake: Snakemake


def model_noise(
    system: System, Q: Noise, interval: int, rngs: Sequence[np.random.Generator]
) -> Callable[[int, Array], None]:
    """Do to the truth what the filter does to a member: add noise Q after every `interval` steps."""
    n, factor = system.H_shape[1], Q.factor(system, interval)
    kicks = np.array([colour(factor, rng.standard_normal((n, system.steps // interval))) for rng in rngs])

    def disturb(step: int, states: Array) -> None:
        if step % interval == 0:
            states[:n] += kicks[:, :, step // interval - 1].T

    return disturb


def truth(
    system: System, seeds: Seeds, split: str, series: int, Q: Noise | None = None, interval: int = 1
) -> Iterator[xr.Dataset]:
    """Yield blocks of trajectories, which get the noise Q, if any, after every `interval` steps."""
    steps = np.arange(system.steps + 1, dtype=np.int32)
    for block in in_blocks(series, system.steps * len(system.initial_state())):
        disturb = None
        if Q is not None:
            disturb = model_noise(system, Q, interval, seeds.streams(f"{split} model noise", block))
        states = simulate(system, seeds.streams(f"{split} truth", block), disturb).astype(
            np.float32, order="C"
        )
        variables = {
            "state": variable("series step variable", states, "true state; a single series is shared by all")
        }
        if system.has_H:
            variables["H"] = variable("channel observed_variable", system.H, "observation operator")
        attrs = {"maps": " ".join(system.maps)} if system.maps else {}
        yield xr.Dataset(variables, numbered(block) | {"step": steps}, attrs)


if __name__ == "__main__":
    with job(snakemake) as run:
        system, seeds = parse_system(run.params.system), Seeds(run.params.seed, run.params.experiment)
        Q = Noise.model_validate(run.params.Q) if run.params.Q else None
        run.write(truth(system, seeds, run.params.split, run.params.series, Q, run.params.interval))
