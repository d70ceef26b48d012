"""The series on which `obscov train` trains: cuts from free runs of the user's model, with errors from a prior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import AnyCorrelations, Diagonal, Family, WideDiagonal, WideFull
from obscov.errors import InputError
from obscov.networks.recipes import DENOISER, PIECE
from obscov.networks.training import draws
from obscov.options import TrainOptions
from obscov.seeds import Seeds, log_uniform
from obscov.systems.base import System
from obscov.twin import Twin, check_resolution

SERIES = {"train": 4096, "validation": 512, "correction": 0, "test": 512}  # 0: for the denoiser only
RUNS, MOST_VALUES = 128, 2**26  # of one split
RUN_TIMES, RUN_WINDOWS = 1000, 3  # a run lasts so many times, or so many windows if that is longer
NEAREST, FARTHEST = 0.02, 1  # starts lie so far from `initial_state`, in shares of each variable's moves
ESCAPED = 30  # a run is left out if it gets this many times as far from the start as the usual run
# By default a channel's variances reach from between the first two of these shares of its signal's to the third.
LEAST, LEAST_FOR_ROUGH, LARGEST = 1e-6, 1e-3, 2
DECADES = 3  # below HIGH, where LOW is 0
MOST_FULL = 10  # channels whose correlations a window network learns
UNEVEN = 0.4  # the standard deviation, between the variables, of the log of varied kicks' size
Generators = list[np.random.Generator]


class Kicks(NamedTuple):
    """Random noise on the state between two times, as no real system follows its model exactly."""

    sixths: int  # of the runs, which get them
    shares: tuple[float, float]  # of how far each variable moves; their size is log-uniform in this range
    varied: bool = False  # whether they differ between variables, and partly come before the steps

    def sizes(self, rng: np.random.Generator, variables: int, runs: int) -> Array:
        """Their standard deviations (2, variable, run) before and after the steps, as shares of the moves.

        The dynamics stretch and fold an early kick, while a late one can look just like an error of the observation.
        """
        sizes = log_uniform(rng, self.shares, (runs,)) * (np.arange(runs) % 6 < self.sixths)
        sizes = sizes * rng.lognormal(0, UNEVEN * self.varied, (variables, runs))
        angles = rng.uniform(0, np.pi / 2 * self.varied, (1, runs))
        return sizes * np.array([np.sin(angles), np.cos(angles)])


# ANY would keep the denoiser from learning the dynamics, so only its correction and its calibration get those.
SLIGHT, STRONG, ANY = Kicks(2, (2e-3, 0.1)), Kicks(4, (0.01, 0.3)), Kicks(5, (0.01, 0.5), varied=True)


def _run(system: System, starts: Array, times: int, kicks: Callable[[], Array]) -> tuple[Array, Array]:
    """The observations (run, time, channel) from `starts` (run, variable), and how far each variable moves.

    `kicks` draws what is added to the states before and after the model's steps.
    """
    states, n = np.array(starts.T, order="C"), system.H_shape[1]
    seen, squares = np.empty((len(starts), times, system.H_shape[0])), np.zeros(states.shape)
    for time in range(times):
        seen[:, time] = system.observed_at(time * system.stride, states[:n].T)
        squares += (states - starts.T) ** 2
        early, late = kicks()
        states += early
        system.advance_from(time * system.stride, states, system.stride)
        states += late
    return seen, np.sqrt(squares.T / times)


@np.errstate(all="ignore")
def free_runs(
    system: System, window: int, error: float, rngs: Generators, kicks: Sequence[Kicks] = ()
) -> list[Array]:
    """For each generator, the observations (run, time, channel) in runs from starts around `initial_state`.

    A variable that rests starts as if it moved by the size of an `error`. Runs that blow up are left out, as the
    model cannot have been in their states. The first generators' runs get these `kicks`.
    """
    origin, times = system.initial_state(), max(RUN_TIMES, RUN_WINDOWS * window)
    scales = np.where(origin == 0, 1, np.abs(origin))
    nudges = 1e-4 * scales * rngs[0].standard_normal((8, len(origin)))
    usual, moves = _run(system, origin + nudges, times, lambda: np.zeros(2))
    finite = np.abs(usual) < 1e18
    sound = finite.all(axis=(1, 2))
    if not sound.any():
        step = system.stride * int(finite.all(axis=2).argmin(axis=1).max())
        raise InputError(
            f"{system.label}: run freely from initial_state, the model blows up by step {step:,}. Check its "
            "equations, and shorten its time step."
        )
    usual, moves = usual[sound], np.median(moves[sound], axis=0)
    moves = np.where(moves > 1e-2 * scales, moves, np.maximum(moves, error))
    count = int(np.clip(MOST_VALUES // usual[0].size, 8, RUNS))
    sizes = np.geomspace(NEAREST, FARTHEST, count)[:, None] * moves
    starts = np.vstack([origin + sizes * rng.standard_normal(sizes.shape) for rng in rngs])
    # Like a diffusion, the noise between two times shrinks with the root of how far the model gets between them.
    pace = min(1, (np.diff(usual, axis=1).std() / (2**0.5 * usual.std(axis=1).mean() + 1e-300)) ** 0.5)
    noise = np.zeros((2, len(origin), len(starts)))
    for split, rng, kind in zip(np.split(noise, len(rngs), axis=2), rngs, kicks, strict=False):
        split[:] = pace * moves[:, None] * kind.sizes(rng, len(origin), count)
    seen = _run(system, starts, times, lambda: noise * rngs[0].standard_normal(noise.shape))[0]
    reach = ESCAPED * (np.abs(usual - usual[0, 0]).max() + error)
    kept = (np.abs(seen - usual[0, 0]) < reach).all(axis=(1, 2))
    splits = zip(np.split(seen, len(rngs)), np.split(kept, len(rngs)), strict=True)
    return [runs[good] if good.any() else usual for runs, good in splits]


def ranges_for(runs: Array) -> Array:
    """The least and the largest variance of each channel, from its signal (run, time, channel).

    The smoother a signal is, the smaller are the errors that can be told from it.
    """
    power = np.median(runs.var(axis=1), axis=0)
    moving = power > (1e-6 * np.abs(runs).max(axis=(0, 1))) ** 2
    if not moving.any():
        raise InputError("the model's observations do not move, so they set no scale. Give --variance.")
    power = np.where(moving, power, np.median(power[moving]))
    rough = np.diff(runs[:16], 3, axis=1).var(axis=(0, 1)) / 20  # the variance of white noise as rough
    return np.array([np.clip(rough, LEAST * power, LEAST_FOR_ROUGH * power), LARGEST * power])


def wide_prior(ranges: Array, structure: str | None, system: System, places: Array | None = None) -> Family:
    """For the denoiser. R is isotropic if `places` are given. Without coordinates, the channels lie on a line."""
    (low, high), channels = ranges, ranges.shape[1]
    bounds = np.array([np.where(low > 0, low, high / 10**DECADES), high])
    keys = {"size": channels, "variance": (bounds.min(), bounds.max()), "bounds": bounds.tolist()}
    if structure == "diagonal" or channels == 1:
        return WideDiagonal(**keys)
    known = system.observation_coordinates() if places is None else places
    points = np.reshape(np.arange(channels) if known is None else known, (channels, -1))
    return WideFull(**keys, coordinates=points.tolist(), isotropic=places is not None)


@dataclass(frozen=True, kw_only=True)
class Cuts(Twin):
    """A twin whose series are cut from longer runs. Its `truth` holds their observations (run, time, channel)."""

    places: Array  # (series, [run, first time])

    @property
    def signals(self) -> int:
        return len(self)

    def signal(self, series: range, steps: int) -> Array:
        run, first = self.places[series.start : series.stop].T
        return self.truth[run[:, None], first[:, None] + np.arange(steps)]


def simulated(system: System, places: Array | None, options: TrainOptions) -> tuple[dict[str, Cuts], int]:
    """The splits by name, and the steps of a training series. `places` are the channels', if R is isotropic."""
    denoiser, channels = options.architecture == DENOISER, system.H_shape[0]
    steps = max(options.window, PIECE) if denoiser else options.window
    counts = {split: count for split, count in SERIES.items() if count or denoiser}
    # The test's runs get no kicks, as they also set the range of the variances.
    kicks = [SLIGHT] * 3 if options.perfect else [STRONG, ANY, ANY]
    given, seeds = options.variance, Seeds(options.seed, "user")
    rngs = [seeds.stream(f"{split} runs") for split in counts]
    all_runs = free_runs(system, steps, given[1] ** 0.5 if given else 0, rngs, kicks if denoiser else [])
    ranges = np.outer(given, np.ones(channels)) if given else ranges_for(all_runs[-1])
    if denoiser:
        family = wide_prior(ranges, options.structure, system, places)
    else:  # a network that puts out the parameters gets one range for all channels, uniform within it
        kind = AnyCorrelations if options.structure != "diagonal" and 1 < channels <= MOST_FULL else Diagonal
        family = kind(size=channels, variance=(ranges.min(), ranges.max()))
    splits = {}
    for (split, count), runs in zip(counts.items(), all_runs, strict=True):
        truth, rng = runs.astype(np.float32), seeds.stream(f"{split} cuts")
        check_resolution("the model", truth, family)
        whole = denoiser and split != "test"  # the denoiser cuts its own pieces from whole runs
        series, length = runs.shape[:2] if whole else (count, steps)
        cuts = rng.integers((len(runs), runs.shape[1] - length + 1), size=(series, 2))
        if whole:
            cuts[:, 0] = range(series)
        cuts[::8, 1] = 0  # a real series often starts where the model does
        splits[split] = Cuts(system, family, seeds, split, truth, draws(family, rng, series), places=cuts)
    return splits, all_runs[0].shape[1] if denoiser else steps
