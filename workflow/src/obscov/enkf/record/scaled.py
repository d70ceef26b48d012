"""A model and a record in units in which the first guess of the state is 0 ± 1, and that of R is the identity."""

from functools import cached_property

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.systems.base import System

FREE_MEMBERS, FREE_TIMES = 12, 150
NUDGE = 1e-4  # of a variable's first value, or of 1
# A state this many spreads from the first guess has blown up.
BLOWN = 1e6
# Steps over which an unobserved variable may take to show in the observations.
LOOK_AHEAD = 4


def advanced(system: System, x: Array, time: int, stride: int) -> Array:
    states = np.array(x.T, dtype=system.dtype, order="C")
    system.advance_from(time * stride, states, stride)
    return states.T.astype(float)


def _reach(system: System, nudge: Array, distance: Array, stride: int, times: int) -> tuple[Array, Array]:
    """How far each variable must move to move a channel by `distance`: at once, and within a few times."""
    n = system.H_shape[1]
    x = system.initial_state() + np.vstack([0 * nudge, np.diag(nudge)[:n]])
    found = []
    for time in range(min(LOOK_AHEAD, times)):
        x = advanced(system, x, time - 1, stride) if time else x
        seen = system.observed(x[:, :n])
        slope = np.nan_to_num(np.abs(seen[1:] - seen[0]) / distance, posinf=0).max(axis=1)
        found.append(np.where(slope > 1e-13, nudge[:n] / slope, np.inf))
    return found[0], np.min(found, axis=0)


class Scaled:
    """States are rows (member, variable), and a time is a row of y (time, channel), `stride` model steps on."""

    @np.errstate(all="ignore")
    def __init__(self, system: System, y: Array, stride: int, rng: np.random.Generator) -> None:
        self.system, self.stride, self.n = system, stride, system.H_shape[1]
        self.origin = system.initial_state().astype(float)
        self.seen = ~np.isnan(y)
        # The errors cannot be larger than the channel's spread, nor than what changes from one value to the next.
        columns = [column[~np.isnan(column)] for column in y.T]
        self.unit = np.sqrt([min(one.var(), np.mean(np.diff(one) ** 2) / 2) / 2 for one in columns])
        self.centre = np.nanmean(y, axis=0)
        self.y = np.nan_to_num((y - self.centre) / self.unit)
        self.variances = np.nanvar(y, axis=0) / self.unit**2
        distance = np.sqrt(np.nanmean((y - system.observed(self.origin[None, : self.n])) ** 2, axis=0))
        self.spread = self._spread(distance, rng)
        self.weights: Array | None = None  # (time, channel), each error's deviation over that of R
        self._trial = 3 * rng.standard_normal((8, len(self.origin)))

    def _spread(self, distance: Array, rng: np.random.Generator) -> Array:
        """How far each variable strays from its first value: in a free run, or as the observations demand."""
        system, n = self.system, self.n
        nudge = NUDGE * np.where(self.origin == 0, 1, np.abs(self.origin))
        x = self.origin + nudge * rng.standard_normal((FREE_MEMBERS, len(nudge)))
        squares = [nudge**2]
        for time in range(min(FREE_TIMES, len(self.y) - 1)):
            x = advanced(system, x, time, self.stride)
            sound = np.isfinite(x).all(axis=1)
            if not sound.any():
                raise InputError(
                    f"{system.label}: run freely from initial_state, the model gives NaN or infinity by step "
                    f"{(time + 1) * self.stride}. Check its equations, and shorten its time step."
                )
            x = x[sound]
            if not np.nanmedian(np.abs(system.observed(x[:, :n]) - self.centre) / distance) < 30:
                break
            squares.append(np.median((x - self.origin) ** 2, axis=0))
        spread = np.sqrt(np.mean(squares, axis=0)) + nudge
        direct, soon = _reach(system, nudge, distance, self.stride, len(self.y))
        moves, own = spread[:n] > 30 * nudge[:n], spread[:n]
        demanded = np.where(np.isfinite(direct), np.minimum(direct, np.where(moves, 10 * own, np.inf)), 0)
        spread[:n] = np.maximum(own, np.where(moves | ~np.isfinite(soon), demanded, soon))
        return spread

    def forward(self, z: Array, time: int) -> Array:
        """From this time to the next."""
        return (
            advanced(self.system, self.origin + self.spread * z, time, self.stride) - self.origin
        ) / self.spread

    def observed(self, z: Array) -> Array:
        x = self.origin[: self.n] + self.spread[: self.n] * z[..., : self.n]
        return (self.system.observed(x) - self.centre) / self.unit

    @cached_property
    def H(self) -> Array | None:
        return self.system.H * self.spread[: self.n] / self.unit[:, None] if self.system.has_H else None

    @cached_property
    @np.errstate(all="ignore")
    def linear(self) -> bool:
        """Whether the model and its observation are affine, as far as some distant states can show."""
        a, b = np.split(self._trial, 2)
        z = np.vstack([a, b, 0.3 * a + 0.7 * b])
        times = np.unique(np.linspace(0, len(self.y) - 2, 5).astype(int)) if self.system.is_forced else [0]
        for values in (self.observed(z), *(self.forward(z, int(time)) for time in times)):
            first, second, mixed = np.split(values, 3)
            if not (
                np.abs(0.3 * first + 0.7 * second - mixed) <= 1e-6 * np.ptp(values, axis=0) + 1e-12
            ).all():
                return False
        return True


def sound(z: Array) -> Array:
    """Which rows have not blown up."""
    return np.abs(z).max(axis=-1) < BLOWN
