"""Passes of a filter, each followed by a step in R and Q, until the steps are far below the sampling error."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from obscov import progress
from obscov.arrays import Array
from obscov.errors import InputError
from obscov.filters.record.passes import Pass
from obscov.filters.record.scaled import Scaled
from obscov.methods.model_fit import newton
from obscov.methods.model_fit.filters import RecordFilter
from obscov.methods.model_fit.newton import Step, Unknown

Rule = Callable[[Pass, Array], Array]

# The first passes only find the sizes of R and Q, for which so many times with observations are enough.
FIRST_TIMES = 120
FIRST_VALUES, FEWEST_FIRST = 3500, 50  # or, with many channels, so many values and times
# Gains in log-likelihood at which a stage ends, and its most passes.
ROUGH, ROUGH_PASSES, CLOSE, CLOSE_PASSES = 2.0, 8, 10.0, 4
CONVERGED, SETTLED = 1e-3, 0.02
NUMBERS = 25  # for each so many channels, an ensemble may leave such a gain, as their errors add up
# The gain that may be left when ever shorter steps fail: the linearisation alone moves the likelihood by more.
STALLED = 1.0
# The chance that Q is given a richer structure than it needs.
FALSE_ALARM = 0.01


class FilterBrokeDown(InputError):
    """Not even the first pass gave a finite likelihood."""


@dataclass(frozen=True)
class Point:
    R: Unknown
    Q: Unknown
    found: Pass
    memory: Any


@dataclass
class Climb:
    model: Scaled
    filter: RecordFilter
    history: list[tuple[int, float, Array]] = field(default_factory=list)  # times, log-likelihood, variances
    converged: bool = False

    def visit(self, R: Unknown, Q: Unknown, times: int, memory: Any = None) -> Point | None:
        """None if the arithmetic broke down."""
        try:
            with np.errstate(all="ignore"):
                found, memory = self.filter(R, Q, times, memory)
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(found.log_likelihood + found.slopes.information.sum()):
            return None
        self.history.append((times, found.log_likelihood, np.diag(R.value)))
        variance = np.diag(R.value) @ self.model.unit**2 / len(R.value)
        progress.log.debug("pass %d, over %d times: mean variance %.4g", len(self.history), times, variance)
        return Point(R, Q, found, memory)

    def start(self, R: Unknown, Q: Unknown, times: int) -> Point:
        for factor in (1, 100):
            if point := self.visit(R.at(factor * R.value), Q.at(factor * Q.value), times):
                return point
        raise FilterBrokeDown(
            f"{self.model.system.label}: the filter cannot follow these observations with this model."
        )

    def _step(self, point: Point, rule: Rule | None) -> Step:
        R, Q, slopes = point.R, point.Q, point.found.slopes
        return (
            newton.following(R, Q, slopes, R.restricted(rule(point.found, R.value)))
            if rule
            else newton.likelier(R, Q, slopes)
        )

    def ascend(
        self, point: Point, goal: float, passes: int, remember: bool = False, rule: Rule | None = None
    ) -> Point:
        """A step that lowers the likelihood, or that turns back, makes the next ones shorter."""
        times, length, last = len(point.found.analysis), 1.0, np.zeros(1)
        # A nonlinear model's likelihood also moves with its linearisation, and a rule need not raise it at all.
        slack = (
            1e-6
            if self.model.linear and remember
            else 3 + (1e-3 if point.memory else 0.02) * self.model.seen[:times].sum()
        )
        slack = np.inf if rule else slack
        goal *= 1 if point.memory else max(1, len(point.R.value) / NUMBERS)
        for _ in range(passes):
            step = self._step(point, rule)
            self.converged = step.gain < goal or (
                step.gain * length**2 < goal and step.gain < max(25 * goal, STALLED)
            )
            if self.converged:
                break
            move = np.log(
                np.append(
                    np.diag(step.R.value) / np.diag(point.R.value),
                    np.trace(step.Q.value) / np.trace(point.Q.value),
                )
            )
            turned = np.sum(move * last) < -0.5 * np.sum(last**2)
            length, last = length / 2 if turned else min(1, 1.25 * length), move
            R, Q = point.R.toward(step.R, length), point.Q.toward(step.Q, length)
            reached = self.visit(R, Q, times, point.memory if remember else None)
            if reached and reached.found.log_likelihood > point.found.log_likelihood - slack:
                point = reached
            else:
                length /= 3
        return point

    def roughly(self, R: Unknown) -> Point:
        """On the start of the record. If the model explains little, a much smaller R gets a second try."""
        counts = np.cumsum(self.model.seen, axis=0).min(axis=1)
        enough = np.clip(FIRST_VALUES // len(R.value), FEWEST_FIRST, FIRST_TIMES)
        times, Q = min(len(counts), int(np.searchsorted(counts, enough)) + 1), self.filter.first_Q()
        best = self.ascend(self.start(R, Q, times), ROUGH, ROUGH_PASSES)
        if not self.model.linear and np.mean(np.diag(best.R.value) / self.model.variances) > 0.15:
            other = self.ascend(
                self.start(R.at(R.value / 30), Q.at(Q.value / 30), times), ROUGH, ROUGH_PASSES
            )
            best = max(best, other, key=lambda point: point.found.log_likelihood)
        return best

    def _enriched(self, point: Point) -> Point | None:
        """The score test of a richer structure of Q."""
        for structure in self.filter.richer:
            richer = replace(point, Q=replace(point.Q, structure=structure))
            more = richer.Q.bounds().shape[1] - point.Q.bounds().shape[1]
            if more and 2 * (self._step(richer, None).gain - self._step(point, None).gain) > chdtri(
                more, FALSE_ALARM
            ):
                return richer
        return None

    def again(self, point: Point, passes: int, rule: Rule | None) -> Point:
        """After the model's weights have changed."""
        point = self.visit(point.R, point.Q, len(self.model.y), point.memory) or point
        return self.ascend(point, SETTLED * (1 if point.memory else 5), passes, remember=True, rule=rule)

    def finish(self, rough: Point, R: Unknown, passes: int, rule: Rule | None) -> Point:
        """On the whole record, and with R's own structure."""
        times, R = len(self.model.y), rough.R if rough.R.structure == R.structure else R.at(rough.R.value)
        point = self.ascend(
            self.start(R, rough.Q, times), CLOSE + R.entries.shape[1] * bool(rough.memory), CLOSE_PASSES
        )
        goal = CONVERGED if point.memory else SETTLED * 5
        if point.memory and not self.model.linear:
            point = self.visit(point.R, point.Q, times, point.memory) or point
        point = self.ascend(point, max(goal, SETTLED), passes, remember=True)
        point = self._enriched(point) or point
        return self.ascend(point, goal / 10 if rule else goal, passes, remember=True, rule=rule)
