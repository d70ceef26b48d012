"""The true trajectories of one split."""

from collections.abc import Callable, Iterator, Sequence
from typing import Self

import numpy as np
import xarray as xr

from obscov.arrays import Array, blocks
from obscov.filters.setup import Noise, colour
from obscov.io.store import variable
from obscov.progress import progress
from obscov.seeds import Seeds
from obscov.study.plan import Plan
from obscov.study.step import Job, OfExperiment, numbered
from obscov.systems.base import System
from obscov.systems.registry import AnySystem
from obscov.twin import simulate

BLOCK_VALUES = 2**21


def model_noise(
    system: System, Q: Noise, interval: int, rngs: Sequence[np.random.Generator]
) -> Callable[[int, Array], None]:
    """Does to the truth what the filter does to a member: adds noise Q after every `interval` steps."""
    n, factor = system.H_shape[1], Q.factor(system, interval)
    kicks = np.array([colour(factor, rng.standard_normal((n, system.steps // interval))) for rng in rngs])

    def disturb(step: int, states: Array) -> None:
        if step % interval == 0:
            states[:n] += kicks[:, :, step // interval - 1].T

    return disturb


def truth(
    system: System, seeds: Seeds, split: str, series: int, noise: tuple[Noise, int] | None = None
) -> Iterator[xr.Dataset]:
    """`noise` is the truth's Q and its interval, if it has any."""
    size = max(1, BLOCK_VALUES // (system.steps * len(system.initial_state())))
    for block in progress(blocks(range(series), size), series):
        disturb = model_noise(system, *noise, seeds.streams(f"{split} model noise", block)) if noise else None
        states = simulate(system, seeds.streams(f"{split} truth", block), disturb).astype(
            np.float32, order="C"
        )
        yield xr.Dataset(
            {
                "state": variable(
                    "series step variable", states, "true state; a single series is shared by all"
                ),
                **(
                    {"H": variable("channel observed_variable", system.H, "observation operator")}
                    if system.has_H
                    else {}
                ),
            },
            numbered(block) | {"step": np.arange(system.steps + 1, dtype=np.int32)},
            {"maps": " ".join(system.maps)} if system.maps else {},
        )


class SimulateTruth(OfExperiment):
    seed: int
    system: AnySystem
    model: str  # the system's fingerprint
    split: str
    series: int
    noise: tuple[Noise, int] | None

    @classmethod
    def planned(cls, plan: Plan, name: str, split: str) -> Self:
        experiment, filter = plan[name], plan[name].assimilation
        return cls(
            experiment=plan.origin(name),
            seed=plan.config.seed,
            system=experiment.system,
            model=plan.twin(name)["model"],
            split=split,
            series=experiment.truths(split),
            noise=(filter.Q, filter.interval) if experiment.noisy_truth else None,
        )

    def run(self, job: Job) -> None:
        job.write(truth(self.system, Seeds(self.seed, self.experiment), self.split, self.series, self.noise))
