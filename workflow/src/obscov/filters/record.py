"""One real record with its model: the units that suit both, and a filter's pass.

In these units the first guess of the state is 0 ± 1, and that of R is the identity.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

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

    def forward(self, z: Array, time: int) -> Array:
        """The states one time later."""
        states = np.array((self.origin + self.spread * z).T, dtype=self.system.dtype, order="C")
        self.system.advance_from(time * self.stride, states, self.stride)
        return (states.T - self.origin) / self.spread

    def observed(self, z: Array, time: int) -> Array:
        x = self.origin[: self.n] + self.spread[: self.n] * z[..., : self.n]
        return (self.system.observed_at(time * self.stride, x) - self.centre) / self.unit

    def observed_along(self, z: Array) -> Array:
        """The observations of states (time, ..., variable) from time 0 on."""
        if not self.system.is_moving:
            return self.observed(z, 0)
        return np.array([self.observed(states, time) for time, states in enumerate(z)])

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


def is_sound(z: Array) -> Array:
    """Which rows have not blown up."""
    return np.abs(z).max(axis=-1) < BLOWN


@np.errstate(all="ignore")
def scaled_model(system: System, y: Array, stride: int, rng: np.random.Generator) -> ScaledModel:
    """Guess the sizes of the state and of the errors from the model and from y (time, channel), with NaN in gaps."""
    model = ScaledModel(system, y, stride)
    model.origin = _near_the_observations(model)
    model.spread = _spread(model, rng)
    # The errors cannot be larger than the channel's spread, nor than what changes from one value to the next.
    columns = [column[~np.isnan(column)] for column in y.T]
    model.unit = np.sqrt([min(column.var(), np.mean(np.diff(column) ** 2) / 2) / 2 for column in columns])
    model.centre = np.nanmean(y, axis=0)
    model.y = (y - model.centre) / model.unit
    model.linear = _is_linear(model, rng)
    return model


def _near_the_observations(model: ScaledModel) -> Array:
    """`initial_state`, moved by Gauss-Newton steps of least norm if the first observations lie far from it."""
    x, n, y = model.system.initial_state().astype(float), model.n, model.y
    time, first = int(model.seen.any(axis=1).argmax()), y[model.seen.argmax(axis=0), np.arange(y.shape[1])]
    for _ in range(LOOK_AHEAD):
        miss = first - model.observed(x[None], time)[0]
        if not (np.abs(miss) > FAR * np.nanstd(y, axis=0)).any():
            break
        nudges = NUDGE * np.maximum(np.abs(x[:n]), 1)
        slopes = (model.observed(x[:n] + np.diag(nudges), time) - (first - miss)).T / nudges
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
        if not np.nanmedian(np.abs(model.observed(z, time) - centre) / distance) < 30:
            break  # the run has left the observations' range
        squares.append(np.median(z**2, axis=0))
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
    times = np.linspace(0, len(model.y) - 2, 5, dtype=int).tolist()
    for values in (function(z, time) for function in (model.observed, model.forward) for time in times):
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
