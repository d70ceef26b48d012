"""The base of the methods that find R, Q and the state together."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Diagonal
from obscov.covariance.matrices import scale
from obscov.errors import InputError
from obscov.filters.scaled import scaled_model
from obscov.finding import Finding
from obscov.methods.base import Estimate, Method, Problem, Usage
from obscov.methods.model_fit.blocks import Covariance, FallingCovariance
from obscov.methods.model_fit.fit import FilterBrokeDown, errors_at, maximise, settle
from obscov.methods.model_fit.likelihood import Likelihood, candidates
from obscov.methods.model_fit.newton import Rule
from obscov.noise.distance import Falloff
from obscov.series import Series
from obscov.settings import Count, Positive, Several

MOST_FULL = 50  # channels of a full R; the cost of its curvature grows with their sixth power
REWEIGHTINGS = 2  # of the errors, if their size varies


class Adaptive(Method):
    """Q is always the likeliest for the present R."""

    interval: Count = 1
    """Use every so many steps."""
    in_family: bool = False
    """Fit the family to its estimate, in place of keeping a free matrix."""
    members: Several | None = None
    """Size of the ensemble. By default, what suits the model."""
    localise: Positive | None = None
    """Localisation length. By default, what suits the model."""

    needs: ClassVar = {"model"}
    follows_errors = True
    correlates: ClassVar[bool] = True  # whether its rule finds correlations
    # In each of the last two stages. A rule converges slowly where the forecast is far worse than the observations.
    passes: ClassVar[int] = 80

    @property
    def rule(self) -> Rule | None:
        """The function that gives the R of the next pass. Without one, R is the likeliest."""
        return None

    def sees(self, steps: int, interval: int) -> Usage:
        return Usage(steps, self.interval)

    def batch_size(self, problem: Problem) -> int:
        return 1

    def _likelihoods(self, y: Array, problem: Problem, number: int) -> list[Likelihood]:
        """The filters for y (step, channel), whose first row is step 0."""
        assert problem.system is not None
        rng, stride = problem.streams.ensemble([number])[0], problem.system.stride * self.interval
        model = scaled_model(problem.system, y[:: self.interval].astype(float), stride, rng)
        return candidates(model, self.members, self.localise, problem.correlated, rng)

    def _first_R(self, channels: int, diagonal: bool, places: Array | None = None) -> Covariance:
        if places is not None:
            falloff = Falloff.first_guess(places)
            return FallingCovariance(falloff.matrix, "diagonal", falloff=falloff)
        is_full = self.correlates and not diagonal and channels <= MOST_FULL
        return Covariance(np.eye(channels), "full" if is_full else "diagonal")

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        padded, family = np.pad(y, ((0, 0), (1, 0), (0, 0)), constant_values=np.nan), problem.family
        first = self._first_R(y.shape[2], isinstance(family, Diagonal))
        # A series on which the filter breaks down keeps this guess, and is counted.
        R = np.diff(y, axis=1).var(axis=1, dtype=float)[:, :, None] / 2 * np.eye(y.shape[2])
        diverged = np.zeros(len(y), bool)
        for k, number in enumerate(problem.series):
            likelihoods = self._likelihoods(padded[k], problem, number)
            try:
                newton, point = maximise(likelihoods, first, self.passes, self.rule)
                R[k] = scale(point.unknowns.R.value, newton.likelihood.model.unit)
            except FilterBrokeDown:
                diverged[k] = True
        return replace((Estimate.fitted if self.in_family else Estimate.free)(family, R), diverged=diverged)

    def fit(self, data: Series, problem: Problem) -> Finding:
        # The study imports every method, and these take long to import.
        from obscov.methods.model_fit import persistence
        from obscov.methods.model_fit.diagnosis import Diagnosis
        from obscov.noise.varying import relative_deviations

        rule = self._rule_for(len(data.channels), problem)
        likelihoods = self._likelihoods(data.on_steps(), problem, problem.series[0])
        if problem.correlated:
            persistence.check_room(likelihoods[0])
        first = self._first_R(len(data.channels), problem.structure == "diagonal", problem.places)
        newton, point = maximise(likelihoods, first, self.passes, rule)
        model, rival = newton.likelihood.model, None
        if problem.correlated:
            point, rival = persistence.fit(newton, point)
        if problem.varying:
            assert data.steps is not None
            for _ in range(REWEIGHTINGS):
                errors = errors_at(model, point).take(data.steps)
                model.weights[data.steps] = relative_deviations(problem.varying, data, errors)
                point = settle(newton, newton.revisit(point), self.passes, rule)
        return Diagnosis(newton, point, rival, rule is not None, data, problem.log).finding()

    def _rule_for(self, channels: int, problem: Problem) -> Rule | None:
        """The rule, if it suits the problem. Whatever else does not suit is refused or noted."""
        notes = problem.log.notes
        if channels > MOST_FULL and problem.structure == "full":
            raise InputError(
                f"--structure full takes up to {MOST_FULL} channels, not {channels}. Use isotropic or diagonal."
            )
        if channels > MOST_FULL and not problem.structure:
            notes.append(f"With more than {MOST_FULL} channels, only variances are estimated.")
        if not self.correlates and problem.places is None:
            notes.append("This method tunes a factor for each channel, and finds no correlations.")
        if self.rule and (problem.correlated or problem.places is not None):
            notes.append(
                "This method's rule needs a free R and independent errors, so R is the likeliest one instead."
            )
            return None
        return self.rule
