"""One real record with its model: the units that suit both, and a filter's pass.

In these units the first guess of the state is 0 ± 1, and that of R is the identity.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np

from obscov.arrays import Array
from obscov.errors import InputError
from obscov.systems.base import System

FREE_MEMBERS, FREE_TIMES = 12, 150  # of the free run that shows the variables' spread
NUDGE = 1e-4  # of a variable's first value, or of 1
BLOWN = 1e6  # spreads from the first guess, at which a state has blown up
LOOK_AHEAD = 4  # times that an unobserved variable may take to show in the observations
FAR = 100  # times the observations' own spread, or a free run's
PROBES, TURNS = 400, np.array([2 * np.pi, 360])  # far-flung states, on which a model shows its angles
SAMPLED_TIMES = 100  # at which moving sensors are asked what they see
# The signal counts as lost when the squared normalised innovations have exceeded ALLOWED per channel by LOST in all.
# One time adds at most MOST_AT_ONCE, as an outlier is no loss.
ALLOWED, LOST, MOST_AT_ONCE = 3, 30, 20
PENALTY = 15  # what a loss costs in log-likelihood, so that a filter cannot gain by giving up


class ScaledModel:
    """States are rows z = (x - origin) / spread, and observations are (y - centre) / unit; at first, just x and y.

    A time is a row of the record y (time, channel), which has NaN in its gaps. Two rows lie `stride` model steps apart.
    """

    def __init__(self, system: System, y: Array, stride: int) -> None:
        self.system, self.y, self.stride, self.seen = system, y, stride, ~np.isnan(y)
        (p, self.n), size = system.H_shape, len(system.initial_state())  # n variables are analysed
        self.origin, self.spread = np.zeros(size), np.ones(size)
        self.centre, self.unit = np.zeros(p), np.ones(p)
        self.weights = np.ones(y.shape)  # each error's standard deviation over that of R
        self.linear = False  # whether the step and the observation are known to be affine
        line = system.timeline
        self.pauses = line.pauses[: len(y)] if line else np.ones(len(y))
        self.counted = line.counted[: len(y)] if line else np.arange(len(y))  # the times since a record began
        self.starts = {0: np.zeros(size)}  # the first guess of each record's state, by its first time
        # The full turn of each channel and variable that is an angle, or 0; in the user's units.
        self.turns, self.state_turns = line.turns if line else np.zeros(p), np.zeros(size)
        self.guide: Array | None = None  # with angles: y, with lines across its gaps

    def changed(self, parameters: Array | None, bias: Array | float, weights: Array | float) -> Self:
        """The model with other parameters, for observations less this bias, whose errors have further weights."""
        model = copy.copy(self)
        model.system = self.system if parameters is None else self.system.with_parameters(parameters)
        model.y, model.weights = self.y - bias, self.weights * weights
        return model

    def forward(self, z: Array, time: int) -> Array:
        """The states (member, variable), or (time, member, variable) from that time on, one time later.

        An angle goes on past its full turn.
        """
        x, system = self.origin + self.spread * z, self.system
        if z.ndim == 3 and system.is_forced:
            steps = range(time * self.stride, (time + len(z)) * self.stride, self.stride)
            later = system.advanced_along(steps, x)
        else:
            states = np.array(x.reshape(-1, x.shape[-1]).T, dtype=system.dtype, order="C")
            system.advance_from(time * self.stride, states, self.stride)
            later = states.T.reshape(x.shape)
        later = x + wrapped(later - x, self.state_turns) if self.state_turns.any() else later
        return (later - self.origin) / self.spread

    def observed(self, z: Array, time: int) -> Array:
        """The observations of such states. An angle lies within half a turn of its reading."""
        x, t = self.origin[: self.n] + self.spread[: self.n] * z[..., : self.n], time * self.stride
        steps = range(t, t + len(z) * self.stride, self.stride)
        values = self.system.observed_along(steps, x) if z.ndim == 3 else self.system.observed_at(t, x)
        values = (values - self.centre) / self.unit
        if self.guide is None:
            return values
        guide = self.guide[time : time + len(z), None] if z.ndim == 3 else self.guide[time]
        return guide + wrapped(values - guide, self.turns / self.unit)

    def observed_along(self, z: Array) -> Array:
        """The observations of states (time, ..., variable) from time 0 on."""
        return self.observed(z.reshape(len(z), -1, z.shape[-1]), 0).reshape(*z.shape[:-1], -1)

    def responses(self, nudge: Array) -> Iterator[Array]:
        """(variable, channel): how far each variable's nudge moves each channel, at once and at the next few times."""

        def response(z: Array, time: int) -> Array:
            values = self.observed(z, time)
            return np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0)

        z = np.vstack([np.zeros_like(nudge), np.diag(nudge)[: self.n]])
        sampled = np.linspace(0, len(self.y) - 1, SAMPLED_TIMES if self.system.is_moving else 1, dtype=int)
        yield reduce(np.maximum, (response(z, time) for time in sampled.tolist()))
        for time in range(1, min(LOOK_AHEAD, len(self.y))):
            z = self.forward(z, time - 1)
            yield response(z, time)


