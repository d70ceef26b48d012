"""The base of the methods that find R, Q and the state together, and the choice of their filter."""

from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, ClassVar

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
from obscov.methods.model_fit.likelihood import FULL_Q, STATE_NUDGE, KalmanLikelihood
from obscov.methods.model_fit.limits import whole_R, with_exact_curvature
from obscov.methods.model_fit.newton import SETTLED, FilterBrokeDown, Likelihood, Rule, maximise
from obscov.methods.model_fit.refinement import Refinement
from obscov.noise.distance import Falloff
from obscov.series import Series
from obscov.settings import Count, Positive, Several
from obscov.systems.base import places

if TYPE_CHECKING:
    from obscov.methods.model_fit.spikes import Outliers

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
        size = n + problem.correlated * y.shape[1]  # errors that persist join the Kalman filter's state
        kalman_fits = not self.localise and n == len(model.origin) and KalmanLikelihood.has_room(model, size)
        kalman_is_slow = n > MOST_NONLINEAR and fixed and not model.linear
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

    def _plain(self, likelihoods: list[Likelihood], R: Covariance) -> Refinement:
        """The fit of R, Q and the model's parameters alone."""
        newton, point = maximise(likelihoods, R, self.passes)
        known = _places(point.model) if point.model.n > FULL_Q else None
        return Refinement(newton, point, self.passes, known and known[0])

    def _refined(self, fit: Refinement, problem: Problem, rule: Rule | None) -> Refinement:
        if problem.correlated:  # first, as other blocks would take over a part of what persists
            fit.state_memory()
        fit.take_on(only_Q=bool(rule), may_persist=not (problem.independent or problem.correlated))
        return fit

    def _finished(self, fit: Refinement, rule: Rule | None) -> Refinement:
        """At the maximum. If the model's errors persist, Q is the likeliest for the R that allows for that."""
        if fit.drifting:
            R = fit.drifting.unknowns.R.value
            fit.point = fit.newton.ascend(fit.point, SETTLED, self.passes, rule=lambda *_: R)
        elif not fit.independent:
            fit.point = fit.newton.finish(fit.point, self.passes, rule)
        return fit

    def fit_batch(self, y: Array, problem: Problem) -> Estimate:
        padded, family = np.pad(y, ((0, 0), (1, 0), (0, 0)), constant_values=np.nan), problem.family
        first = self._first_R(y.shape[2], isinstance(family, Diagonal))
        # A series on which the filter breaks down keeps this guess, and is counted.
        R = np.diff(y, axis=1).var(axis=1, dtype=float)[:, :, None] / 2 * np.eye(y.shape[2])
        diverged, rule = np.zeros(len(y), bool), type(self).rule
        for k, number in enumerate(problem.series):
            likelihoods = self._likelihoods(padded[k], problem, number)
            try:
                fit = self._finished(self._refined(self._plain(likelihoods, first), problem, rule), rule)
                R[k] = scale(whole_R(fit.drifting or fit.point)[0], fit.point.model.unit)
            except FilterBrokeDown:
                diverged[k] = True
        return replace(Estimate.fitted(family, R, self.in_family), diverged=diverged)

    def _of_series(self, data: Series, problem: Problem) -> Refinement:
        first = self._first_R(len(data.channels), problem.structure == "diagonal", problem.places)
        return self._plain(self._likelihoods(data.on_steps(), problem, problem.series[0]), first)

    def _without_spikes(
        self, data: Series, problem: Problem, rule: Rule | None
    ) -> tuple[Refinement, Series, "Outliers | None"]:
        """The refined fit, the values that it used, and what the search for spikes found.

        Spikes spoil the first guesses and the offers' tests, and hide smaller ones. So each fit starts afresh, and is
        refined only once it shows no more spikes. A richer fit judges every value again.
        """
        from obscov.methods.model_fit import diagnosis, spikes

        assert data.steps is not None
        fit, used, is_refined = self._of_series(data, problem), data, False
        if problem.keep_outliers:
            return self._refined(fit, problem, rule), used, None
        for refits_left in range(MOST_REFITS, -2, -1):
            errors = diagnosis.errors_at(fit.point).take(data.steps)
            outliers = spikes.search(fit.newton.likelihood, fit.point, data, errors, problem.varying)
            values, plain = np.where(outliers.spikes, np.nan, data.values), fit.point
            if refits_left > 0 and not np.array_equal(values, used.values, equal_nan=True):
                used = replace(data, values=values)
                fit = self._of_series(used, problem)
                fit = self._refined(fit, problem, rule) if is_refined else fit
            elif is_refined or self._refined(fit, problem, rule).point is plain:
                break
            else:
                is_refined = True
        return fit, used, outliers._replace(spikes=np.isnan(used.values) & ~np.isnan(data.values))

    def fit(self, data: Series, problem: Problem) -> Finding:
        # The study imports every method, and these take long to import.
        from obscov.methods.model_fit import diagnosis
        from obscov.noise.varying import relative_deviations

        rule, rows = self._rule_for(len(data.channels), problem), data.steps
        assert rows is not None
        fit, used, outliers = self._without_spikes(data, problem, rule)
        if fit.lacks_room and not rule:  # an ensemble takes errors that persist with no further variable
            return self.model_copy(update={"members": min(MEMBERS, fit.point.model.n)}).fit(data, problem)
        if outliers:
            outliers.report(data, problem.log)
        newton = fit.newton
        for _ in range(REWEIGHTINGS if problem.varying else 0):
            assert problem.varying
            weights = relative_deviations(problem.varying, used, diagnosis.errors_at(fit.point).take(rows))
            newton.likelihood.model.weights[rows] *= weights / fit.point.model.weights[rows]
            fit.point = newton.settle(newton.revisit(fit.point), self.passes, rule)
        has_found_memory = fit.independent and not problem.correlated
        if has_found_memory and diagnosis.Diagnosis(fit, False, used, problem).faults():
            fit.drop_memory()  # what it has taken over may well be the wrong model's
        fit = self._finished(fit, rule)
        if fit.point.unknowns.parameters and fit.point.trajectory:
            fit.point = with_exact_curvature(newton, fit.point)
        return diagnosis.Diagnosis(fit, rule is not None, used, problem).finding()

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
