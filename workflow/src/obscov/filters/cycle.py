"""The study's ensemble filter: forecast, analysis and model noise, for a batch of series at once; and its smoother."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from obscov.arrays import Array
from obscov.filters.analysis import Analysis, Localisation, smooth_back
from obscov.filters.settings import Assimilation, colour
from obscov.seeds import Streams
from obscov.systems.base import System

# A batch's ensemble should stay in the processor's cache, and its noise within a modest memory.
ENSEMBLE_BYTES = 2**17
NOISE_BYTES = 2**26


class Watcher:
    """Callbacks of one pass of the filter. Ensembles are (variable, series, member), and valid only during the call."""

    def forecast(self, step: int, X: Array) -> None:
        """At every step, before any update."""

    def analysis(self, step: int, X: Array) -> None:
        """After each update, before the model noise."""


class Residuals(NamedTuple):
    """Sums and departures of one pass; series come first, then analyses."""

    d_b: Array
    d_a: Array
    J_b: Array
    J_o: Array
    trace_HK: Array


class Filter:
    """Series with their ensemble noise. It is drawn once, so every pass and every method meets the same."""

    def __init__(
        self,
        system: System,
        settings: Assimilation,
        start: Array,
        y: Array,
        rngs: Sequence[np.random.Generator],
        factors: tuple[Array, Array] | None = None,
    ) -> None:
        """`start` (series, variable) centres the first ensemble; y is (series, step, channel)."""
        self.system, self.settings, self.y = system, settings, y
        self._localisation = Localisation(system, settings.localise)
        (p, n), members, analyses = system.H_shape, settings.members, y.shape[1] // settings.interval
        B0, Q = factors or noise_factors(system, settings)
        self._first = np.repeat(start.T[:, :, None], members, axis=2).astype(system.dtype, order="C")
        self._noise = np.empty((analyses, n, len(y), members), system.dtype)
        perturbed = analyses if settings.perturbed_observations else 0
        self._white_errors = np.empty((perturbed, len(y), p, members), np.float32)
        for s, rng in enumerate(rngs):
            self._first[:n, s] += colour(B0, rng.standard_normal((n, members), np.float32))
            noise = colour(Q, rng.standard_normal((n, analyses * members), np.float32))
            self._noise[:, :, s] = noise.reshape(n, analyses, members).swapaxes(0, 1)
            self._white_errors[:, s] = rng.standard_normal(self._white_errors[:, s].shape, np.float32)
        self._white_errors -= self._white_errors.mean(axis=-1, keepdims=True)

    @np.errstate(all="ignore")  # a diverged series goes non-finite alone, and its callers count it
    def run(self, R: Array, b: Array | None = None, watcher: Watcher | None = None) -> Residuals:
        """One pass with each field's R (series, p, p) and the factors `b` on B, which act in the gain only."""
        leap = 1 if watcher else self.settings.interval  # nobody looks at the steps between two analyses
        system, settings, watcher = self.system, self.settings, watcher or Watcher()
        (p, n), series = system.H_shape, len(self.y)
        R = np.kron(np.eye(p // R.shape[-1]), R)  # of all fields
        analyse = Analysis(system, R, np.ones(series) if b is None else b, settings.square_root)
        root = np.linalg.cholesky(R).astype(np.float32) if settings.perturbed_observations else None
        errors = np.zeros((series, p, settings.members), np.float32)
        states = self._first.reshape(len(self._first), -1).copy()
        X = states[:n].reshape(n, series, -1)
        analyses: list[tuple[Array, ...]] = []
        for step in range(leap, self.y.shape[1] + 1, leap):
            system.advance_from((step - leap) * system.stride, states, leap * system.stride)
            watcher.forecast(step, X)
            if step % settings.interval == 0:
                if root is not None:
                    np.matmul(root, self._white_errors[len(analyses)], out=errors)
                y, t = self.y[:, step - 1].astype(float), step * system.stride
                analyses.append(analyse(X, y, errors, t, self._localisation.at(t)))
                if settings.inflation != 1:
                    X += (settings.inflation - 1) * (X - X.mean(axis=2, keepdims=True))
                watcher.analysis(step, X)
                X += self._noise[len(analyses) - 1]
        d_b, z, trace_HK = (np.stack(parts, axis=1) for parts in zip(*analyses, strict=True))
        d_a = z @ R
        J_b, J_o = np.sum(z * (d_b - d_a), axis=(1, 2)) / 2, np.sum(z * d_a, axis=(1, 2)) / 2
        return Residuals(d_b, d_a, J_b, J_o, trace_HK.sum(axis=1))


def noise_factors(system: System, settings: Assimilation) -> tuple[Array, Array]:
    """The square roots of B0 and Q."""
    Q = settings.Q.factor(system, settings.interval).astype(np.float32)
    return Q if settings.B0 is None else settings.B0.factor(system, settings.interval).astype(np.float32), Q


class FilterMaker:
    """Makes the filter of any batch of series, from the first guesses of their states (series, variable)."""

    def __init__(self, system: System, settings: Assimilation, starts: Array, streams: Streams) -> None:
        self.system, self.settings, self._starts, self._streams = system, settings, starts, streams
        ensemble = len(system.initial_state()) * settings.members * np.dtype(system.dtype).itemsize
        noise = ensemble * (system.steps // settings.interval)
        self.batch_size = max(1, min(ENSEMBLE_BYTES // ensemble, NOISE_BYTES // noise))
        self._factors = noise_factors(system, settings)

    def __call__(self, series: range, y: Array) -> Filter:
        start, rngs = self._starts[series.start : series.stop], self._streams.ensemble(series)
        return Filter(self.system, self.settings, start, y, rngs, self._factors)


class Smoother(Watcher):
    """The ensemble Rauch-Tung-Striebel smoother, which keeps the ensembles before and after each analysis of a pass."""

    def __init__(self, interval: int) -> None:
        self._interval, self._kept = interval, list[Array]()

    def forecast(self, step: int, X: Array) -> None:
        if step % self._interval == 0:
            self._kept.append(X.copy())

    analysis = forecast

    def backwards(self) -> Iterator[tuple[int, Array]]:
        """The step and the smoothed members of each analysis, last first. Each overwrites the one before."""
        last, smoothed = len(self._kept) // 2 * self._interval, self._kept.pop().astype(float)
        yield last, smoothed
        for step in reversed(range(self._interval, last, self._interval)):
            forecast, analysed = self._kept.pop(), self._kept.pop()
            smooth_back(analysed, forecast, smoothed)
            yield step, smoothed
