"""A model and a record in units in which the first guess of the state is 0 ± 1, and that of R is the identity."""

from collections.abc import Iterator
from functools import cached_property, reduce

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
FAR = 100  # times the observations' own spread, or a free run's
PASSING = 100  # times at which moving sensors are asked what they see


def advanced(system: System, x: Array, time: int, stride: int) -> Array:
    states = np.array(x.T, dtype=system.dtype, order="C")
    system.advance_from(time * stride, states, stride)
    return states.T.astype(float)


def _sensitivities(
    system: System, origin: Array, nudge: Array, distance: Array, stride: int, times: int
) -> Iterator[Array]:
    """(variable, channel): how many `distance`s a nudge moves each channel by, at once and at the next few times."""
    n = system.H_shape[1]
    x = origin + np.vstack([0 * nudge, np.diag(nudge)[:n]])

    def slope(time: int) -> Array:
        seen = system.observed_at(time * stride, x[:, :n])
        return np.nan_to_num(np.abs(seen[1:] - seen[0]) / distance, posinf=0)

    yield reduce(np.maximum, map(slope, _sampled(system, times)))
    for time in range(1, min(LOOK_AHEAD, times)):
        x = advanced(system, x, time - 1, stride)
        yield slope(time)


def _near_the_observations(system: System, y: Array, stride: int) -> Array:
    """`initial_state`, moved by Gauss and Newton's least steps if the observations lie far from it for their spread."""
    x, n, time = (
        system.initial_state().astype(float),
        system.H_shape[1],
        int((~np.isnan(y)).any(axis=1).argmax()),
    )
    first = y[np.isnan(y).argmin(axis=0), np.arange(y.shape[1])]
    for _ in range(LOOK_AHEAD):
        miss = first - system.observed_at(time * stride, x[None, :n])[0]
        if not (np.abs(miss) > FAR * np.nanstd(y, axis=0)).any():
            break
        nudges = np.diag(NUDGE * np.maximum(np.abs(x[:n]), 1))
        slopes = (system.observed_at(time * stride, x[:n] + nudges) - (first - miss)).T / np.diag(nudges)
        if not np.isfinite(slopes + miss[:, None]).all():
            break
        x[:n] += np.linalg.lstsq(slopes, miss)[0]
    return x


def _sampled(system: System, times: int) -> list[int]:
    """Times that show what the sensors ever see."""
    return np.unique(np.linspace(0, times - 1, PASSING if system.is_moving else 1).astype(int)).tolist()


class Scaled:
    """States are rows (member, variable), and a time is a row of y (time, channel), `stride` model steps on."""

    @np.errstate(all="ignore")
    def __init__(self, system: System, y: Array, stride: int, rng: np.random.Generator) -> None:
        self.system, self.stride, self.n = system, stride, system.H_shape[1]
        self.origin = _near_the_observations(system, y, stride)
        self.seen = ~np.isnan(y)
        # The errors cannot be larger than the channel's spread, nor than what changes from one value to the next.
        columns = [column[~np.isnan(column)] for column in y.T]
        self.unit = np.sqrt([min(one.var(), np.mean(np.diff(one) ** 2) / 2) / 2 for one in columns])
        self.centre = np.nanmean(y, axis=0)
        self.y = np.nan_to_num((y - self.centre) / self.unit)
        self.variances = np.nanvar(y, axis=0) / self.unit**2
        resting = np.broadcast_to(self.origin[: self.n], (len(y) if system.is_moving else 1, self.n))
        resting = system.observed_along(range(0, len(resting) * stride, stride), resting)
        distance = np.sqrt(np.nanmean((y - resting) ** 2, axis=0))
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
            if (
                not np.nanmedian(
                    np.abs(system.observed_at((time + 1) * self.stride, x[:, :n]) - self.centre) / distance
                )
                < 30
            ):
                break
            squares.append(np.median((x - self.origin) ** 2, axis=0))
        spread = np.sqrt(np.mean(squares, axis=0)) + nudge
        slopes = list(_sensitivities(system, self.origin, nudge, distance, self.stride, len(self.y)))
        # How far each variable must move to move a channel by its `distance`: at once, and within a few times.
        reaches = [
            np.where((most := slope.max(axis=1)) > 1e-100, nudge[:n] / most, np.inf) for slope in slopes
        ]
        direct, soon = reaches[0], np.min(reaches, axis=0)
        self.influence = reduce(
            lambda first, later: np.where(first.any(axis=1, keepdims=True), first, later), slopes
        )
        moves, own = spread[:n] > 30 * nudge[:n], spread[:n]
        # A free run that stays far smaller than the observations has only followed its nudges.
        moves &= not (direct[np.isfinite(direct)] > FAR * own[np.isfinite(direct)]).all()
        demanded = np.where(np.isfinite(direct), np.minimum(direct, np.where(moves, 10 * own, np.inf)), 0)
        spread[:n] = np.maximum(own, np.where(moves | ~np.isfinite(soon), demanded, soon))
        return spread

    def forward(self, z: Array, time: int) -> Array:
        """From this time to the next."""
        return (
            advanced(self.system, self.origin + self.spread * z, time, self.stride) - self.origin
        ) / self.spread

    def observed(self, z: Array, time: int = 0) -> Array:
        x = self.origin[: self.n] + self.spread[: self.n] * z[..., : self.n]
        return (self.system.observed_at(time * self.stride, x) - self.centre) / self.unit

    def observed_along(self, z: Array) -> Array:
        """Of states (time, ..., variable) from time 0 on."""
        if not self.system.is_moving:
            return self.observed(z)
        return np.array([self.observed(states, time) for time, states in enumerate(z)])

    def strengths(self) -> Array:
        """For each variable, the largest square of a channel's slope in it."""
        nudged = np.vstack([np.zeros(self.n), 1e-3 * np.eye(self.n)])
        seen = (self.observed(nudged, time) for time in _sampled(self.system, len(self.y)))
        return np.max([np.nan_to_num(((one[1:] - one[0]) / 1e-3) ** 2).max(axis=1) for one in seen], axis=0)

    @cached_property
    def H(self) -> Array | None:
        return self.system.H * self.spread[: self.n] / self.unit[:, None] if self.system.has_H else None

    @cached_property
    @np.errstate(all="ignore")
    def linear(self) -> bool:
        """Whether the model and its observation are affine, as far as some distant states can show."""
        a, b = np.split(self._trial, 2)
        z = np.vstack([a, b, 0.3 * a + 0.7 * b])
        timed = self.system.is_forced or self.system.is_moving
        times = np.unique(np.linspace(0, len(self.y) - 2, 5 if timed else 1).astype(int)).tolist()
        for values in (function(z, time) for function in (self.observed, self.forward) for time in times):
            first, second, mixed = np.split(values, 3)
            if not (
                np.abs(0.3 * first + 0.7 * second - mixed) <= 1e-6 * np.ptp(values, axis=0) + 1e-12
            ).all():
                return False
        return True


def sound(z: Array) -> Array:
    """Which rows have not blown up."""
    return np.abs(z).max(axis=-1) < BLOWN