def wrapped(differences: Array, turns: Array) -> Array:
    """The differences (..., quantity) less their whole turns. A turn of 0 marks a quantity that is no angle."""
    return differences - turns * np.round(differences / np.where(turns > 0, turns, np.inf))


def is_sound(z: Array) -> Array:
    """Which rows have not blown up."""
    return np.abs(z).max(axis=-1) < BLOWN


@np.errstate(all="ignore")
def scaled_model(system: System, y: Array, stride: int, rng: np.random.Generator) -> ScaledModel:
    """Guess the sizes of the state and of the errors from the model and from y (time, channel), with NaN in gaps."""
    model = ScaledModel(system, y, stride)
    _find_angles(model, rng)
    firsts = np.flatnonzero(model.counted == 0).tolist()
    ends = zip(firsts, [*firsts[1:], len(y)], strict=True)
    starts = [_near_the_observations(model, start, stop) for start, stop in ends]
    model.origin = starts[0]
    model.spread = _spread(model, rng)
    model.starts = dict(zip(firsts, (starts - model.origin) / model.spread, strict=True))
    # The errors cannot be larger than the channel's spread, nor than what changes from one value to the next.
    columns = [(y[seen, c], np.diff(model.counted[seen]) > 0) for c, seen in enumerate(model.seen.T)]
    steps = [np.diff(values)[within] if within.any() else np.diff(values) for values, within in columns]
    of_changes = [np.mean(one**2) / 2 or np.inf for one in steps]
    model.unit = np.sqrt(np.minimum(np.nanvar(y, axis=0), of_changes) / 2)
    model.centre = np.nanmean(y, axis=0)
    model.y = (y - model.centre) / model.unit
    model.guide = None if model.guide is None else (model.guide - model.centre) / model.unit
    model.linear = _is_linear(model, rng)
    return model


def _find_angles(model: ScaledModel, rng: np.random.Generator) -> None:
    """Take what the model keeps within one turn, whatever the state, for an angle, and so readings that wrap."""
    x = model.system.initial_state()
    far = (np.abs(x).max() + TURNS[-1]) * 10 * copy.deepcopy(rng).standard_normal((PROBES, len(x)))

    def turns(function: Callable[[Array, int], Array]) -> Array | int:
        with suppress(InputError):  # a model need not work so far from its states
            shares = np.ptp(function(far, 0), axis=0)[:, None] / TURNS
            return ((shares > 0.95) & (shares <= 1)) @ TURNS
        return 0

    if len(x) <= PROBES:
        model.state_turns += turns(model.forward)
        model.turns = np.where(model.turns > 0, model.turns, turns(model.observed))
    if model.turns.any():
        times = np.arange(len(model.y))
        columns = zip(model.y.T, model.seen.T, strict=True)
        model.guide = np.column_stack([np.interp(times, times[seen], y[seen]) for y, seen in columns])


def _near_the_observations(model: ScaledModel, start: int, stop: int) -> Array:
    """`initial_state`, moved by Gauss-Newton steps of least norm if a record's first observations lie far from it."""
    x, n = model.system.initial_state().astype(float), model.n
    y, seen = model.y[start:stop], model.seen[start:stop]
    time, first = start + int(seen.any(axis=1).argmax()), y[seen.argmax(axis=0), np.arange(y.shape[1])]
    # One of several records may begin anywhere among the others.
    reach = FAR * np.nanstd(model.y, axis=0) if stop - start == len(model.y) else 0
    for _ in range(LOOK_AHEAD):
        here = model.observed(x[None], time)[0]
        miss = np.nan_to_num(first - here)
        if not (np.abs(miss) > reach).any():
            break
        nudges = NUDGE * np.maximum(np.abs(x[:n]), 1)
        slopes = (model.observed(x[:n] + np.diag(nudges), time) - here).T / nudges
        if not np.isfinite(slopes + miss[:, None]).all():
            break
        x[:n] += np.linalg.lstsq(slopes, miss)[0]
    return x


