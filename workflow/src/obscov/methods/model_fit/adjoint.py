"""The way back through a Kalman filter, which gives the smoothed states and the likelihood's slopes.

The gradient is that of Koopman & Shephard (1992). The curvature is the average information of Gilmour et al. (1995),
which costs one more linear filter for all free numbers together.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from obscov.arrays import Array, blocks
from obscov.covariance.memory import LAGS
from obscov.filters.kalman import KalmanFilter, Linearisation, overlaps
from obscov.filters.scan import accumulate
from obscov.methods.model_fit.blocks import Covariance, Growth, Memories
from obscov.methods.model_fit.unknowns import Unknowns

FADED = 1e-4  # the correlation at which a memory is cut off
NUDGE = 1e-5  # of a memory's numbers, for their derivatives
BLOCK_VALUES = 2**20
OF_MEAN = 2**0.5  # the factor on the effects of a number that moves the mean, whose information is not halved

Trajectory = tuple[Array, Array]  # the smoothed states' means and covariances


class Slopes(NamedTuple):
    """The log-likelihood's gradient in the free numbers is (actual - expected) / 2, and its curvature `information`."""

    actual: Array
    expected: Array
    information: Array


class Term(NamedTuple):
    """How some free numbers enter the observations, the model's step, or both.

    The effects are given for some times, as (time, channel or variable, number). Those of a covariance are its
    derivative times u, or times r.
    """

    sums: Array  # ([actual, expected], number), as in `Slopes`
    on_channels: Callable[[slice], Array] | None = None
    on_state: Callable[[slice], Array] | None = None


def convolved(covariances: Array, u: Array, ahead: Array | None = None) -> Array:
    """Covariances (lag, channel, channel) times u (time, channel), summed over the lags but not over the channels.

    The covariances with later values are the transposes of the same, or of those `ahead`.
    """
    size = fft.next_fast_len(len(u) + len(covariances), real=True)
    spectrum = fft.rfft(covariances, size, axis=0)
    later = spectrum if ahead is None else fft.rfft(ahead, size, axis=0)
    spectrum = spectrum + later.conj().mT - covariances[0]
    return fft.irfft(spectrum * fft.rfft(u, size, axis=0)[:, None], size, axis=0)[: len(u)]


def over_lags(covariances: Array, sums: Array) -> Array:
    """The adjoint's sums in R times covariances (lag, ...), summed over the lags before and after."""
    return 2 * (covariances * sums).sum(axis=1) - covariances[0] * sums[:, 0]


