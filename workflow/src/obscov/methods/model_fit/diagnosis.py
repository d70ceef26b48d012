"""The result of a fit with a model, in the user's units, and the notes and warnings that go with it.

A sound model leaves innovations of mean zero, which are unrelated to the past and to the forecast.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale, variances
from obscov.covariance.memory import WHITE
from obscov.errors import listed
from obscov.finding import Errors, Finding
from obscov.methods.base import Problem
from obscov.methods.model_fit import persistence, tuned
from obscov.methods.model_fit.blocks import FallingCovariance
from obscov.methods.model_fit.likelihood import Point
from obscov.methods.model_fit.limits import covariance_in, limits_of_R
from obscov.methods.model_fit.newton import CLOSE, next_step
from obscov.methods.model_fit.refinement import PERSISTENT, Refinement, forecasts, is_lost, leak
from obscov.noise import distance, memory
from obscov.series import Series, pair_counts
from obscov.signal.events import KEPT, report_outliers
from obscov.variables import labelled

LAGS, TESTED_LAGS = 20, 5
SETTLING = 10  # of the first times, in which the filter finds the signal
# The chance that a sound model is blamed, and the least mean or correlation that is worth a warning.
FALSE_ALARM, LEAST = 1e-3, 0.1
SEVERE = 0.3  # the mean or correlation from which on R is not believed
# An interval of a variance that spans less than the first factor is reliable. Beyond the second it says little.
NARROW, WIDE = 1.5**2, 10
MATTERS = 1.15  # the least factor on a variance that is worth a word
ADVICE = "Check its equations, --stride and the order of the channels."


def errors_at(point: Point) -> Errors:
    """The errors, as the innovations show them. Their variance follows R's, but for the share that Q explains."""
    model, filtered, share = point.model, point.filtered, leak(point)
    values = filtered.normalised(filtered.innovations) * np.sqrt(share + model.weights**2)
    serial = point.unknowns.serial.value if point.unknowns.serial else 0
    unit = model.unit * np.sqrt(np.diag(point.unknowns.R.value) / (1 - serial**2))
    return Errors(values, unit, share, model.centre + model.unit * forecasts(point))


def _correlation(a: Array, b: Array) -> tuple[Array, Array]:
    """The correlation of centred columns over the times that both have, and its standard error under independence."""
    shared = ~np.isnan(a * b)
    a, b = np.where(shared, a, 0), np.where(shared, b, 0)
    size = np.maximum(np.linalg.norm(a, axis=0) * np.linalg.norm(b, axis=0), 1e-300)
    error = np.maximum(np.linalg.norm(a * b, axis=0) / size, np.maximum(shared.sum(axis=0), 1) ** -0.5)
    return (a * b).sum(axis=0) / size, error


def _is_clear(values: Array, errors: Array) -> Array:
    """Which of the channels' statistics (..., channel) lie beyond chance, and are large enough to matter."""
    tests = values.shape[-1] * (TESTED_LAGS + 2)
    return np.abs(values) > np.maximum(-ndtri(FALSE_ALARM / (2 * tests)) * errors, LEAST)


