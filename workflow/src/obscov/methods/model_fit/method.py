"""The base of the methods that find R, Q and the state together, and the choice of their filter."""

from dataclasses import replace
from functools import reduce
from typing import ClassVar

import numpy as np

from obscov.arrays import Array
from obscov.covariance.family import Diagonal
from obscov.covariance.matrices import distances, scale, spacing
from obscov.errors import InputError
from obscov.filters.analysis import Localisation
from obscov.filters.record import ScaledModel, scaled_model
from obscov.finding import Finding
from obscov.methods.base import Estimate, Method, Problem, Usage
from obscov.methods.model_fit.blocks import Covariance, FallingCovariance
from obscov.methods.model_fit.ensemble import EnsembleLikelihood
from obscov.methods.model_fit.likelihood import MOST_VARIABLES, STATE_NUDGE, KalmanLikelihood, Point
from obscov.methods.model_fit.newton import FilterBrokeDown, Likelihood, Newton, Rule, maximise
from obscov.noise.distance import Falloff
from obscov.series import Series
from obscov.settings import Count, Positive, Several
from obscov.systems.base import places

MOST_FULL = 50  # channels of a full R; the cost of its curvature grows with their sixth power
MOST_NONLINEAR = 64  # beyond, a nonlinear model with coordinates is far faster in a localised ensemble
MEMBERS = 40
LENGTHS = (4, 8, 2)  # of localisation, in distances between neighbouring variables; the first gets the start
REWEIGHTINGS = 2  # of the errors, if their size varies
MOST_REFITS = 4  # without the spikes that the fit before has shown


def _places(model: ScaledModel) -> tuple[Array, Array] | None:
    """The coordinates of the variables and channels. A variable without any lies among the channels it moves first."""
    state, channels = model.system.coordinates_at(0)
    if state is None and channels is not None and not model.system.is_moving:
        responses = model.responses(np.full(len(model.origin), STATE_NUDGE))
        weights = reduce(lambda first, later: np.where(first.any(1, keepdims=True), first, later), responses)
        if weights.any(axis=1).all():
            return weights @ channels / weights.sum(axis=1, keepdims=True), channels
    try:
        return places(model.system)
    except InputError:
        return None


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
    drops_outliers: ClassVar[bool] = True
    rule: ClassVar[Rule | None] = None  # gives the R of the next pass; without one, R is the likeliest
    correlates: ClassVar[bool] = True  # whether its rule finds correlations
    # In each of the last two stages. A rule converges slowly where the forecast is far worse than the observations.
    passes: ClassVar[int] = 80

    def sees(self, steps: int, interval: int) -> Usage:
        return Usage(steps, self.interval)

    def batch_size(self, problem: Problem) -> int:
        return 1

    def _likelihoods(self, y: Array, problem: Problem, number: int) -> list[Likelihood]:
        """The filters that suit the model and the options, for y (step, channel) from step 0. The data choose one."""
        system, members, rng = problem.system, self.members, problem.streams.ensemble([number])[0]
        assert system is not None
        model = scaled_model(system, y[:: self.interval].astype(float), system.stride * self.interval, rng)
        n, fixed, lengths = model.n, _places(model), [self.localise]
        kalman_fits = not self.localise and n == len(model.origin) and KalmanLikelihood.has_room(model, n)
        kalman_is_slow = n > MOST_NONLINEAR and fixed and not (model.linear or problem.correlated)
        if kalman_fits and (members > n if members else not kalman_is_slow):
            return [KalmanLikelihood(model, members, rng)]
        if not self.localise and (members or MEMBERS) <= 2 * n:
            if fixed:
                usual = spacing(distances(fixed[0][:: 1 + n // 200], fixed[0]))
                lengths = [factor * usual for factor in LENGTHS]
            else:
                members = members or min(2 * n, 10 * MEMBERS)
        localisations = (Localisation(system, length, fixed) for length in lengths)
        return [EnsembleLikelihood(model, members or MEMBERS, one, rng) for one in localisations]

    def _first_R(self, channels: int, diagonal: bool, sites: Array | None = None) -> Covariance:
        if sites is not None:
            falloff = Falloff.first_guess(sites)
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
                newton, point = maximise(likelihoods, first, self.passes, type(self).rule)
                R[k] = scale(point.unknowns.R.value, newton.likelihood.model.unit)
            except FilterBrokeDown:
                diverged[k] = True
        return replace(Estimate.fitted(family, R, self.in_family), diverged=diverged)

    def _fit_independent(self, data: Series, problem: Problem, rule: Rule | None) -> tuple[Newton, Point]:
        from obscov.methods.model_fit.persistence import can_hold

        likelihoods = self._likelihoods(data.on_steps(), problem, problem.series[0])
        if problem.correlated and not can_hold(likelihoods[0]):
            raise InputError(
                "--correlated time adds each channel's error to the Kalman filter's state, which holds up to "
                f"{MOST_VARIABLES} variables in all, and fewer on a very long record. It does not go with the ensemble "
                "filter of --localise or of few --members. Choose fewer --channels, or leave out --model."
            )
        first = self._first_R(len(data.channels), problem.structure == "diagonal", problem.places)
        return maximise(likelihoods, first, self.passes, rule)

    def fit(self, data: Series, problem: Problem) -> Finding:
        # The study imports every method, and these take long to import.
        from obscov.methods.model_fit import diagnosis, persistence, spikes
        from obscov.noise.varying import relative_deviations

        rule, used, rows = self._rule_for(len(data.channels), problem), data, data.steps
        assert rows is not None
        newton, independent = self._fit_independent(used, problem, rule)
        if not problem.keep_outliers:
            # Large spikes spoil even the first guesses, and hide smaller ones, so each fit starts afresh.
            for _ in range(MOST_REFITS):
                errors = diagnosis.errors_at(newton.likelihood.model, independent).take(rows)
                outliers = spikes.search(newton.likelihood, independent, data, errors, problem.varying)
                values = np.where(outliers.spikes, np.nan, data.values)
                if np.array_equal(values, used.values, equal_nan=True):
                    break
                used = replace(data, values=values)
                newton, independent = self._fit_independent(used, problem, rule)
            outliers.report(data, problem.log)
        point = persistence.fit(newton, independent) if problem.correlated else independent
        if problem.varying:
            model = newton.likelihood.model
            for _ in range(REWEIGHTINGS):
                errors = diagnosis.errors_at(model, point).take(rows)
                model.weights[rows] = relative_deviations(problem.varying, used, errors)
                point = newton.settle(newton.revisit(point), self.passes, rule)
        return diagnosis.Diagnosis(newton, point, independent, rule is not None, used, problem).finding()

    def _rule_for(self, channels: int, problem: Problem) -> Rule | None:
        """The rule, if it suits the problem. Whatever else does not suit is refused or noted."""
        rule = type(self).rule
        if channels > MOST_FULL and problem.structure == "full":
            raise InputError(
                f"--structure full takes up to {MOST_FULL} channels, not {channels}. Use isotropic or diagonal."
            )
        if rule and (problem.correlated or problem.places is not None):
            problem.log.notes.append(
                "This method needs a free R and independent errors, so R is the likeliest instead."
            )
            return None
        return rule
