"""The likeliest R, Q and memories when errors that persist join the model's state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft, linalg

from obscov.arrays import Array
from obscov.covariance.memory import LAGS, LONGEST, SHORTEST, WHITE, Memory
from obscov.errors import InputError
from obscov.filters.record.error_states import ErrorStates, convolved, overlaps, slope_along
from obscov.methods.model_fit import newton
from obscov.methods.model_fit.climb import STALLED, Climb, Point
from obscov.methods.model_fit.filters import MOST_STORED, MOST_VARIABLES, Kalman
from obscov.methods.model_fit.newton import Unknown
from obscov.noise.correlated import lags_shown
from obscov.noise.lagged import Fitted, Lagged

FIRST = Memory("first-order", 2, 0.3)
NUGGETS, NUGGET_STEP, SCALE_STEP = (1e-3, 0.97), 0.3, 0.7
PASSES, CONVERGED = 40, 0.02
FADED = 1e-4
SPANS = 15  # a record spans at least so many lengths of a memory; a longer one is the model's error
# What another kind of memory has to gain in log-likelihood, and any memory over none.
OTHER_KIND, ANY_KIND = 2, 3


@dataclass(frozen=True)
class Persisting(Point):
    """R is the covariance of the noise behind the memories. The slopes are in the numbers that `_moved` takes."""

    memories: list[Memory]
    gradient: Array
    information: Array

    def variances(self) -> Array:
        """The sampling variance of each entry of R, with the doubt about Q and the memories in it."""
        own, found = self.R.jacobian(), np.zeros_like(self.R.value)
        own, (i, j) = np.pad(own, ((0, 0), (0, len(self.gradient) - own.shape[1]))), self.R.entries
        # The bounds on a memory are knowledge too. Without them, one that the data do not show could be anything.
        low, high = _bounds(self)
        prior = np.where(low == high, 1e6, 1.0) * (np.arange(len(low)) >= self.R.bounds().shape[1])
        prior[len(low) - self.Q.bounds().shape[1] :] = 0
        found[i, j] = found[j, i] = np.einsum(
            "ef,fe->e", own, newton.solve(self.information + np.diag(prior), own.T)
        )
        return found


def _nudged(memories: list[Memory], steps: Array) -> list[Memory]:
    """By steps (channel, [the log of the scale, the nugget])."""
    return [
        replace(one, scale=one.scale * float(np.exp(scale)), nugget=one.nugget + float(nugget))
        for one, (scale, nugget) in zip(memories, steps, strict=True)
    ]


def _bounds(point: Persisting) -> Array:
    own = []
    for one in point.memories:
        longest = max(min(LONGEST[one.kind], len(point.found.analysis) / SPANS), one.scale)
        scales = np.clip(np.log(np.array([SHORTEST, longest]) / one.scale), -SCALE_STEP, SCALE_STEP)
        own += [
            scales * (one.kind != "moving average"),
            np.clip(np.subtract(NUGGETS, one.nugget), -NUGGET_STEP, NUGGET_STEP),
        ]
    return np.hstack([point.R.bounds(), np.transpose(own), point.Q.bounds()])


def _moved(point: Persisting, step: Array) -> tuple[Unknown, Unknown, list[Memory]]:
    of_R, own, of_Q = np.split(step, np.cumsum([point.R.bounds().shape[1], 2 * len(point.memories)]))
    R, Q = (one.moved(part) for one, part in ((point.R, of_R), (point.Q, of_Q)))
    return R, Q, _nudged(point.memories, own.reshape(-1, 2))


class PersistentClimb:
    """It goes on from a `climb` with independent errors, and adds to that one's history."""

    def __init__(self, climb: Climb) -> None:
        self.climb, self.model, filter = climb, climb.model, climb.filter
        if not isinstance(filter, Kalman) or not self._has_room([FIRST] * self.model.y.shape[1]):
            raise InputError(
                "--correlated time adds each channel's error to the Kalman filter's state, which holds up to "
                f"{MOST_VARIABLES} variables in all, and fewer on a very long record. It does not go with the ensemble "
                "filter of --localise or of few --members. Choose fewer --channels, or leave out --model."
            )
        self.filter = filter

    def _has_room(self, memories: list[Memory]) -> bool:
        (times, p), n = self.model.y.shape, self.model.n + sum(len(one.state_space()[0]) for one in memories)
        return n <= MOST_VARIABLES and times * (n + p) ** 2 <= MOST_STORED

    @np.errstate(all="ignore")
    def visit(self, R: Unknown, Q: Unknown, memories: list[Memory], smoothed: Any) -> Persisting | None:
        """None if the arithmetic broke down."""
        model, p = self.model, len(memories)
        errors, shapes = ErrorStates(memories, R.value), overlaps(memories)
        try:
            adjoint = self.filter.run(errors.white, Q.value, len(model.y), smoothed, errors)
        except np.linalg.LinAlgError:
            return None
        lags = int(np.flatnonzero(np.abs(shapes).max(axis=(1, 2)) > FADED)[-1]) + 2
        lagged, u, (i, j) = adjoint.lagged(lags := min(lags, LAGS, len(model.y))), adjoint.u, R.entries
        nudges = 1e-5 * np.eye(2 * p).reshape(2 * p, p, 2)
        slopes = [R.value * (overlaps(_nudged(memories, one)) - shapes)[:lags] / 1e-5 for one in nudges]
        own = np.stack([convolved(one, u).sum(axis=2) for one in slopes], 2)
        pairs, columns = convolved(shapes[:lags], u), np.arange(len(i))

        def changes(rows: slice) -> Array:
            found = np.zeros((*u[rows].shape, len(i)))
            found[:, i, columns], found[:, j, columns] = pairs[rows, i, j], pairs[rows, j, i]
            return np.concatenate([found, own[rows]], axis=2)

        of_R, of_Q = slope_along(shapes[:lags], lagged), np.subtract(*adjoint.of_Q(model.n))
        parts: list[Any] = [
            R.flat(of_R + of_R.T) / 2,
            [slope_along(one, lagged).sum() for one in slopes],
            Q.flat(of_Q) / 2,
        ]
        J = linalg.block_diag(R.jacobian(), np.eye(2 * p), Q.jacobian())
        information = J.T @ adjoint.information(changes, Q.entries, model.seen) @ J
        if not np.isfinite(adjoint.track.log_likelihood + information.sum()):
            return None
        self.climb.history.append((len(model.y), adjoint.track.log_likelihood, np.diag(R.value)))
        found = adjoint.summary(model, R.value, lambda u: u[:, :, None], Q.entries[:, :1])
        gradient = J.T @ np.concatenate(parts)
        return Persisting(R, Q, found, adjoint.smoothed(model.n), memories, gradient, information)

    def ascend(self, point: Persisting) -> Persisting:
        """A nonlinear model's likelihood also moves with its linearisation, so a step may lower it a little."""
        length, slack = 1.0, 1e-6 if self.model.linear else 1 + 3e-4 * self.model.seen.sum()
        last = np.zeros_like(point.gradient)
        for _ in range(PASSES):
            step = newton.top_within(point.information, point.gradient, *_bounds(point))
            gain = step @ (point.gradient - point.information @ step / 2)
            self.climb.converged = gain < CONVERGED or (gain * length**2 < CONVERGED and gain < STALLED)
            if self.climb.converged:
                break
            turned = step @ point.information @ last < -0.5 * last @ point.information @ last
            length, last = length / 2 if turned else min(1, 1.25 * length), step
            reached = self.visit(*_moved(point, length * step), point.memory)
            if reached and reached.found.log_likelihood > point.found.log_likelihood - slack:
                point = reached
            else:
                length /= 3
        return point

    def _kinds_seen(self, point: Persisting) -> list[Memory]:
        """Each channel's memory, or one of another kind if the smoothed errors look like that."""
        model, found = self.model, []
        errors = (model.y - model.observed_along(point.memory[0])) / (
            1 if model.weights is None else model.weights
        )
        for column, seen, own in zip(errors.T, model.seen.T, point.memories, strict=True):
            steps = np.flatnonzero(seen)
            other = (
                Lagged(steps - steps[0], column[seen] - column[seen].mean(), len(steps) // 50).fit(1).memory
            )
            found.append(
                own
                if other.kind == own.kind
                else replace(other, nugget=float(np.clip(other.nugget, 0.01, 0.9)))
            )
        return found

    def again(self, point: Point) -> Point:
        """After the model's weights have changed."""
        assert isinstance(point, Persisting)
        return self.ascend(self.visit(point.R, point.Q, point.memories, point.memory) or point)

    def run(self, plain: Point, other_kinds: bool = True) -> Persisting:
        """From the fit with independent errors, whose R is too small and whose Q too large if they persist."""
        spread = (plain.found.deviations**2).sum(axis=0) / self.model.seen.sum(axis=0)
        R = plain.R.at((plain.R.value + np.diag(spread)) / 2)
        first = self.visit(R, plain.Q.at(plain.Q.value / 2), [FIRST] * len(spread), plain.memory)
        if first is None:
            raise InputError(
                f"{self.model.system.label}: the filter breaks down once the errors join its state."
            )
        best = self.ascend(first)
        others, converged = self._kinds_seen(best) if other_kinds else best.memories, self.climb.converged
        if (
            others != best.memories
            and self._has_room(others)
            and (other := self.visit(best.R, best.Q, others, best.memory))
        ):
            other = self.ascend(other)
            if other.found.log_likelihood > best.found.log_likelihood + OTHER_KIND:
                return other
        self.climb.converged = converged
        self.climb.history.append((len(self.model.y), best.found.log_likelihood, np.diag(best.R.value)))
        return best

    def fitted(self, point: Persisting) -> list[Fitted]:
        """Each channel's memory, in the model's scaled units, beside the smoothed errors' expected products."""
        model, R, states = self.model, point.R.value, ErrorStates(point.memories, point.R.value)
        adjoint = self.filter.run(states.white, point.Q.value, len(model.y), point.memory, states)
        errors = convolved(R * overlaps(point.memories), adjoint.u).sum(axis=2) * model.seen
        spectra = np.abs(fft.rfft([errors, model.seen], 2 * (len(errors) + LAGS), axis=1)) ** 2
        (products, pairs), lags = (
            fft.irfft(spectra, axis=1)[:, :LAGS],
            lags_shown(point.memories, len(errors)),
        )
        products = (products[:lags] + adjoint.signal_doubt(model.n, lags)) / np.where(
            pairs > 2, pairs, np.nan
        )[:lags]
        errors, found = np.sqrt(np.diag(point.variances())) / np.diag(R), []
        for c, own in enumerate(point.memories):
            memory, measured = _reported(own, pairs[0, c]), products[:, c] / products[0, c]
            if has_nulls(memory):
                error = np.sqrt(2 * (2 * np.nansum(measured**2) - 1) / pairs[0, c])
                found.append(Fitted(memory, products[0, c], max(error, errors[c]), measured, pairs[:, c]))
            else:
                found.append(Fitted(memory, R[c, c], errors[c], measured, pairs[:, c]))
        return found


def has_nulls(memory: Memory) -> bool:
    """Whether the errors lack some frequencies, where the filter needs a least nugget.

    The innovations lack them too. They pull the likeliest variance down, so the smoothed errors' own is taken.
    """
    return memory.kind != "first-order" and not memory.nugget


def _reported(memory: Memory, count: float) -> Memory:
    """Without the traces that the bounds leave: of a memory that is within chance of none, or of a nugget."""
    if count * (memory.correlation[1:] ** 2).sum() / 2 < ANY_KIND:
        return WHITE
    return replace(memory, nugget=0) if memory.nugget < 1.01 * NUGGETS[0] else memory
