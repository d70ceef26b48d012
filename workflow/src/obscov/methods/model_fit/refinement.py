"""Richer fits, which the Newton loop takes on where the data ask for them.

An offer tests one further block by its score, which takes no new pass of the filter. The most significant one is
fitted, and kept if it is clearly likelier. Then the others are asked again.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri, log_ndtr

from obscov.arrays import Array
from obscov.covariance.matrices import distances, scale, spacing
from obscov.errors import InputError
from obscov.methods.model_fit import persistence
from obscov.methods.model_fit.blocks import (
    SCALING,
    UNBOUNDED,
    Covariance,
    Growth,
    Shifts,
    SmoothCovariance,
    Structure,
)
from obscov.methods.model_fit.likelihood import FULL_Q, KalmanLikelihood, Point, efficient, solve
from obscov.methods.model_fit.limits import tails
from obscov.methods.model_fit.newton import Newton, next_step, rough_times
from obscov.methods.model_fit.unknowns import Unknowns
from obscov.noise.distance import Falloff
from obscov.series import FEWEST_TIMES

# The chance that a block is tried although nothing calls for it: a richer Q, which costs R little, and any other.
RICHER_Q, FALSE_ALARM = 0.01, 0.002
WORTH_KEEPING = 0.02  # the same chance for a block that was fitted, by its likelihood ratio
FURTHER_BIAS = 0.1  # that of trying the bias of any further channel, once one has a bias
LEAST_SHARE = 0.15  # of the innovations' variance that is taken to follow R
OFTEN = 0.02  # losses of the signal per time
# A bias must be known to within the innovations' deviation, or make up this share of their variance. Where the state
# can nearly take it over, a nonlinear model's linearisation feigns one.
MUCH_BIAS = 0.15
VAGUE = 100  # the deviation, in those of the innovations, of a bias that nothing shows
LEAK = 0.1  # Q matters to R from this share of the innovations' variance on
SMOOTH_LENGTHS, FIRST_NUGGET = (2.0, 6.0), 0.3  # of a smooth Q, in distances between neighbouring variables
LOWEST_LEVEL, GROWTH_STEP = 0.01, 0.5  # the share of its mean that is added to a level, and the largest step
FORGOTTEN = 1e-4  # a slope of the step that counts as none
FRESH_Q = 0.01  # of the first Q, which is added once Q may grow too
GROWTHS = (-2, 2)  # the range of its numbers
# The scores from which on errors seem to persist, and may do so if Q matters.
PERSISTENT, POSSIBLE = 2.3, 1.0
# What errors that persist have to gain in log-likelihood, and further for each channel; and what settles a rivalry.
CLEAR, PER_CHANNEL, APART = 4.5, 0.5, 3


class Offer(NamedTuple):
    surprise: float  # minus the logarithm of the score's p-value, over that of the false alarm
    fit: Callable[[], Point | None]
    least_gain: float  # in log-likelihood


def _surprise(statistic: float, dof: int, level: float) -> float:
    """Where the p-value underflows, the statistic itself keeps the offers apart."""
    p_value = chdtrc(dof, max(statistic, 0))
    return np.log(level / p_value) if p_value > 1e-300 else statistic / 2


def leak(point: Point) -> Array:
    """Each channel's variance of the innovations that Q explains, over the rest."""
    filtered, unknowns = point.filtered, point.unknowns
    counts = filtered.used.sum(axis=0)
    traces_HK = np.maximum(counts - filtered.freedom(unknowns.R.value), 1e-9)
    explained = unknowns.Q.numbers[SCALING] @ point.slopes.expected[unknowns.places["Q"]]
    explained = explained if unknowns.is_scalable else traces_HK.sum() / 2
    shares = explained * traces_HK / traces_HK.sum() / np.maximum(counts, 1)
    return 1 / np.clip(1 - shares, LEAST_SHARE, 1) - 1


def is_lost(point: Point) -> bool:
    """Whether the model cannot follow the observations."""
    return point.filtered.losses + point.filtered.blow_ups / 3 > max(2, OFTEN * len(point.model.y))


def forecasts(point: Point) -> Array:
    """The forecast of each observation that was used, and NaN elsewhere."""
    model, filtered = point.model, point.filtered
    return np.where(filtered.used, model.y - filtered.innovations * model.weights, np.nan)


