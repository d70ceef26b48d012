"""Newton's method: a pass of the filter, a bounded step in all blocks, and again until little is left to gain.

`maximise` runs that loop in stages, from a first guess to the likeliest R and Q.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from obscov import progress
from obscov.arrays import Array
from obscov.errors import InputError
from obscov.filters.record import Pass, ScaledModel
from obscov.methods.model_fit.adjoint import Trajectory
from obscov.methods.model_fit.blocks import BOUNDS, SCALING, Covariance
from obscov.methods.model_fit.ensemble import EnsembleLikelihood
from obscov.methods.model_fit.likelihood import KalmanLikelihood, Point, solve
from obscov.methods.model_fit.unknowns import Unknowns, first_unknowns

Likelihood = KalmanLikelihood | EnsembleLikelihood
Rule = Callable[[Pass, Array], Array]  # from a pass and its R to the next R

RESCALE = 20  # the largest factor on R and Q in one step
# The gain that may be left when ever shorter steps fail: the linearisation alone moves the likelihood by more.
STALLED = 1.0
MANY, ROUNDS = 100, 6  # beyond so many numbers, a step is sought in at most so many rounds
FRUITLESS = 6  # passes in a row that gain nothing, after which the loop ends
# An ensemble may leave the goal's gain for each so many channels, as their errors add up.
CHANNELS_PER_GOAL = 25
# The first passes only find the sizes of R and Q, for which so many times with observations are enough;
# or, with many channels, so many values and at least so many times.
FIRST_TIMES, FIRST_VALUES, FEWEST_FIRST = 120, 3500, 50
# The gains in log-likelihood at which the stages end, and the most passes of the first two.
ROUGH, CLOSE, SETTLED, CONVERGED, ENSEMBLE_CONVERGED = 2.0, 10.0, 0.02, 1e-3, 0.1
ROUGH_PASSES, CLOSE_PASSES = 8, 4
# The share of the channels' variance in R from which on a nonlinear model gets a second start.
UNEXPLAINED = 0.15


class FilterBrokeDown(InputError):
    """Not even the first pass gave a finite likelihood."""


def top_within(information: Array, gradient: Array, low: Array, high: Array) -> Array:
    """The top of the quadratic inside a box, by an active set. Numbers whose two bounds are equal stay there.

    SciPy's bounded least squares refuses those, and takes an SVD for each set, which is slow for a full R.
    """
    step, held, is_large = np.clip(0, low, high), low == high, len(low) > MANY
    for _ in range(ROUNDS if is_large else 4 * len(step) + 4):
        free, move = ~held, np.zeros_like(step)
        move[free] = solve(information[np.ix_(free, free)], (gradient - information @ step)[free])
        with np.errstate(all="ignore"):
            room = np.where(move != 0, (np.where(move > 0, high, low) - step) / move, np.inf)
        if room.min() < 1 and is_large:  # hold all that pass their bounds at once, which comes near the top
            step, held = np.clip(step + move, low, high), held | (room < 1)
            continue
        if room.min() < 1:  # stop at the first bound, and hold that number
            step += room.min() * move
            held |= room <= room.min() + 1e-12
            continue
        step += move
        slope = gradient - information @ step
        inward = held & (low < high) & (slope * (step - (low + high) / 2) < 0)
        gains = inward * slope**2 / (np.diag(information) + 1e-100)
        if gains.max() < 1e-6:
            break
        held[gains.argmax()] = False
    return step


def next_step(point: Point, rule: Rule | None = None) -> tuple[Array, float, float]:
    """The step toward the maximum, a factor on R and Q, and the gain in log-likelihood.

    A rule sets R's step instead. The gain is then half the squared standard errors that the step covers.
    """
    R, numbers, (actual, expected, information) = point.unknowns.R, point.unknowns.numbers, point.slopes
    if rule:
        given = R.step_to(rule(point.filtered, R.value))
        numbers[BOUNDS, : len(given)] = given
        step = top_within(information, (actual - expected) / 2, *numbers[BOUNDS])
        return step, 1, step @ information @ step / 2
    # The likeliest factor is known exactly, so that goes first.
    is_scalable = point.unknowns.is_scalable
    all_actual, all_expected = numbers[SCALING] @ actual, numbers[SCALING] @ expected
    factor = float(np.clip(all_actual / all_expected, 1 / RESCALE, RESCALE) if is_scalable else 1)
    gradient, information = (actual / factor - expected) / 2, information / factor
    step = top_within(information, gradient, *numbers[BOUNDS])
    gain_of_factor = (all_actual * (1 - 1 / factor) - all_expected * np.log(factor)) / 2
    return step, factor, gain_of_factor + step @ (gradient - information @ step / 2)


def _leaves_R(point: Point, step: Array, factor: float) -> bool:
    """Whether the step changes each variance by less than the standard error that known errors would give it."""
    changes = np.diag(point.unknowns.moved(step, factor).R.value) / np.diag(point.unknowns.R.value)
    return bool((np.log(changes) ** 2 * point.filtered.used.sum(axis=0) < 2).all())


@dataclass
class Newton:
    """The loop on one likelihood. Its `history` has each pass's times, log-likelihood and variances of R."""

    likelihood: Likelihood
    history: list[tuple[int, float, Array]] = field(default_factory=list)

    def visit(self, unknowns: Unknowns, times: int, near: Trajectory | None = None) -> Point | None:
        """One pass through the first so many times; None if the arithmetic broke down."""
        try:
            with np.errstate(all="ignore"):
                point = self.likelihood(unknowns, times, near)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(point.height + point.slopes.information.sum()):
            return None
        self.record(point)
        variance = np.mean(np.diag(unknowns.R.value) * self.likelihood.model.unit**2)
        progress.log.debug("pass %d, over %d times: mean variance %.4g", len(self.history), times, variance)
        return point

    def record(self, point: Point) -> None:
        filtered, R = point.filtered, point.unknowns.R.value
        self.history.append((len(filtered.analysis), filtered.log_likelihood, np.diag(R)))

    def conclude(self, point: Point) -> None:
        """End the history on the fit that is kept."""
        if self.history[-1][1] != point.height:
            self.record(point)

    def start(self, unknowns: Unknowns, times: int) -> Point:
        """A first pass. If it breaks down, far larger R and Q get a try."""
        point = self.visit(unknowns, times) or self.visit(unknowns.scaled(100), times)
        if point is None:
            label = self.likelihood.model.system.label
            raise FilterBrokeDown(f"{label}: the filter cannot follow these observations with this model.")
        return point

    def revisit(self, point: Point) -> Point:
        """The same unknowns, linearised around their own trajectory and with the model's present weights."""
        return self.visit(point.unknowns, len(point.filtered.analysis), point.trajectory) or point

    def ascend(
        self, point: Point, goal: float, passes: int, close: bool = True, rule: Rule | None = None
    ) -> Point:
        """Step until less than `goal` is left to gain. Once `close`, each pass is linearised around the one before.

        A step that lowers the likelihood, or that turns back, makes the next ones shorter.
        """
        model, times, by_ensemble = self.likelihood.model, len(point.filtered.analysis), not point.trajectory
        if rule:  # it need not raise the likelihood
            slack = np.inf
        elif model.linear and close:
            slack = 1e-6
        else:  # the likelihood also moves with the linearisation
            slack = 3 + (0.02 if by_ensemble else 1e-3) * model.seen[:times].sum()
        if by_ensemble:
            goal *= max(1, model.y.shape[1] / CHANNELS_PER_GOAL)
        length, last_move, heights = 1.0, np.zeros(1), list[float]()
        for _ in range(passes):
            step, factor, gain = next_step(point, rule)
            heights.append(point.height)
            if not rule and len(heights) > FRUITLESS and max(heights[-FRUITLESS:]) <= heights[-FRUITLESS - 1]:
                # As Q fades, a chaotic model's likelihood grows rough, which need not unsettle R.
                is_settled = gain < CLOSE and _leaves_R(point, step, factor)
                return replace(point, converged=is_settled or gain < max(25 * goal, STALLED))
            if gain < goal or (gain * length**2 < goal and gain < max(25 * goal, STALLED)):
                return replace(point, converged=True)
            move = point.unknowns.moved(step, factor).position - point.unknowns.position
            turned = np.sum(move * last_move) < -0.5 * np.sum(last_move**2)
            length, last_move = length / 2 if turned else min(1, 1.25 * length), move
            target = point.unknowns.moved(length * step, factor**length)
            reached = self.visit(target, times, point.trajectory if close else None)
            if reached and reached.height > max(heights) - slack:
                point = reached
            else:
                length /= 3
        return replace(point, converged=False)

    def settle(self, point: Point, passes: int, rule: Rule | None = None) -> Point:
        """Ascend until the steps are well below the sampling error."""
        return self.ascend(point, SETTLED if point.trajectory else ENSEMBLE_CONVERGED, passes, rule=rule)

    def tried(self, unknowns: Unknowns, near: Point, passes: int, goal: float = 0) -> Point | None:
        """Settle from other unknowns, or ascend to the goal; None if the filter breaks down with them."""
        first = self.visit(unknowns, len(near.filtered.analysis), near.trajectory)
        return first and (self.ascend(first, goal, passes) if goal else self.settle(first, passes))

    def finish(self, point: Point, passes: int, rule: Rule | None = None) -> Point:
        """Ascend to the maximum, or to the rule's fixed point."""
        goal = CONVERGED if point.trajectory else ENSEMBLE_CONVERGED
        return self.ascend(point, goal / 10 if rule else goal, passes, rule=rule)