class Diagnosis:
    """Judges the point at which a fit ended. The intervals also hold the other readings that are about as likely."""

    def __init__(self, fit: Refinement, by_rule: bool, series: Series, problem: Problem) -> None:
        self._fit, self._point, self._series, self._log = fit, fit.point, series, problem.log
        self._problem, self._by_rule, point = problem, by_rule, fit.point
        self._model = model = point.model
        self._errors = errors_at(point)
        self._analysed = model.centre + model.unit * model.observed_along(point.filtered.analysis)
        self._innovations = point.filtered.normalised(point.filtered.innovations)
        self._count = np.maximum(point.filtered.used.sum(axis=0), 1)
        self._mean = np.nansum(self._innovations, axis=0) / self._count
        centred = self._innovations - self._mean
        lags = range(1, min(LAGS, len(centred) // 2) + 1)
        self._lagged, errors = np.stack([_correlation(centred[lag:], centred[:-lag]) for lag in lags], axis=1)
        self._is_serial = _is_clear(self._lagged, errors)[:TESTED_LAGS].max(axis=0)
        self._memories: list[memory.MemoryFit] = []
        if fit.independent:
            limits, self._memories = persistence.estimate(fit.newton.likelihood, point)
            if point.height < fit.independent.height + persistence.ANY_KIND:
                limits[1] = np.minimum(limits[1], limits_of_R(fit.independent)[1])
        else:
            limits = limits_of_R(fit.drifting or point, by_rule, fit.fuller)
        self._R, self._low, self._high = scale(limits, model.unit)

    def finding(self) -> Finding:
        """Write the notes and the warnings, and return R with the result's further variables."""
        point, series, log, rows = self._point, self._series, self._log, self._series.steps
        assert rows is not None
        self._tell_of_passes()
        self._judge()
        extras = tuned.variables(self._fit, series, log)
        arrays = {
            "analysed": self._analysed[rows] + extras["bias"].values,
            "innovation": self._innovations[rows],
            "autocorrelation": self._lagged,
        }
        extras = extras.assign(labelled(arrays, {"lag": np.arange(len(self._lagged)) + 1}))
        if self._problem.keep_outliers:
            advice = f"They may also be jumps that the model lacks. {KEPT}"
            report_outliers(series, np.abs(self._innovations[rows]), log, advice)

        R, errors = point.unknowns.R, self._errors.take(rows)
        is_known = (pair_counts(series.values) > 0) | (self._R == 0) | isinstance(R, FallingCovariance)
        known = np.where(is_known, self._R, np.nan)
        finding = Finding(known, self._low, self._high, used=series, extras=extras, errors=errors)
        if self._problem.correlated:
            return finding.adding(memory.describe(series, self._memories, log))
        summary = memory.summary([fit.memory for fit in self._memories] or [WHITE] * len(R.value))
        if not isinstance(R, FallingCovariance):
            return finding.adding(summary)
        weighted, precision = point.filtered.weighted, point.filtered.precision
        measured, counts = correlations(weighted.T @ weighted), pair_counts(self._innovations)
        distance.warn_of_misfit(measured, correlations(precision), counts, log)
        finding = finding.adding(distance.describe(R.falloff, covariance_in("R", point)[-3:, -3:], log))
        return finding.adding(summary[["thinning", "inflation"]]) if self._memories else finding

    def _tell_of_passes(self) -> None:
        log, point, newton, R = self._log, self._point, self._fit.newton, self._point.unknowns.R
        is_diagonal = R.structure == "diagonal" and len(R.value) > 1 and not self._problem.structure
        only = " R has variances only." * (is_diagonal and not isinstance(R, FallingCovariance))
        events = {"a lost signal": point.filtered.losses, "members that blew up": point.filtered.blow_ups}
        told = " and ".join(f"{event} ({count} in all)" for event, count in events.items() if count)
        passes = len(newton.history)
        recovered = f" It recovered from {told}." * (bool(told) and not is_lost(point))
        log.notes.append(
            f"Ran {newton.likelihood.description}, for {passes} passes, with --stride {self._model.stride}. "
            f"{tuned.in_words(point, self._series)}{only}{recovered}"
        )
        if is_lost(point):
            cause = f"The model cannot follow the observations: the filter had to recover from {told}."
            log.doubt(None, f"{cause} {ADVICE}", believed=False)
        elif not point.converged:
            # A rule's intervals already hold its distance from the maximum.
            is_close = self._by_rule or bool(next_step(point)[-1] < CLOSE)
            cause = f"Did not converge in {passes} passes. --plot shows how far R still moved."
            log.doubt(None, cause, is_close)

    def _judge(self) -> None:
        """Blame a wrong model, or else errors that persist, or else the observations for saying little."""
        names, fit, log, scores = self._series.channels, self._fit, self._log, self._fit.scores
        is_unfitted = not (fit.rival or fit.drifting or fit.independent) and len(scores) > 1
        persistent = is_unfitted & (scores[:-1] > -ndtri(ndtr(-PERSISTENT) / len(names) ** 2))
        if is_unfitted and scores[-1] > PERSISTENT:  # then at least the likeliest channel is named
            persistent = scores[:-1] > min(1, scores[:-1].max() - 1e-9)
        faults = self.faults(bool(persistent.any() or fit.drifting))
        is_wide = variances(self._high) > WIDE * variances(self._low)
        if len(scores) > 1 and not (faults or persistent.any()):
            fit.weigh_memory(bool(is_wide.any()))
        unsettled = self._hold_rival()
        # The state carries one channel's fault to the others, so all are doubted.
        if faults:
            cause = f"The model does not fit: the innovations (observation minus forecast) {', and '.join(faults)}."
            log.doubt(None, f"{cause} {ADVICE}", believed=max(faults.values()) < SEVERE)
        elif fit.drifting:
            log.doubt(
                None,
                "The model does not fit: its own errors persist in time, as when it lacks a force or has a wrong "
                "constant. R allows for that, but no Q can. Add what is missing to its state or its parameters.",
            )
        elif persistent.any():
            log.doubt(
                None,
                f"The errors of {listed(names[persistent])} persist in time, which makes R too small, as Q takes "
                "over what persists. This method takes them to be independent, so leave out --method.",
            )
        else:
            log.doubt(
                unsettled,
                f"The observations cannot tell the model's error from errors that persist in time, in "
                f"{listed(unsettled)}, so the intervals cover both. If you know which it is, give --correlated time "
                "or --correlated none.",
            )
            is_wide &= ~names.isin(list(log.doubted))
            log.doubt(
                names[is_wide],
                f"The observations hardly tell their own error from the model's in {listed(names[is_wide])}, so go by "
                "the intervals. A longer or a denser record would narrow them.",
            )

    def faults(self, errors_persist: bool = False) -> dict[str, float]:
        """What is wrong with the innovations, unless errors that persist explain it; with each mean or correlation."""
        names, forecast, count, faults = self._series.channels, self._errors.signal, self._count, {}
        assert forecast is not None
        centred = self._innovations - self._mean
        biased = _is_clear(self._mean, np.sqrt(np.nansum(centred**2, axis=0)) / count)
        if biased.any():
            size = np.abs(self._mean[biased]).max()
            faults[f"are biased in {listed(names[biased])} (by up to {size:.2g} standard deviations)"] = size
        with_forecast, errors = _correlation(centred, forecast - np.nansum(forecast, axis=0) / count)
        dependent = _is_clear(with_forecast, errors)
        if dependent.any():
            size = np.abs(with_forecast[dependent]).max()
            faults[f"depend on the forecast in {listed(names[dependent])}"] = size
        # How far the innovations go with the forecasts' changes from the analyses before them, in standard errors.
        changes = (forecast - np.vstack([forecast[:1], self._analysed[:-1]])) / self._model.unit
        changes[self._model.counted == 0] = np.nan
        products = np.nansum(centred * self._point.filtered.normalised(changes), axis=1)
        products = products[min(SETTLING, len(centred) // 10) :]
        pace = products.sum() / (np.linalg.norm(products) + 1e-300)
        score = 0 if self._memories else self._fit.scores.max()
        if abs(pace) > max(score, -ndtri(FALSE_ALARM / 2), LEAST / 2 * count.sum() ** 0.5):
            speed, size = "slowly" if pace > 0 else "fast", abs(pace) / count.sum() ** 0.5
            faults[f"show that the model moves too {speed}, as with a wrong time step"] = size
        serial = self._is_serial & ([not persistence.has_nulls(fit.memory) for fit in self._memories] or True)
        if serial.any() and (faults or not errors_persist):
            size = np.abs(self._lagged[:TESTED_LAGS, serial]).max()
            faults[f"are correlated in time in {listed(names[serial])} (up to {size:.2g})"] = size
        return {fault: float(size) for fault, size in faults.items()}

    def _hold_rival(self) -> pd.Index:
        """Widen R's intervals where what persists may be the observations' error as well as the model's, and name the
        channels that this leaves unsettled."""
        if not self._fit.rival:
            return self._series.channels[:0]
        names, low, high = self._series.channels, variances(self._low), variances(self._high)
        other, lower, upper = variances(limits_of_R(self._fit.rival)) * self._model.unit**2
        differs = other < low * MATTERS if self._memories else other > high / MATTERS
        low = np.where(differs & bool(self._memories), np.minimum(low, lower), low)
        high = np.maximum(high, differs * upper)
        np.fill_diagonal(self._low, low)
        np.fill_diagonal(self._high, high)
        return names[differs & (high > NARROW * low)]