def _spread(model: ScaledModel, rng: np.random.Generator) -> Array:
    """How far each variable strays from the origin, in a free run or as the observations demand."""
    n, y, centre = model.n, model.y, np.nanmean(model.y, axis=0)
    at_origin = model.observed_along(np.zeros((len(y) if model.system.is_moving else 1, n)))
    distance = np.sqrt(np.nanmean((y - at_origin) ** 2, axis=0))
    nudge = NUDGE * np.where(model.origin == 0, 1, np.abs(model.origin))

    z, squares = nudge * rng.standard_normal((FREE_MEMBERS, len(nudge))), [nudge**2]
    for time in range(1, min(FREE_TIMES + 1, len(y))):
        z = model.forward(z, time - 1)
        z = z[np.isfinite(z).all(axis=1)]
        if not len(z):
            raise InputError(
                f"{model.system.label}: run freely from initial_state, the model gives NaN or infinity by step "
                f"{time * model.stride}. Check its equations, and shorten its time step."
            )
        if (np.abs(model.observed(z, time) - centre) < 30 * distance).mean() <= 0.5:
            break  # the run has left the observations' range
        squares.append(np.sort(z**2, axis=0)[len(z) // 2])
    spread = np.sqrt(np.mean(squares, axis=0)) + nudge

    # How far each variable must move to move a channel by its `distance`: at once, and within a few times.
    largest = np.array([(response / distance).max(axis=1) for response in model.responses(nudge)])
    reaches = np.where(largest > 1e-100, nudge[:n] / largest, np.inf)
    at_once, soon, free = reaches[0], reaches.min(axis=0), spread[:n]
    observed = np.isfinite(at_once)
    # A free run that stays far smaller than the observations has only followed its nudges.
    moves = (free > 30 * nudge[:n]) & ~(at_once > FAR * free)[observed].all()
    demanded = np.where(observed, np.minimum(at_once, np.where(moves, 10 * free, np.inf)), 0)
    spread[:n] = np.maximum(free, np.where(moves | ~np.isfinite(soon), demanded, soon))
    return spread


def _is_linear(model: ScaledModel, rng: np.random.Generator) -> bool:
    """Whether the step and the observation are affine, as far as some distant states can show."""
    a, b = 3 * rng.standard_normal((2, 4, len(model.origin)))
    z = np.vstack([a, b, 0.3 * a + 0.7 * b])
    times = np.linspace(0, len(model.y) - 2, 9, dtype=int).tolist()
    guesses = np.array(list(model.system.parameters.values()))
    model = model.changed(np.where(guesses, 1.01 * guesses, 0.01), 0, 1)  # a guess of 0 may hide a term
    functions = [model.forward] if model.system.has_H else [model.forward, model.observed]
    for values in (function(z, time) for function in functions for time in times):
        of_a, of_b, of_mixture = np.split(values, 3)
        if not (np.abs(0.3 * of_a + 0.7 * of_b - of_mixture) <= 1e-6 * np.ptp(values, axis=0) + 1e-12).all():
            return False
    return True


@dataclass
class Pass:
    """What a filter leaves behind. S is the innovations' expected covariance. Time comes first, and a gap holds 0."""

    analysis: Array
    innovations: Array
    deviations: Array  # the roots of the diagonal of S
    weighted: Array  # S^-1 times the innovation
    precision: Array  # the sum of S^-1 over time
    # Normalised innovations, also of the values that were not used. The Kalman filter has NaN but where it widened P.
    misses: Array
    last: Array  # a root (variable, any) of the last analysis' covariance
    smoothed: Array | None = None  # an ensemble's; the Kalman filter's come from the way back
    log_likelihood: float = 0
    losses: int = 0
    blow_ups: int = 0

    @property
    def used(self) -> Array:
        return self.deviations > 0

    def normalised(self, values: Array) -> Array:
        """The values over the innovations' expected deviations, with NaN in the gaps."""
        return values / np.where(self.used, self.deviations, np.nan)

    def freedom(self, R: Array) -> Array:
        """Each channel's diagonal entry of I - HK, summed over time."""
        return (R * self.precision).sum(axis=1)


class Watch:
    """A cumulative-sum test for a lost signal."""

    evidence, onset = 0.0, 0

    def is_lost(self, time: int, square: float, channels: int) -> bool:
        """Add one time's squared normalised innovation. If the signal is lost, `onset` is when that began."""
        if not 0 < self.evidence <= LOST:
            self.evidence, self.onset = 0, time
        self.evidence = max(0, self.evidence + min(square - ALLOWED * channels, MOST_AT_ONCE))
        return self.evidence > LOST
