"""Truth and observations from seeds: the paper's Algorithm 1."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from obscov.arrays import Array, blocks
from obscov.covariance.family import Family
from obscov.errors import InputError
from obscov.progress import progress
from obscov.seeds import Seeds, Streams
from obscov.systems.base import System

# Rounding an observation may cost this share of a typical error's size, which adds under 0.1% to its variance.
RESOLUTION = 0.1


def simulate(
    system: System, rngs: Sequence[np.random.Generator], disturb: Callable[[int, Array], None] | None = None
) -> Array:
    """True trajectories (series, step, variable) in float64. Step 0 is the initial state.

    `disturb` is given each step's number and its states (variable, series) once they are recorded, and may change them.
    """
    states = np.repeat(system.initial_state()[:, None], len(rngs), axis=1)
    n = system.H_shape[1]
    states[:n] += system.initial_spread * np.array([rng.standard_normal(n) for rng in rngs]).T
    system.advance_from(0, states, system.spin_up)
    truth = np.empty((system.steps + 1, *states.shape))
    truth[0] = states
    for step in range(1, system.steps + 1):
        system.advance_from((step - 1) * system.stride, states, system.stride)
        truth[step] = states
        if disturb:
            disturb(step, states)
    # Past this size a square overflows the single precision in which series are stored.
    bounded = (np.abs(truth) < 1e18).all(axis=(1, 2))
    if not bounded.all():
        step = int(bounded.argmin())
        when = f"at step {step} of {system.steps}" if step else "during the spin-up"
        raise InputError(
            f"{system.label}: the model blows up {when}. Check its equations and shorten its time step."
        )
    return truth.transpose(2, 0, 1)


def check_resolution(label: str, signal: Array, family: Family) -> None:
    """Refuse a signal so large that single precision would lose the family's errors."""
    largest, noise = np.abs(signal).max(initial=0), np.sqrt(family.unit * np.mean(family.variance))
    if np.spacing(largest) > RESOLUTION * noise:
        raise InputError(
            f"{label}: observations reach {largest:.3g}, so single precision cannot hold errors "
            f"of about {noise:.3g} beside them. Subtract the constant part from the state."
        )


def draw_noise(
    R: Array, rngs: Sequence[np.random.Generator], steps: int, channels: int, dof: float | None = None
) -> Array:
    """Errors (series, step, channel) in float32; each field's have covariance R (series, p, p).

    A shorter series is the start of a longer one.
    """
    noise = np.empty((len(R), steps, channels), np.float32)
    for factor, rng, out in zip(np.linalg.cholesky(R).astype(np.float32), rngs, noise, strict=True):
        white = rng.standard_normal((out.size // len(factor), len(factor)), np.float32)
        np.matmul(white, factor.T, out=out.reshape(white.shape))
        if dof is not None:
            out *= np.sqrt((dof - 2) / rng.spawn(1)[0].chisquare(dof, (steps, 1)))
    return noise


class Floor(NamedTuple):
    parameters: Array
    R: Array
    repaired: Array


def floor(family: Family, noise: Array) -> Floor:
    """Fit the family to the true errors (series, step, channel), which shows how well R can be known at all."""
    noise = noise.astype(float)
    return Floor(*family.fitted(noise.swapaxes(1, 2) @ noise / noise.shape[1]))


@dataclass(frozen=True)
class Twin:
    """One split of an experiment. Its arrays may stay on disk: only the series asked for are read."""

    system: System
    family: Family
    seeds: Seeds
    split: str
    truth: Any  # (series, step, variable); a single trajectory is shared by all series
    parameters: Any  # (series, parameter)
    stored: Any = ()  # the observations of the first series, where they have been generated already
    degrees_of_freedom: float | None = None

    def __len__(self) -> int:
        return len(self.parameters)

    @property
    def channels(self) -> int:
        return self.system.H_shape[0]

    @property
    def signals(self) -> int:
        return len(self.truth)

    @property
    def streams(self) -> Streams:
        """The random streams that a method or a filter may draw from."""
        return Streams(self.seeds, self.split)

    def true_parameters(self, series: range) -> Array:
        return np.asarray(self.parameters[series.start : series.stop])

    def true_R(self, series: range) -> Array:
        return self.family.matrix(self.true_parameters(series))

    def states(self, series: range, steps: slice | int = slice(None)) -> Array:
        rows = slice(None) if self.signals == 1 else slice(series.start, series.stop)
        states = np.asarray(self.truth[rows, steps])
        return np.broadcast_to(states, (len(series), *states.shape[1:])) if self.signals == 1 else states

    def first_states(self) -> Array:
        """The first guess of each series' state. As in the paper, the first ensemble is centred on the true start."""
        return self.states(range(len(self)), 0)

    @cached_property
    def _shared_signal(self) -> Array:
        return self._observe(np.asarray(self.truth[:, 1:]))

    def _observe(self, states: Array) -> Array:
        """Observe states (series, step, variable) from step 1 on."""
        system, analysed = self.system, states[..., : self.system.H_shape[1]]
        if system.is_moving:
            steps = range(system.stride, system.stride * (states.shape[1] + 1), system.stride)
            by_step = system.observed_along(steps, analysed.swapaxes(0, 1))
            signal = by_step.swapaxes(0, 1).astype(np.float32, order="C")
        else:
            signal = system.observed_at(0, analysed).astype(np.float32)
        if not np.isfinite(signal).all():
            raise InputError(f"{self.system.label}: the observations of a true state are not finite.")
        check_resolution(self.system.label, signal, self.family)
        return signal

    def signal(self, series: range, steps: int) -> Array:
        """The error-free observations of steps 1 to `steps`; broadcasts against the series."""
        if self.signals == 1:
            return self._shared_signal[:, :steps]
        return self._observe(self.states(series, slice(1, steps + 1)))

    def noise(self, series: range, steps: int) -> Array:
        rngs = self.seeds.streams(f"{self.split} observations", series)
        return draw_noise(self.true_R(series), rngs, steps, self.channels, self.degrees_of_freedom)

    def observations(self, series: range, steps: int) -> Array:
        """The observations (series, step, channel) of steps 1 to `steps`."""
        if series.stop <= len(self.stored):
            return np.asarray(self.stored[series.start : series.stop, :steps])
        y = self.noise(series, steps)
        y += self.signal(series, steps)
        return y

    def batches(self, series: range, size: int, steps: int | None = None) -> Iterator[tuple[range, Array]]:
        """Yield each batch of series with its observations, by default of all steps, and log the progress."""
        for batch in progress(blocks(series, size), len(series)):
            yield batch, self.observations(batch, self.system.steps if steps is None else steps)
