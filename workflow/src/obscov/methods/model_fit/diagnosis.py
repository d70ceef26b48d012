"""The result of a fit with a model, in the user's units, and the notes and warnings that go with it.

A sound model leaves innovations of mean zero, which are unrelated to the past and to the forecast.
"""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale, variances
from obscov.errors import Log, listed
from obscov.filters.record import ScaledModel
from obscov.finding import Errors, Finding
from obscov.methods.model_fit import persistence
from obscov.methods.model_fit.blocks import SCALING, FallingCovariance
from obscov.methods.model_fit.likelihood import KalmanLikelihood, Point
from obscov.methods.model_fit.newton import Newton, covariance_in_R, limits_at
from obscov.noise import distance, memory
from obscov.series import Series, pair_counts
from obscov.signal.events import KEPT, report_outliers
from obscov.variables import labelled

LEAST_SHARE = 0.15  # of the innovations' variance that is taken to follow R
LAGS, TESTED_LAGS = 20, 5
SETTLING = 10  # of the first times, in which the filter finds the signal
# The chance that a sound model is blamed, and the least mean or correlation that is worth a warning.
FALSE_ALARM, LEAST = 1e-3, 0.1
OFTEN = 0.02  # losses of the signal per time, from which on the model is said not to follow the observations
WIDE = 10  # an interval of a variance that spans more than this factor says little
# The scores from which on the errors are said to persist, and may do so if Q leaks this much into the innovations.
PERSISTENT, POSSIBLE, LEAK = 2.3, 1.0, 0.1
ADVICE = "Check its equations, --stride and the order of the channels."
Q_WORDS = {
    "scalar": "one factor on each variable's spread",
    "diagonal": "a variance for each variable",
    "full": "a full matrix",
}