def rough_times(model: ScaledModel) -> int:
    enough = np.clip(FIRST_VALUES // model.y.shape[1], FEWEST_FIRST, FIRST_TIMES)
    return min(len(model.y), int(np.searchsorted(np.cumsum(model.seen, axis=0).min(axis=1), enough)) + 1)


def _roughly(newton: Newton, R: Covariance) -> Point:
    """The sizes of R and Q, from the start of the record. If the model explains little, smaller ones get a try."""
    model = newton.likelihood.model
    first = first_unknowns(model, R, newton.likelihood.first_Q)
    times = len(model.y) if first.parameters else rough_times(model)  # the start need not show a parameter
    best = newton.ascend(newton.start(first, times), ROUGH, ROUGH_PASSES, close=False)
    if model.linear or np.mean(np.diag(best.unknowns.R.value) / np.nanvar(model.y, axis=0)) <= UNEXPLAINED:
        return best
    other = newton.ascend(newton.start(first.scaled(1 / 30), times), ROUGH, ROUGH_PASSES, close=False)
    return max(best, other, key=lambda point: point.height)


def maximise(likelihoods: list[Likelihood], R: Covariance, passes: int) -> tuple[Newton, Point]:
    """Come close to the maximum, from a first R. The likeliest of several filters is kept."""
    newton, model = Newton(likelihoods[0]), likelihoods[0].model
    R = replace(R, dominant=isinstance(newton.likelihood, KalmanLikelihood))
    # While R lacks its correlations, Q takes over the errors that channels share, and the climb can end on a lower
    # top, at which a variance is near zero. Only the choice among localisations, with one number for Q, does without.
    point = _roughly(newton, replace(R, structure="diagonal") if len(likelihoods) > 1 else R)
    for other in likelihoods[1:]:
        rival = replace(newton, likelihood=other)
        tried = rival.visit(point.unknowns, len(point.filtered.analysis))
        if tried and tried.height > point.height:
            newton, point = rival, tried

    R = replace(point.unknowns.R, structure=R.structure)
    point = newton.start(point.unknowns._replace(R=R), len(model.y))
    goal = CLOSE + R.numbers.shape[1] if point.trajectory else CLOSE
    point = newton.ascend(point, goal, CLOSE_PASSES, close=False)
    if point.trajectory and not model.linear:
        point = newton.revisit(point)
    return newton, newton.settle(point, passes)
