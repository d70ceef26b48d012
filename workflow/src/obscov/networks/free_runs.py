"""Series cut from free runs of a model: what a network trains on when nobody knows where the real series starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.errors import InputError
from obscov.networks.task import draws
from obscov.seeds import Seeds, log_uniform
from obscov.systems.base import System
from obscov.twin import Twin, check_resolution

RUNS = 128
# A run lasts this many times, or this many windows if that is longer.
RUN_TIMES, RUN_WINDOWS = 1000, 3
MOST_VALUES = 2**26  # of the runs of one split
# The runs start this far from `initial_state`, as shares of how far each variable moves.
NEAREST, FARTHEST = 0.02, 1
# A run has escaped when it is this many times as far from the start as the usual run ever is.
ESCAPED = 30


class ModelNoise(NamedTuple):
    """No real system follows its model exactly, so some runs get a random kick after each time."""

    thirds: int  # of the runs
    sizes: tuple[float, float]  # as shares of how far each variable moves, and even in their log


SLIGHT, STRONG = ModelNoise(1, (2e-3, 0.1)), ModelNoise(2, (0.01, 0.3))


def _run(
    system: System, starts: Array, times: int, kicks: Callable[[], Array] | None = None
) -> tuple[Array, Array]:
    """The observations (run, time, channel) from `starts` (run, variable), and how far each variable moves."""
    states, n = np.array(starts.T, order="C"), system.H_shape[1]
    seen, squares = np.empty((len(starts), times, system.H_shape[0])), np.zeros(states.shape)
    for time in range(times):
        seen[:, time] = system.observed_at(time * system.stride, states[:n].T)
        squares += (states - starts.T) ** 2
        system.advance_from(time * system.stride, states, system.stride)
        if kicks:
            states += kicks().T
    return seen, np.sqrt(squares.T / times)


@np.errstate(all="ignore")
def free_runs(
    system: System,
    window: int,
    error: float,
    rngs: list[np.random.Generator],
    noises: Sequence[ModelNoise] = (),
) -> list[Array]:
    """For each generator, the observations (run, time, channel) in runs from starts around `initial_state`.

    A variable that rests starts as if it moved by the size of an `error`. Runs that blow up are left out, as the
    model cannot have been in their states. The first generators' runs have these `noises`.
    """
    origin, times = system.initial_state(), max(RUN_TIMES, RUN_WINDOWS * window)
    nudges = 1e-4 * np.where(origin == 0, 1, np.abs(origin)) * rngs[0].standard_normal((8, len(origin)))
    usual, moves = _run(system, origin + nudges, times)
    finite = np.abs(usual) < 1e18
    sound = finite.all(axis=(1, 2))
    if not sound.any():
        step = system.stride * int(finite.all(axis=2).argmin(axis=1).max())
        raise InputError(
            f"{system.label}: run freely from initial_state, the model blows up by step {step:,}. Check its "
            "equations, and shorten its time step."
        )
    usual, moves = usual[sound], np.median(moves[sound], axis=0)
    moves = np.where(moves > 1e-2 * np.where(origin == 0, 1, np.abs(origin)), moves, np.maximum(moves, error))
    count = int(np.clip(MOST_VALUES // usual[0].size, 8, RUNS))
    sizes = np.geomspace(NEAREST, FARTHEST, count)[:, None] * moves
    starts = np.vstack([origin + sizes * rng.standard_normal(sizes.shape) for rng in rngs])
    # Like a diffusion, the noise between two times shrinks with the root of how far the model gets between them.
    pace = min(1, (np.diff(usual, axis=1).std() / (2**0.5 * usual.std(axis=1).mean() + 1e-300)) ** 0.5)
    noise = np.zeros((len(rngs), count, 1))
    for row, rng, (thirds, shares) in zip(noise, rngs, noises, strict=False):
        kicked = np.arange(count) % 3 >= 3 - thirds
        row[kicked] = pace * log_uniform(rng, shares, row[kicked].shape)

    def kicks() -> Array:
        return noise.reshape(-1, 1) * moves * rngs[0].standard_normal(starts.shape)

    seen = _run(system, starts, times, kicks if noises else None)[0]
    reach = ESCAPED * (np.abs(usual - usual[0, 0]).max() + error)
    kept = (np.abs(seen - usual[0, 0]) < reach).all(axis=(1, 2))
    splits = zip(np.split(seen, len(rngs)), np.split(kept, len(rngs)), strict=True)
    return [runs[good] if good.any() else usual for runs, good in splits]


@dataclass(frozen=True, kw_only=True)
class Cuts(Twin):
    """A twin whose series are cut from longer runs. Its `truth` holds their observations (run, time, channel)."""

    places: Array  # (series, [run, first time])
    steps: int

    @classmethod
    def of(
        cls, system: System, family: Family, seeds: Seeds, split: str, runs: Array, shape: tuple[int, int]
    ) -> Self:
        """`shape` holds the number of series and their steps."""
        (count, steps), runs = shape, runs.astype(np.float32)
        check_resolution("the model", runs, family)
        rng = seeds.stream(f"{split} cuts")
        places = rng.integers((len(runs), runs.shape[1] - steps + 1), size=(count, 2))
        if steps == runs.shape[1]:
            places[:, 0] = np.arange(count) % len(runs)
        places[::8, 1] = 0  # a real series often starts where the model does
        return cls(system, family, seeds, split, runs, draws(family, rng, count), places=places, steps=steps)

    @property
    def signals(self) -> int:
        return len(self)

    def signal(self, series: range, steps: int) -> Array:
        run, first = self.places[series.start : series.stop].T
        return self.truth[run[:, None], first[:, None] + np.arange(steps)]
