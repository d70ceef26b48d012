"""Newton's method: a pass of the filter, a bounded step in all blocks, and again until little is left to gain."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from obscov import progress
from obscov.arrays import Array
from obscov.filters.passes import Pass
from obscov.methods.model_fit.blocks import Unknowns
from obscov.methods.model_fit.likelihood import Likelihood, Point, Trajectory, solve

Rule = Callable[[Pass, Array], Array]  # from a pass and its R to the next R

RESCALE = 20  # the largest factor on all covariances in one step
# The gain that may be left when ever shorter steps fail: the linearisation alone moves the likelihood by more.
STALLED = 1.0
# An ensemble may leave the goal's gain for each so many channels, as their errors add up.
CHANNELS_PER_GOAL = 25


class NewtonStep(NamedTuple):
    target: Unknowns
    gain: float  # in log-likelihood, or in half the squared standard errors that the step covers


def top_within(information: Array, gradient: Array, low: Array, high: Array) -> Array:
    """The top of the quadratic inside a box, by an active set. Numbers whose two bounds are equal stay there.

    SciPy's bounded least squares refuses those, and takes an SVD for each set, which is slow for a full R.
    """
    step, held = np.clip(0, low, high), low == high
    for _ in range(4 * len(step) + 4):
        free, move = ~held, np.zeros_like(step)
        move[free] = solve(information[np.ix_(free, free)], (gradient - information @ step)[free])
        with np.errstate(all="ignore"):
            room = np.where(move != 0, (np.where(move > 0, high, low) - step) / move, np.inf)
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


def likelier(point: Point) -> NewtonStep:
    """The step toward the maximum. The likeliest factor on all covariances is known exactly, so that goes first."""
    unknowns, (actual, expected, information) = point.unknowns, point.slopes
    scaling = unknowns.joined("scaling")
    all_actual, all_expected = scaling @ actual, scaling @ expected
    factor = float(np.clip(all_actual / all_expected, 1 / RESCALE, RESCALE))
    gradient, information = (actual / factor - expected) / 2, information / factor
    step = top_within(information, gradient, *unknowns.joined("bounds"))
    gain_of_factor = (all_actual * (1 - 1 / factor) - all_expected * np.log(factor)) / 2
    gain_of_step = step @ (gradient - information @ step / 2)
    return NewtonStep(unknowns.moved(step, factor), gain_of_factor + gain_of_step)


def by_rule(point: Point, rule: Rule) -> NewtonStep:
    """The step to the rule's R, and to the likeliest other blocks that go with it."""
    unknowns, (actual, expected, information) = point.unknowns, point.slopes
    R = unknowns.R.at(rule(point.filtered, unknowns.R.value))
    bounds, given = unknowns.joined("bounds"), unknowns.R.step_to(R)
    bounds[:, : len(given)] = given
    step = top_within(information, (actual - expected) / 2, *bounds)
    return NewtonStep(replace(unknowns.moved(step), R=R), step @ information @ step / 2)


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
        if not np.isfinite(point.filtered.log_likelihood + point.slopes.information.sum()):
            return None
        self.record(point)
        variance = np.mean(np.diag(unknowns.R.value) * self.likelihood.model.unit**2)
        progress.log.debug("pass %d, over %d times: mean variance %.4g", len(self.history), times, variance)
        return point

    def record(self, point: Point) -> None:
        filtered, R = point.filtered, point.unknowns.R.value
        self.history.append((len(filtered.analysis), filtered.log_likelihood, np.diag(R)))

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
        length, last_move = 1.0, np.zeros(1)
        for _ in range(passes):
            target, gain = by_rule(point, rule) if rule else likelier(point)
            if gain < goal or (gain * length**2 < goal and gain < max(25 * goal, STALLED)):
                return replace(point, converged=True)
            move = target.joined("position") - point.unknowns.joined("position")
            turned = np.sum(move * last_move) < -0.5 * np.sum(last_move**2)
            length, last_move = length / 2 if turned else min(1, 1.25 * length), move
            near = point.trajectory if close else None
            reached = self.visit(point.unknowns.toward(target, length), times, near)
            if reached and reached.filtered.log_likelihood > point.filtered.log_likelihood - slack:
                point = reached
            else:
                length /= 3
        return replace(point, converged=False)