def _no_growth(point: Point) -> Growth | None:
    """A growth whose numbers are all held at 0, on the logarithm of the forecasts' size and its square."""
    model, used = point.model, point.filtered.used
    times, levels = np.arange(len(used)), np.abs(forecasts(point) + model.centre / model.unit)
    # The first forecasts are mere guesses.
    known = used & (model.counted >= min(model.n, len(used) // 8))[:, None]
    if not point.trajectory or (known.sum(axis=0) < FEWEST_TIMES).any():
        return None
    columns = zip(levels.T, known.T, strict=True)
    levels = np.transpose([np.interp(times, times[own], one[own]) for one, own in columns])
    logs = np.log(levels + LOWEST_LEVEL * levels.mean(axis=0) + 1e-30)
    proportional = np.kron(np.append(logs.std(axis=0), 0), [1 / 2, 0])
    logs = (logs - logs.mean(axis=0)) / (logs.std(axis=0) + 1e-30)
    logs, used = np.column_stack([logs, logs.mean(axis=1)]), np.column_stack([used, np.ones(len(used))])
    basis = np.stack([logs, np.minimum(logs**2, 9) / 2], axis=2)
    zeros, shares = np.zeros(basis[0].size), used / used.sum(axis=0)
    return Growth(zeros, zeros, GROWTHS, basis=basis, shares=shares, proportional=proportional)


@dataclass
class Refinement:
    """A fit, and the other readings of the data that were met on the way to it."""

    newton: Newton
    point: Point
    passes: int
    places: Array | None  # (variable, axis)
    independent: Point | None = None  # the last fit with independent errors, once they have a memory
    rival: Point | None = None  # a fit that explains what persists in another way, and is about as likely
    drifting: Point | None = None  # the fit in which the model's errors persist, if it is the likeliest
    fuller: Point | None = None  # the point with a full Q, if that was not taken on
    lacks_room: bool = False  # in the Kalman filter, for errors that seem to persist
    # Those of errors that persist, if they were not fitted.
    scores: Array = field(default_factory=lambda: np.zeros(1))

    def _offer(self, statistic: float, dof: int, start: Unknowns, level: float = FALSE_ALARM) -> Offer:
        fit = partial(self.newton.tried, start, self.point, self.passes)
        return Offer(_surprise(statistic, dof, level), fit, chdtri(dof, WORTH_KEEPING) / 2)

    def _scores(self, unknowns: Unknowns, name: str, asked: Array) -> tuple[Array, Array]:
        """The efficient gradient and information in some numbers of a block of these unknowns, which are held."""
        richer = self.newton.likelihood.with_more(self.point, unknowns)
        own = np.zeros(len(richer.slopes.actual), bool)
        own[richer.unknowns.places[name]] = asked
        return efficient(richer.slopes, own, richer.unknowns.is_free)

    def bias(self) -> Offer | None:
        """Free, one after another, the biases that the model can tell from the state and from each other."""
        point, p = self.point, self.point.model.y.shape[1]
        bias = point.unknowns.bias or Shifts(np.zeros(p), np.zeros(p))
        held, reach, statistic = np.equal(bias.reach, 0), np.array(bias.reach), 0.0
        gradient, information = self._scores(point.unknowns._replace(bias=bias), "bias", held)
        counts = point.filtered.used.sum(axis=0)[held]
        sure = 1 / persistence.innovation_variances(point)[held]
        least, level = 1e-7 * np.diag(information) + 1e-9, FALSE_ALARM if held.all() else FURTHER_BIAS
        # Channels that share a bias hide each other's in a full R, so each is also judged with all the others free.
        covariance = solve(information + np.diag(sure / VAGUE**2), np.eye(len(sure)))
        is_plain = (covariance @ gradient) ** 2 > chdtri(1, level / p) * np.diag(covariance)
        is_plain &= np.diag(covariance) * sure < 1
        for _ in gradient:
            squares = gradient**2 / np.maximum(np.diag(information), least)
            squares *= (np.diag(information) > sure) | (squares > MUCH_BIAS * counts)
            # Of two channels that differ only by a bias, the first is the reference.
            c = np.argmax(is_plain if is_plain.any() else squares * np.linspace(1, 1.001, len(squares)))
            if not is_plain[c] and squares[c] < chdtri(1, level / p):
                break
            is_plain[c], reach[np.flatnonzero(held)[c]], level = False, UNBOUNDED, FURTHER_BIAS
            statistic, column = statistic + squares[c], information[c] / information[c, c]
            gradient = gradient - column * gradient[c]
            information = information - np.outer(column, information[c])
        added, start = np.count_nonzero(reach[held]), point.unknowns._replace(bias=replace(bias, reach=reach))
        return self._offer(statistic, int(added), start) if added else None

    def growth(self) -> Offer | None:
        """Errors whose size follows the level of the forecast, as those of counts do.

        First they are the observations' alone, and a power of the level. Then that may bend, and Q may follow. No
        score can test the second, as a constant Q has by then faded to what the lowest level allows.
        """
        unknowns, (R, Q, *_) = self.point.unknowns, self.point.unknowns
        if unknowns.growth:
            growth, asked = unknowns.growth, np.equal(unknowns.growth.reach, 0)
            value = np.append(growth.value[:-2], [growth.value[:-2:2].mean(), 0])
            start = unknowns._replace(growth=replace(growth, value=value, reach=GROWTH_STEP))
            likelihood, n = self.newton.likelihood, self.point.model.n
            if isinstance(likelihood, KalmanLikelihood) and type(Q) is Covariance and Q.structure != "scalar":
                # The noise of a variable that the next step forgets would be the observations' own.
                slopes = np.abs(likelihood.adjoint_at(self.point).kalman.M[:, :n, :n])
                lasts = slopes.max(axis=(0, 1)) > FORGOTTEN
                added = FRESH_Q * np.diag(R.value).min() * likelihood.first_Q.value * lasts
                kept = scale(Q.value, np.where(lasts, 1, FORGOTTEN))
                start = start._replace(Q=replace(Q, value=kept + added))
            return self._offer(0, asked.sum(), start)._replace(surprise=1e-9) if asked.any() else None
        none = _no_growth(self.point)
        if none is None:
            return None
        asked = np.arange(len(none.value)) % 2 == 0
        asked[-2] = False
        gradient, information = self._scores(unknowns._replace(growth=none), "growth", asked)
        growth = replace(none, reach=asked * GROWTH_STEP)
        # A bias that was found with equal weights has to be asked for again.
        start = unknowns._replace(growth=growth, R=persistence.restarted(self.point), bias=None)
        statistic = gradient @ solve(information, gradient) / tails(self.point)
        return self._offer(statistic, len(gradient), start.scaled(1 / 2))

    def _gain(self, Q: Covariance) -> tuple[float, Point]:
        """Twice what a step gains more with this richer Q, and the point that has it."""
        richer = self.newton.likelihood.with_more(self.point, self.point.unknowns._replace(Q=Q))
        return 2 * (next_step(richer)[-1] - next_step(self.point)[-1]), richer

    def free_Q(self) -> Offer | None:
        """A full Q for a few variables, and a variance for each of many."""
        Q, n = self.point.unknowns.Q, self.point.model.n
        wanted: Structure = "full" if n <= FULL_Q else "diagonal"
        if not self.point.trajectory or type(Q) is not Covariance or n == 1 or Q.structure == wanted:
            return None
        statistic, richer = self._gain(replace(Q, structure=wanted))
        self.fuller = richer if wanted == "full" else None
        added = len(richer.slopes.actual) - len(self.point.slopes.actual)
        return self._offer(statistic, added, richer.unknowns, RICHER_Q)._replace(least_gain=0)

    def smooth_Q(self) -> Offer | None:
        """A Q whose correlation falls with distance. An ensemble has to try it, on the start of the record."""
        point, Q, places = self.point, self.point.unknowns.Q, self.places
        is_plain = type(Q) is Covariance and Q.structure == "scalar"
        if places is None or not is_plain or leak(point).mean() < LEAK / 3:
            return None
        apart = distances(places)

        def smooth(length: float, nugget: float) -> SmoothCovariance:
            falloff = Falloff(apart, np.array([np.log(length * spacing(apart)), nugget, 0.2]))
            return SmoothCovariance(Q.value[0, 0] * falloff.matrix, "scalar", falloff=falloff)

        if not apart.any():
            return None
        if point.trajectory:
            statistic, length = max((self._gain(smooth(length, 1))[0], length) for length in SMOOTH_LENGTHS)
        else:
            times, length = rough_times(point.model), geometric_mean(SMOOTH_LENGTHS)
            pair = [
                Newton(self.newton.likelihood).visit(point.unknowns._replace(Q=one), times)
                for one in (Q, smooth(length, FIRST_NUGGET))
            ]
            plain, richer = (one.height + next_step(one)[-1] if one else -np.inf for one in pair)
            statistic = np.nan_to_num(2 * (richer - plain))
        return self._offer(statistic, 2, point.unknowns._replace(Q=smooth(length, FIRST_NUGGET)), RICHER_Q)

    def memory(self) -> Offer | None:
        if self.independent:
            return None
        self.scores = scores = persistence.scores(self.newton.likelihood, self.point)
        p = len(scores) - 1
        of_all, of_any = -log_ndtr(-scores[-1]), -log_ndtr(-scores[:-1].max()) - 2 * np.log(p)
        surprise = max(of_all, of_any) + log_ndtr(-PERSISTENT)
        if not persistence.can_hold(self.newton.likelihood):
            self.lacks_room = surprise > 0
            return None
        return Offer(surprise, self._persistent, CLEAR + PER_CHANNEL * p)

    def _persistent(self) -> Point | None:
        """The fit with a memory, unless the data rather say that the model's errors persist."""
        independent = self.point
        self.rival = persistent = persistence.first_order(self.newton, independent)
        if not persistent or persistent.height < independent.height + APART:
            return persistent
        drifting = persistence.with_drift(self.newton, independent, persistent)
        if drifting and drifting.height > persistent.height + APART:
            self.rival, self.drifting = None, drifting
            return None
        if persistent.height > independent.height + CLEAR + PER_CHANNEL * len(independent.unknowns.R.value):
            self.independent = independent
            self.rival = drifting if drifting and drifting.height > persistent.height - APART else None
            return persistence.with_kinds(self.newton, persistent)
        return persistent

    def take_on(self, only_Q: bool = False, may_persist: bool = True) -> None:
        """Fit the most significant offer, and ask the others again, until none is left that the data ask for."""
        offers = [self.free_Q, self.smooth_Q, *[self.bias, self.growth] * (not only_Q)]
        offers += [self.memory] * may_persist
        made = {ask: ask() for ask in offers if not is_lost(self.point)}
        if only_Q:  # the test of a memory still serves the diagnosis
            made.pop(self.memory, None)
        while significant := {ask: offer for ask, offer in made.items() if offer and offer.surprise > 0}:
            if self.growth in significant:  # a bias can mimic it, by shifting a nonlinear model's level
                significant.pop(self.bias, None)
            best = max(significant, key=lambda ask: significant[ask].surprise)
            tried = significant[best].fit()
            if tried and tried.trajectory and not tried.converged:  # its height may be the linearisation's
                tried = self.newton.revisit(tried)
            if tried and tried.height > self.point.height + significant[best].least_gain:
                self.point, self.fuller = tried, None
                made = {ask: ask() for ask in made}
            else:
                del made[best]
        self._as_counts()

    def _as_counts(self) -> None:
        """Hold the variance of whole numbers in proportion to their level, as Poisson's, unless the data object.

        The mean variance then rests on all times, and not on the few with the highest level.
        """
        growth, model = self.point.unknowns.growth, self.newton.likelihood.model
        y = np.nan_to_num(model.centre + model.unit * model.y)
        is_count = (np.abs(y - np.abs(y.round())) < 1e-6).all(axis=0)
        fresh = _no_growth(self.point) if growth and is_count.any() else None  # on the better forecasts
        if growth and fresh:
            held = np.repeat(np.append(is_count, False), 2)
            value, reach = np.where(held, fresh.proportional, growth.value), growth.reach * ~held
            start = self.point.unknowns._replace(growth=replace(fresh, value=value, reach=reach))
            tried = self.newton.tried(start, self.point, self.passes)
            if tried and tried.height > self.point.height - chdtri(held.sum(), FALSE_ALARM) / 2:
                self.point, self.fuller = tried, None

    def state_memory(self) -> None:
        """Take on a memory untested, as the user has stated one."""
        self.independent = self.point
        persistent = persistence.first_order(self.newton, self.point)
        if persistent is None:
            label = self.point.model.system.label
            raise InputError(f"{label}: the filter breaks down once the errors join its state.")
        self.point = persistence.with_kinds(self.newton, persistent)

    def drop_memory(self) -> None:
        assert self.independent
        self.point, self.rival, self.independent = self.independent, self.point, None

    def weigh_memory(self, is_wide: bool) -> None:
        """Fit a memory as a rival, where the data hint at one and Q may have taken it over."""
        is_possible = is_wide or (self.scores[-1] > POSSIBLE and leak(self.point).max() > LEAK)
        is_open = not (self.rival or self.drifting or self.independent)
        if is_possible and is_open and self.point.trajectory and persistence.can_hold(self.newton.likelihood):
            self.rival = persistence.first_order(self.newton, self.point, roughly=True)