def errors_at(model: ScaledModel, point: Point) -> Errors:
    """The errors, as the innovations show them. Their variance follows R's, but for the share that Q explains."""
    filtered, (R, Q, _) = point.filtered, point.unknowns
    counts = filtered.used.sum(axis=0)
    traces_HK = np.maximum(counts - filtered.freedom(R.value), 1e-9)
    explained = Q.numbers[SCALING] @ point.unknowns.split(point.slopes.expected)["Q"]
    share_of_Q = explained * traces_HK / traces_HK.sum() / np.maximum(counts, 1)
    leak = 1 / np.clip(1 - share_of_Q, LEAST_SHARE, 1) - 1
    values = filtered.normalised(filtered.innovations) * np.sqrt(leak + model.weights**2)
    forecast = np.where(filtered.used, model.y - filtered.innovations * model.weights, np.nan)
    return Errors(values, model.unit * np.sqrt(np.diag(R.value)), leak, model.centre + model.unit * forecast)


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
    """Judges the `point` at which a fit ended.

    If that has memories, and the fit with `independent` errors is about as likely, the intervals cover both.
    """

    def __init__(
        self, newton: Newton, point: Point, independent: Point, by_rule: bool, series: Series, log: Log
    ) -> None:
        self._newton, self._point, self._series, self._log = newton, point, series, log
        self._model = model = newton.likelihood.model
        self._errors = errors_at(model, point)
        self._analysed = model.centre + model.unit * model.observed_along(point.filtered.analysis)
        self._innovations = point.filtered.normalised(point.filtered.innovations)
        self._count = np.maximum(point.filtered.used.sum(axis=0), 1)
        self._mean = np.nansum(self._innovations, axis=0) / self._count
        centred = self._innovations - self._mean
        lags = range(1, min(LAGS, len(centred) // 2) + 1)
        self._lagged, errors = np.stack([_correlation(centred[lag:], centred[:-lag]) for lag in lags], axis=1)
        self._is_serial = _is_clear(self._lagged, errors)[:TESTED_LAGS].max(axis=0)
        self._memories: list[memory.MemoryFit] = []
        if point.unknowns.memories:
            limits, self._memories = persistence.estimate(newton.likelihood, point)
            if point.filtered.log_likelihood < independent.filtered.log_likelihood + persistence.ANY_KIND:
                limits[1] = np.minimum(limits[1], limits_at(independent)[1])
        else:
            limits = limits_at(point, by_rule)
        self._R, self._low, self._high = scale(limits, model.unit)

    def finding(self) -> Finding:
        """Write the notes and the warnings, and return R with the result's further variables."""
        point, series, log, rows = self._point, self._series, self._log, self._series.steps
        assert rows is not None
        extras, is_wide = self._variables(rows), variances(self._high) > WIDE * variances(self._low)
        self._tell_of_passes(extras)
        self._judge(is_wide)
        if is_wide.any():
            log.warnings.append(
                f"The observations hardly tell their own error from the model's in {listed(series.channels[is_wide])}. "
                "Go by the intervals, and not by R."
            )
        advice = f"They may also be jumps that the model lacks. {KEPT}"
        report_outliers(series, np.abs(self._innovations[rows]), log, advice)

        R, errors = point.unknowns.R, self._errors.take(rows)
        is_known = (pair_counts(series.values) > 0) | (self._R == 0) | isinstance(R, FallingCovariance)
        known = np.where(is_known, self._R, np.nan)
        finding = Finding(known, self._low, self._high, extras=extras, errors=errors)
        if isinstance(R, FallingCovariance):
            weighted, precision = point.filtered.weighted, point.filtered.precision
            measured, counts = correlations(weighted.T @ weighted), pair_counts(self._innovations)
            distance.warn_of_misfit(measured, correlations(precision), counts, log)
            return finding.adding(distance.describe(R.falloff, covariance_in_R(point)[-3:, -3:], log))
        return finding.adding(memory.describe(series, self._memories, log)) if self._memories else finding

    def _variables(self, rows: Array) -> xr.Dataset:
        model, filtered, Q, n = self._model, self._point.filtered, self._point.unknowns.Q.value, self._model.n
        times, likelihoods, by_pass = map(np.array, zip(*self._newton.history, strict=True))
        constant = filtered.used.sum(axis=0) @ np.log(np.sqrt(2 * np.pi) * model.unit)
        arrays = {
            "Q": scale(Q if len(Q) == n else Q.item() * np.eye(n), model.spread[:n]),
            "analysis": model.origin[:n] + model.spread[:n] * filtered.analysis[rows],
            "observation": self._series.values,
            "analysed": self._analysed[rows],
            "innovation": self._innovations[rows],
            "autocorrelation": self._lagged,
            "variance_by_pass": by_pass * model.unit**2,
            "log_likelihood": np.where(times == len(model.y), likelihoods - constant, np.nan),
        }
        coords = {"time": self._series.plain_times(), "variable": np.arange(n), "variable_2": np.arange(n)}
        coords |= {"lag": np.arange(len(self._lagged)) + 1, "pass": np.arange(len(times)) + 1}
        counts = {"losses": filtered.losses, "blow_ups": filtered.blow_ups}
        return labelled(arrays, coords, {"converged": int(self._point.converged), **counts})

    def _tell_of_passes(self, extras: xr.Dataset) -> None:
        log, passes, losses, blow_ups = self._log, extras.sizes["pass"], extras.losses, extras.blow_ups
        log.notes.append(
            f"Ran {self._newton.likelihood.description}, for {passes} passes, with --stride {self._model.stride}. "
            f"Q is {Q_WORDS[self._point.unknowns.Q.structure]}, with a mean variance of "
            f"{variances(extras['Q'].values).mean():.4g}."
        )
        if not self._point.converged:
            log.warnings.append(f"Did not converge in {passes} passes. --plot shows how far R still moved.")
        events = {"a lost signal": losses, "members that blew up": blow_ups}
        told = " and ".join(f"{event} ({count} in all)" for event, count in events.items() if count)
        if losses + blow_ups / 3 > max(2, OFTEN * len(self._model.y)):
            log.warnings.append(
                "The model cannot follow the observations, so do not believe R: the filter had to recover from "
                f"{told}. {ADVICE}"
            )
        elif told:
            log.notes.append(f"In its last pass the filter recovered from {told}.")

    def _judge(self, is_wide: Array) -> None:
        """Warn of a wrong model, or else of errors that persist, or that may."""
        names, likelihood = self._series.channels, self._newton.likelihood
        scores = np.zeros(len(names) + 1)
        if isinstance(likelihood, KalmanLikelihood) and not self._memories:
            scores = persistence.scores(likelihood, self._point)
        own, together = scores[:-1], scores[-1]
        persistent = own > -ndtri(ndtr(-PERSISTENT) / len(own) ** 2)
        if together > PERSISTENT:  # then at least the likeliest channel is named
            persistent = own > min(1, own.max() - 1e-9)
        faults = self._faults(scores.max(), bool(persistent.any()))
        if faults:
            self._log.warnings.append(
                "The model does not fit these observations, so do not believe R. The innovations (observation minus "
                f"forecast) {', and '.join(faults)}. {ADVICE}"
            )
            if (self._is_serial | persistent).any() and not self._memories:
                self._log.warnings[-1] += " Errors that persist in time look the same: try --correlated time."
        elif persistent.any():
            self._log.warnings.append(
                f"The errors of {listed(names[persistent])} persist in time, which the innovations show at "
                f"{scores.max():.1f} standard deviations. R takes them to be independent. It is then too small, as Q "
                "takes over what persists, and its intervals are too narrow. Give --correlated time."
            )
        elif is_wide.any() or (together > POSSIBLE and self._errors.leak.max() > LEAK):
            self._allow_for_persistence(is_wide)

    def _faults(self, score: float, errors_persist: bool) -> list[str]:
        """What is wrong with the innovations, unless errors that persist explain it."""
        names, forecast, count, faults = self._series.channels, self._errors.signal, self._count, []
        assert forecast is not None
        centred = self._innovations - self._mean
        biased = _is_clear(self._mean, np.sqrt(np.nansum(centred**2, axis=0)) / count)
        if biased.any():
            size = np.abs(self._mean[biased]).max()
            faults.append(f"are biased in {listed(names[biased])} (by up to {size:.2g} standard deviations)")
        dependent = _is_clear(*_correlation(centred, forecast - np.nansum(forecast, axis=0) / count))
        if dependent.any():
            faults.append(f"depend on the forecast in {listed(names[dependent])}")
        # How far the innovations go with the forecasts' changes from the analyses before them, in standard errors.
        changes = (forecast - np.vstack([forecast[:1], self._analysed[:-1]])) / self._model.unit
        products = np.nansum(centred * self._point.filtered.normalised(changes), axis=1)
        products = products[min(SETTLING, len(centred) // 10) :]
        pace = products.sum() / (np.linalg.norm(products) + 1e-300)
        if abs(pace) > max(score, -ndtri(FALSE_ALARM / 2), LEAST / 2 * count.sum() ** 0.5):
            speed = "slowly" if pace > 0 else "fast"
            faults.append(f"show that the model moves too {speed}, as with a wrong time step")
        serial = self._is_serial & ([not persistence.has_nulls(fit.memory) for fit in self._memories] or True)
        if serial.any() and (faults or not errors_persist):
            size = np.abs(self._lagged[:TESTED_LAGS, serial]).max()
            faults.append(f"are correlated in time in {listed(names[serial])} (up to {size:.2g})")
        return faults

    def _allow_for_persistence(self, is_wide: Array) -> None:
        """Raise R's upper limits where errors that persist may have passed for the model's."""
        names, is_isotropic = self._series.channels, isinstance(self._point.unknowns.R, FallingCovariance)
        if self._memories or is_isotropic or not persistence.can_hold(self._newton.likelihood):
            return
        point = persistence.first_order(self._newton, self._point)
        if point is None:
            return
        other, _, upper = variances(limits_at(point)) * self._model.unit**2
        is_larger = other > variances(self._high) / memory.MATTERS
        if is_larger.any():
            np.fill_diagonal(self._high, np.maximum(variances(self._high), is_larger * upper))
            c = int(np.argmax(is_larger * other / variances(self._R)))
            (self._log.warnings if is_wide[c] else self._log.notes).append(
                "The observations cannot tell the model's error from errors that persist in time, in "
                f"{listed(names[is_larger])}. In {listed(names[[c]])} the variance is {other[c]:.3g} if they persist, "
                f"and {self._R[c, c]:.3g} if they are independent, as R takes them to be. The intervals cover both "
                "cases. If the errors are autocorrelated, rerun with --correlated time."
            )
