"""Truth, covariances and observations as Datasets, and back."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.enkf.setup import Noise, colour
from obscov.files.netcdf import open_lazily, variable
from obscov.progress import progress
from obscov.seeds import Seeds
from obscov.study.params.data import OfTwin
from obscov.systems.base import System
from obscov.twin import Twin, blocks, simulate

if TYPE_CHECKING:
    from obscov.study.job import Job

BLOCK_VALUES = 2**21


def numbered(series: range) -> dict[str, np.ndarray]:
    return {"series": np.arange(series.start, series.stop, dtype=np.int32)}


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


def covariances(family: Family, seeds: Seeds, split: str, series: int) -> Iterator[xr.Dataset]:
    for block in blocks(range(series), 1000):
        drawn = np.array([family.draw(rng) for rng in seeds.streams(f"{split} covariances", block)])
        parameters = variable("series parameter", drawn, "parameters of the true R")
        yield xr.Dataset({"parameters": parameters}, {**numbered(block), "parameter": list(family.groups)})


def observations(twin: Twin, series: int) -> Iterator[xr.Dataset]:
    steps = twin.system.steps
    for block in progress(blocks(range(series), max(1, BLOCK_VALUES // (steps * twin.channels))), series):
        y = variable("series step channel", twin.observations(block, steps), "observation")
        yield xr.Dataset({"y": y}, numbered(block) | {"step": np.arange(1, steps + 1, dtype=np.int32)})


def open_twin(job: "Job", params: OfTwin, split: str = "test", experiment: str | None = None) -> Twin:
    """The split that a job's inputs `<split>_truth`, `<split>_covariances` and `observations` hold."""
    tested = split == "test"
    stored = job.files("observations") if tested else []
    return Twin(
        params.system,
        params.covariance,
        Seeds(params.seed, experiment or params.experiment),
        split,
        open_lazily(job.input[f"{split}_truth"])["state"].variable,
        open_lazily(job.input[f"{split}_covariances"])["parameters"].variable,
        open_lazily(stored[0])["y"].variable if stored else (),
        params.degrees_of_freedom if tested else None,
    )
