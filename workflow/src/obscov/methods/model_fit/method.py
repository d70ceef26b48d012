"""The base of the methods that find R, Q and the state together."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from obscov.arrays import Array
from obscov.covariance.diagonal import Diagonal
from obscov.covariance.repair import correlations
from obscov.data.checks import pair_counts
from obscov.data.finding import Errors, Finding
from obscov.data.records import Series
from obscov.errors import InputError
from obscov.methods.base import Estimate, Method, Problem, Usage
from obscov.methods.model_fit.climb import FilterBrokeDown
from obscov.methods.model_fit.fit import MOST_FULL, ModelFit, fit
from obscov.settings import Count, Positive, Several


class Adaptive(Method):
    """A subclass may define `rule(last: Pass, R)`, the R of the next pass. Without one, R is the likeliest."""

    interval: Count = 1
    """Use every so many steps."""
    in_family: bool = False
    """Fit the family to its estimate, in place of keeping a free matrix."""
    members: Several | None = None
    """Size of the ensemble. By default, what suits the model."""
    localise: Positive | None = None
    """Localisation length. By default, what suits the model."""

    needs: ClassVar = {"model"}
    plot = "diagnosis"
    follows_errors = True
    correlates: ClassVar[bool] = True
    # In each of the last two stages. A rule converges slowly where the forecast is far worse than the observations.
    passes: ClassVar[int] = 80

    def sees(self, steps: int, interval: int) -> Usage:
        return Usage(steps, self.interval)

    def batch_size(self, problem: Problem) -> int:
        return 1

    def _solve(self, y: Array, problem: Problem, number: int, diagonal: bool, **structure: Any) -> ModelFit:
        """y (step, channel) has a row for step 0."""
        assert problem.system is not None
        return fit(
            problem.system,
            y[:: self.interval].astype(float),
            problem.system.stride * self.interval,
            "diagonal" if diagonal or not self.correlates or y.shape[1] > MOST_FULL else "full",
            problem.streams.ensemble([number])[0],
            self.passes,
            None if problem.correlated or problem.places is not None else getattr(self, "rule", None),
            self.members,
            self.localise,
            **structure,
        )

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        padded, family = np.pad(y, ((0, 0), (1, 0), (0, 0)), constant_values=np.nan), problem.family
        # A series on which the filter breaks down keeps a first guess, and is counted.
        R = np.diff(y, axis=1).var(axis=1, dtype=float)[:, :, None] / 2 * np.eye(y.shape[2])
        diverged = np.zeros(len(y), bool)
        for k, number in enumerate(problem.series):
            try:
                R[k] = self._solve(padded[k], problem, number, isinstance(family, Diagonal)).R
            except FilterBrokeDown:
                diverged[k] = True
        return replace((Estimate.fitted if self.in_family else Estimate.free)(family, R), diverged=diverged)

    def fit(self, data: Series, problem: Problem) -> Finding:
        from obscov.methods.model_fit.diagnosis import diagnose
        from obscov.noise import isotropic
        from obscov.noise.correlated import describe

        assert problem.system is not None
        y, log = data.on_steps(), problem.log
        if y.shape[1] > MOST_FULL and problem.structure == "full":
            raise InputError(
                f"--structure full takes up to {MOST_FULL} channels, not {y.shape[1]}. Use isotropic or diagonal."
            )
        if y.shape[1] > MOST_FULL and not problem.structure:
            log.notes.append(f"With more than {MOST_FULL} channels, only variances are estimated.")
        if (problem.correlated or problem.places is not None) and hasattr(self, "rule"):
            log.notes.append(
                "This method's rule needs a free R and independent errors, so R is the likeliest one instead."
            )

        def weights(errors: Errors) -> Array:
            assert problem.varying is not None and data.steps is not None
            found = np.ones(y.shape)
            from obscov.noise.varying import relative_deviations

            key = problem.varying.args[0] if callable(problem.varying) else problem.varying  # TEMPORARY
            found[data.steps] = relative_deviations(key, data, errors.take(data.steps))
            return found

        structure: dict[str, Any] = {"persistent": problem.correlated, "varying": problem.varying and weights}
        structure["places"] = problem.places(data) if callable(problem.places) else problem.places
        solved = self._solve(y, problem, problem.series[0], problem.structure == "diagonal", **structure)
        high, extras = diagnose(solved, data, problem.system.stride, log)
        if not (self.correlates or solved.falloff):
            log.notes.append("This method tunes a factor for each channel, and finds no correlations.")
        R = np.where((pair_counts(y) > 0) | (solved.R == 0) | bool(solved.falloff), solved.R, np.nan)
        assert solved.errors is not None and data.steps is not None
        finding = Finding(R, solved.low, high, extras=extras, errors=solved.errors.take(data.steps))
        if solved.falloff:
            found, expected = map(correlations, solved.products)
            isotropic.warn_of_misfit(found, expected, pair_counts(solved.innovations), log)
            return finding.adding(isotropic.describe(*solved.falloff, log))
        return finding.adding(describe(data, solved.memories, log)) if solved.memories else finding
