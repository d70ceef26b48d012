"""A model and a record in units in which the first guess of the state is 0 ± 1, and that of R is the identity."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.systems.base import System

FREE_MEMBERS, FREE_TIMES = 12, 150  # of the free run that shows the variables' spread
NUDGE = 1e-4  # of a variable's first value, or of 1
BLOWN = 1e6  # spreads from the first guess, at which a state has blown up
LOOK_AHEAD = 4  # times that an unobserved variable may take to show in the observations
FAR = 100  # times the observations' own spread, or a free run's
SAMPLED_TIMES = 100  # at which moving sensors are asked what they see


@dataclass
class ScaledModel:
    """States are rows z = (x - origin) / spread, and observations are (y - centre) / unit.

    A time is a row of the record, and two rows lie `stride` model steps apart.
    """

    system: System
    stride: int
    y: Array  # (time, channel), with 0 in the gaps
    seen: Array  # (time, channel), False in the gaps
    weights: Array  # (time, channel), each error's standard deviation over that of R
    origin: Array
    spread: Array
    centre: Array
    unit: Array
    linear: bool = False  # whether the step and the observation are affine
    # (variable, channel): how far each variable moves the channels that it reaches first.
    influence: Array | None = None

    @cached_property
    def n(self) -> int:
        """The number of variables that are analysed."""
        return self.system.H_shape[1]

    @cached_property
    def H(self) -> Array | None:
        return self.system.H * self.spread[: self.n] / self.unit[:, None] if self.system.has_H else None

    @cached_property
    def variances(self) -> Array:
        """Each channel's whole variance, of signal and errors."""
        return self.y.var(axis=0, where=self.seen)

    def forward(self, z: Array, time: int) -> Array:
        """The states one time later."""
        x = _advanced(self.system, self.origin + self.spread * z, time, self.stride)
        return (x - self.origin) / self.spread

    def observed(self, z: Array, time: int = 0) -> Array:
        x = self.origin[: self.n] + self.spread[: self.n] * z[..., : self.n]
        return (self.system.observed_at(time * self.stride, x) - self.centre) / self.unit

    def observed_along(self, z: Array) -> Array:
        """The observations of states (time, ..., variable) from time 0 on."""
        if not self.system.is_moving:
            return self.observed(z)
        return np.array([self.observed(states, time) for time, states in enumerate(z)])

    def visibilities(self) -> Array:
        """For each variable, the largest square of a channel's slope in it."""
        nudged = np.vstack([np.zeros(self.n), 1e-3 * np.eye(self.n)])
        seen = (self.observed(nudged, time) for time in _sampled_times(self.system, len(self.y)))
        return np.max([np.nan_to_num(((one[1:] - one[0]) / 1e-3) ** 2).max(axis=1) for one in seen], axis=0)


def is_sound(z: Array) -> Array:
    """Which rows have not blown up."""
    return np.abs(z).max(axis=-1) < BLOWN


@np.errstate(all="ignore")
def scaled_model(system: System, y: Array, stride: int, rng: np.random.Generator) -> ScaledModel:
    """Guess the sizes of the state and of the errors from the model and from y (time, channel), with NaN in gaps."""
    # The errors cannot be larger than the channel's spread, nor than what changes from one value to the next.
    columns = [column[~np.isnan(column)] for column in y.T]
    unit = np.sqrt([min(column.var(), np.mean(np.diff(column) ** 2) / 2) / 2 for column in columns])
    centre, origin = np.nanmean(y, axis=0), _near_the_observations(system, y, stride)
    spread, influence = _spread(system, y, stride, origin, rng)
    values = np.nan_to_num((y - centre) / unit)
    model = ScaledModel(system, stride, values, ~np.isnan(y), np.ones(y.shape), origin, spread, centre, unit)
    return replace(model, linear=_is_linear(model, rng), influence=influence)


def _advanced(system: System, x: Array, time: int, stride: int) -> Array:
    states = np.array(x.T, dtype=system.dtype, order="C")
    system.advance_from(time * stride, states, stride)
    return states.T.astype(float)


def _sampled_times(system: System, times: int) -> list[int]:
    """Times that show what the sensors ever see."""
    return np.unique(np.linspace(0, times - 1, SAMPLED_TIMES if system.is_moving else 1).astype(int)).tolist()