class Adjoint:
    """Runs the filter forward, and then back.

    r and N are the first and minus the second derivative, in the forecast, of the log-likelihood from that time on.
    u is minus its first derivative in the observations.
    """

    of_parameters: Term | None = None
    _errors_terms: list[Term] | None = None

    def __init__(self, kalman: KalmanFilter) -> None:
        self.forward, self.kalman, self._n = kalman.run(), kalman, kalman.model.n
        H, z, (times, size) = kalman.H, self.forward.weighted, kalman.forecasts.shape
        self._gain = kalman.M @ kalman.K  # from an innovation to the next forecast
        self._carry = kalman.M - self._gain @ H  # from one forecast's error to the next one's
        self.r, self.N = np.zeros((times + 1, size)), np.zeros((times + 1, size, size))
        self.r[:-1], self.N[:-1] = np.einsum("tji,tj->ti", H, z), H.mT @ kalman.inverse @ H
        accumulate(self._carry.mT[::-1], self.r[-2::-1, :, None])
        accumulate(self._carry.mT[::-1], self.N[-2::-1], both_sides=True)
        self.u = z - np.einsum("tji,tj->ti", self._gain, self.r[1:])

    @cached_property
    def smoothed(self) -> Trajectory:
        """The mean and the covariance of the model's variables, given the whole record."""
        P = self.kalman.P[:, : self._n]
        mean = self.kalman.forecasts[:, : self._n] + np.einsum("tij,tj->ti", P, self.r[:-1])
        return mean, P[..., : self._n] - P @ self.N[:-1] @ P.mT

    def residuals(self, R: Array) -> Array:
        """The smoothed errors over their own standard deviations (Harvey & Koopman, 1992), if they are white."""
        spread = self._gain @ R
        variances = (self.kalman.inverse @ R * R).sum(axis=1) + (self.N[1:] @ spread * spread).sum(axis=1)
        return self.u @ R / np.sqrt(np.maximum(variances, 1e-300))

    def shocks(self) -> Array:
        """The largest jump of a variable just before or after each time, likewise (de Jong & Penzer, 1998)."""
        variances = np.maximum(np.einsum("tii->ti", self.N), 1e-300)
        sizes = np.append(0, (np.abs(self.r) / np.sqrt(variances))[1:].max(axis=1))
        return np.maximum(sizes[:-1], sizes[1:])

    def _carried(self, later: Array, earlier: Array, lags: int) -> list[Array]:
        """For each lag from 1, the sum over time of `later` times `earlier`, which is carried up to it."""
        sums = []
        for lag in range(1, lags):
            sums.append(np.tensordot(later[lag:], earlier[:-1], ((0, 2), (0, 1))))
            earlier = self._carry[lag:] @ earlier[:-1]
        return sums

    def sums_in_R(self, lags: int) -> Array:
        """([actual, expected], lag, channel, channel), in the errors' covariance with those so many times earlier."""
        kalman, u, gain, ahead = self.kalman, self.u, self._gain, self.N[1:] @ self._gain
        expected = [self.forward.precision + np.tensordot(gain, ahead, ((0, 1), (0, 1)))]
        if lags > 1:
            expected += self._carried(ahead.mT @ self._carry - kalman.inverse @ kalman.H, gain, lags)
        return np.array([[u[lag:].T @ u[: len(u) - lag] for lag in range(lags)], expected])

    def signal_covariances(self, lags: int) -> Array:
        """(lag, channel): the covariances, summed over time, of the smoothed signal's error."""
        H, P = self.kalman.H * (np.arange(self.r.shape[1]) < self._n), self.kalman.P
        later, earlier = H - H @ P @ self.N[:-1], P @ H.mT
        at_once = np.tensordot(later, earlier, ((0, 2), (0, 1)))
        return np.einsum("kcc->kc", [at_once, *self._carried(later, self._carry @ earlier, lags)])

    def terms(self, unknowns: Unknowns) -> list[Term]:
        """One term for each block. That of the parameters has to be set before."""
        kalman, r, N, n = self.kalman, self.r[1:], self.N[1:], self._n
        spans = unknowns.spans(kalman.model)[: len(r)]
        sums, effects = unknowns.Q.sums_over(spans, r[:, :n], N[:, :n, :n])
        of_R, *of_memories = self._of_errors(unknowns.R, unknowns.memories)
        terms = [of_R, Term(sums, on_state=effects), *filter(None, [self.of_parameters])]
        if unknowns.bias:
            weights = kalman.model.weights[: len(r)]
            sums = np.outer([2, 0], (self.u / weights).sum(axis=0))
            terms.append(Term(sums, lambda rows: OF_MEAN * np.eye(weights.shape[1]) / weights[rows, None]))
        if unknowns.growth:
            terms.append(self._of_growth(unknowns.growth, isinstance(unknowns.Q, Covariance)))
        terms += of_memories
        if unknowns.drift:
            sums, pushes = unknowns.drift.sums_over(np.ones(len(r)), r[:, -n:], N[:, -n:, -n:])
            before = (0, 0), (r.shape[1] - n, 0), (0, 0)
            terms.append(Term(sums, on_state=lambda rows: np.pad(pushes(rows), before)))
        return terms

    def _of_errors(self, R: Covariance, memories: Memories | None) -> list[Term]:
        """The term of R, and that of the memories. They are kept, as each richer fit that is tested has them too."""
        if self._errors_terms:
            return self._errors_terms
        u = self.u
        if memories is None:
            in_R = [R.along(sums[0]) for sums in self.sums_in_R(1)]
            self._errors_terms = [Term(np.array(in_R), lambda rows: R.effects(u[rows]))]
            return self._errors_terms

        shares = overlaps(memories.each)
        lags = min(int(np.flatnonzero(np.abs(shares).max(axis=(1, 2)) > FADED)[-1]) + 2, LAGS, len(u))
        sums, shares = self.sums_in_R(lags), shares[:lags]
        pairs, derivatives = convolved(shares, u), R.effects(np.eye(len(R.value)))
        of_R = Term(
            np.tensordot(over_lags(shares, sums), derivatives),
            lambda rows: (pairs[rows].swapaxes(0, 1) @ derivatives).swapaxes(0, 1),
        )
        # A channel's memory moves only its own row and column, so all channels are nudged at once, on one side.
        own = np.eye(len(R.value))
        effects, totals = np.zeros((*pairs.shape, 2)), np.zeros((2, len(own), 2))
        for k, nudge in enumerate(np.tile(NUDGE * np.eye(2), len(own))):
            nudged = memories.moved(nudge).each
            later, earlier = (
                R.value * (overlaps(*sides)[:lags] - shares) / NUDGE
                for sides in ((nudged, memories.each), (memories.each, nudged))
            )
            totals[..., k] = 2 * ((later * sums).sum(axis=(1, 3)) + (earlier * sums).sum(axis=(1, 2)))
            totals[..., k] -= 2 * (later[0] * sums[:, 0]).sum(axis=2)
            effects[..., k] = convolved(earlier, u, later)
            effects[..., k] += own * convolved(later, u, earlier).sum(axis=2)[..., None]
        of_memories = Term(totals.reshape(2, -1), effects.reshape(len(u), len(own), -1).__getitem__)
        self._errors_terms = [of_R, of_memories]
        return self._errors_terms

    @cached_property
    def _with_state(self) -> tuple[Array, Array]:
        """Minus the covariances of R^-1 times the errors, and of Q^-1 times the model's, with the model's variables."""
        kalman = self.kalman
        P = kalman.P[..., : self._n]
        of_step = self.N[1:] @ (self._carry @ P)
        return kalman.inverse @ (kalman.H @ P) - self._gain.mT @ of_step, of_step[:, : self._n]

    def _of_growth(self, growth: Growth, moves_Q: bool) -> Term:
        kalman, n, (times, p) = self.kalman, self._n, self.u.shape
        H, slopes, r = kalman.H[..., :n], growth.slopes[:times], self.r[1:, :n]
        observed = kalman.d + np.vecdot(kalman.H, kalman.forecasts[:, None])
        errors = observed - np.vecdot(H, self.smoothed[0][:, None])
        pushes = moves_Q * np.vecdot(kalman.Q[:times], r[:, None])
        actual = np.column_stack([self.u * errors, np.vecdot(pushes, r)])
        of_Q = moves_Q * np.einsum("tij,tij->t", kalman.Q[:times], self.N[1:, :n, :n])
        expected = np.column_stack([kalman.seen - np.vecdot(self._with_state[0], H), of_Q])

        def effects(rows: slice, vectors: Array, which: Array) -> Array:
            each = 2 * vectors[rows, :, None, None] * which[..., None] * slopes[rows, None]
            return each.reshape(*each.shape[:2], -1)

        return Term(
            2 * np.einsum("stc,tck->sck", [actual, expected], slopes).reshape(2, -1),
            lambda rows: effects(rows, errors, np.eye(p, p + 1)),
            lambda rows: effects(rows, pushes, np.eye(1, p + 1, p)),
        )

    def set_parameters(self, derivatives: Sequence[Sequence[Linearisation]]) -> None:
        """Make their term by Fisher's identity, from the derivatives of the linearised steps and observations."""
        kalman, times, (of_channels, of_step) = self.kalman, len(self.u), self._with_state
        # No parameter acts on the step from one record to the next.
        goes_on = np.append(kalman.model.counted[1:times] > 0, False)[:, None]
        sides = [
            (self.r[1:, : self._n], of_step, goes_on),
            (self.u, of_channels, kalman.seen / kalman.model.weights[:times]),
        ]
        sums = np.zeros((2, len(derivatives)))
        effects = [np.zeros((*one.shape, len(derivatives))) for one, *_ in sides]
        for k, fits in enumerate(derivatives):
            for (vectors, covariances, factors), effect, fit in zip(sides, effects, fits, strict=False):
                own = slice(min(times, len(fit.offset)))
                slope = np.nan_to_num(fit.slope[own]) * factors[own, :, None]
                shift = np.nan_to_num(fit.offset[own]) * factors[own]
                shift += np.vecdot(slope, self.smoothed[0][own, None])
                sums[:, k] += 2 * np.vdot(shift, vectors[own]), 2 * np.vdot(slope, covariances[own])
                effect[own, :, k] = OF_MEAN * shift
        self.of_parameters = Term(sums, effects[1].__getitem__, effects[0].__getitem__)

    def slopes(self, terms: Sequence[Term]) -> Slopes:
        """The slopes in the numbers of all terms, in their order."""
        kalman, (times, n, p) = self.kalman, self._gain.shape
        edges = np.cumsum([0, *(term.sums.shape[1] for term in terms)])
        size = int(edges[-1])
        total, error = np.zeros((size, size)), np.zeros((n, size))
        # Each number's effects go through the filter as if they were errors.
        for block in blocks(range(times), max(1, BLOCK_VALUES // (size * (n + p)))):
            rows = slice(block.start, block.stop)
            innovations, errors = np.zeros((len(block), p, size)), np.zeros((len(block), n, size))
            for term, start, stop in zip(terms, edges, edges[1:], strict=False):
                if term.on_channels:
                    innovations[..., start:stop] = term.on_channels(rows)
                if term.on_state:
                    effects = term.on_state(rows)
                    errors[:, : effects.shape[1], start:stop] = effects
            innovations *= kalman.seen[rows, :, None]
            errors -= self._gain[rows] @ innovations
            # In place, each time's push becomes the error that the next forecast has gathered.
            errors[0] += self._carry[rows][0] @ error
            accumulate(self._carry[rows], errors)
            innovations += kalman.H[rows] @ np.concatenate([error[None], errors[:-1]])
            error = errors[-1]
            total += innovations.reshape(-1, size).T @ (kalman.inverse[rows] @ innovations).reshape(-1, size)
        actual, expected = np.hstack([term.sums for term in terms])
        return Slopes(actual, expected, (total + total.T) / 4)