def _near_the_observations(system: System, y: Array, stride: int) -> Array:
    """`initial_state`, moved by Gauss-Newton steps of least norm if the first observations lie far from it."""
    x, n = system.initial_state().astype(float), system.H_shape[1]
    step = stride * int((~np.isnan(y)).any(axis=1).argmax())
    first = y[np.isnan(y).argmin(axis=0), np.arange(y.shape[1])]
    for _ in range(LOOK_AHEAD):
        miss = first - system.observed_at(step, x[None, :n])[0]
        if not (np.abs(miss) > FAR * np.nanstd(y, axis=0)).any():
            break
        nudges = NUDGE * np.maximum(np.abs(x[:n]), 1)
        slopes = (system.observed_at(step, x[:n] + np.diag(nudges)) - (first - miss)).T / nudges
        if not np.isfinite(slopes + miss[:, None]).all():
            break
        x[:n] += np.linalg.lstsq(slopes, miss)[0]
    return x


def _spread(
    system: System, y: Array, stride: int, origin: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """How far each variable strays from `origin`, in a free run or as the observations demand; and its `influence`."""
    n, centre = system.H_shape[1], np.nanmean(y, axis=0)
    resting = np.broadcast_to(origin[:n], (len(y) if system.is_moving else 1, n))
    misses = y - system.observed_along(range(0, len(resting) * stride, stride), resting)
    distance = np.sqrt(np.nanmean(misses**2, axis=0))  # of each channel from the origin
    nudge = NUDGE * np.where(origin == 0, 1, np.abs(origin))

    x, squares = origin + nudge * rng.standard_normal((FREE_MEMBERS, len(nudge))), [nudge**2]
    for time in range(1, min(FREE_TIMES + 1, len(y))):
        x = _advanced(system, x, time - 1, stride)
        x = x[np.isfinite(x).all(axis=1)]
        if not len(x):
            raise InputError(
                f"{system.label}: run freely from initial_state, the model gives NaN or infinity by step "
                f"{time * stride}. Check its equations, and shorten its time step."
            )
        if not np.nanmedian(np.abs(system.observed_at(time * stride, x[:, :n]) - centre) / distance) < 30:
            break  # the run has left the observations' range
        squares.append(np.median((x - origin) ** 2, axis=0))
    spread = np.sqrt(np.mean(squares, axis=0)) + nudge

    # How far each variable must move to move a channel by its `distance`: at once, and within a few times.
    responses = [response / distance for response in _responses(system, origin, nudge, stride, len(y))]
    largest = np.array([response.max(axis=1) for response in responses])
    reaches = np.where(largest > 1e-100, nudge[:n] / largest, np.inf)
    at_once, soon, free = reaches[0], reaches.min(axis=0), spread[:n]
    observed = np.isfinite(at_once)
    # A free run that stays far smaller than the observations has only followed its nudges.
    moves = (free > 30 * nudge[:n]) & ~(at_once > FAR * free)[observed].all()
    demanded = np.where(observed, np.minimum(at_once, np.where(moves, 10 * free, np.inf)), 0)
    spread[:n] = np.maximum(free, np.where(moves | ~np.isfinite(soon), demanded, soon))
    return spread, reduce(lambda first, later: np.where(first.any(axis=1)[:, None], first, later), responses)


def _responses(system: System, origin: Array, nudge: Array, stride: int, times: int) -> list[Array]:
    """(variable, channel): how far a nudge of each variable moves each channel, at once and at the next few times."""
    n = system.H_shape[1]

    def response(x: Array, time: int) -> Array:
        seen = system.observed_at(time * stride, x[:, :n])
        return np.nan_to_num(np.abs(seen[1:] - seen[0]), posinf=0)

    x = origin + np.vstack([np.zeros_like(nudge), np.diag(nudge)[:n]])
    responses = [reduce(np.maximum, (response(x, time) for time in _sampled_times(system, times)))]
    for time in range(1, min(LOOK_AHEAD, times)):
        x = _advanced(system, x, time - 1, stride)
        responses.append(response(x, time))
    return responses


def _is_linear(model: ScaledModel, rng: np.random.Generator) -> bool:
    """Whether the step and the observation are affine, as far as some distant states can show."""
    a, b = 3 * rng.standard_normal((2, 4, len(model.origin)))
    z = np.vstack([a, b, 0.3 * a + 0.7 * b])
    timed = model.system.is_forced or model.system.is_moving
    times = np.unique(np.linspace(0, len(model.y) - 2, 5 if timed else 1).astype(int)).tolist()
    for values in (function(z, time) for function in (model.observed, model.forward) for time in times):
        of_a, of_b, of_mixture = np.split(values, 3)
        if not (np.abs(0.3 * of_a + 0.7 * of_b - of_mixture) <= 1e-6 * np.ptp(values, axis=0) + 1e-12).all():
            return False
    return True
