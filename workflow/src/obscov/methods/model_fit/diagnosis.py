"""The result of a fit with a model, in the user's units, and the notes and warnings that go with it.

A sound model leaves innovations of mean zero, which are unrelated to the past and to the forecast.
"""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale, variances
from obscov.errors import listed
from obscov.filters.record import ScaledModel
from obscov.finding import Errors, Finding
from obscov.methods.base import Problem
from obscov.methods.model_fit import persistence
from obscov.methods.model_fit.blocks import SCALING, FallingCovariance
from obscov.methods.model_fit.likelihood import KalmanLikelihood, Point
from obscov.methods.model_fit.newton import CLOSE, Newton, covariance_in_R, limits_at, next_step
from obscov.noise import distance, memory
from obscov.series import Series, pair_counts
from obscov.signal.events import KEPT, report_outliers
from obscov.variables import labelled

LEAST_SHARE = 0.15  # of the innovations' variance that is taken to follow R
LAGS, TESTED_LAGS = 20, 5
SETTLING = 10  # of the first times, in which the filter finds the signal
# The chance that a sound model is blamed, and the least mean or correlation that is worth a warning.
FALSE_ALARM, LEAST = 1e-3, 0.1
SEVERE = 0.3  # the mean or correlation from which on R is not believed
OFTEN = 0.02  # losses of the signal per time, from which on the model is said not to follow the observations
# An interval of a variance that spans less than the first factor is reliable. Beyond the second it says little.
NARROW, WIDE = 1.5**2, 10
MATTERS = 1.15  # the least factor on a variance that is worth a word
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
        self,
        newton: Newton,
        point: Point,
        independent: Point,
        by_rule: bool,
        series: Series,
        problem: Problem,
    ) -> None:
        self._newton, self._point, self._series, self._log = newton, point, series, problem.log
        self._problem, self._by_rule = problem, by_rule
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
        extras = self._variables(rows)
        self._tell_of_passes(extras)
        self._judge()
        if self._problem.keep_outliers:
            advice = f"They may also be jumps that the model lacks. {KEPT}"
            report_outliers(series, np.abs(self._innovations[rows]), log, advice)

        R, errors = point.unknowns.R, self._errors.take(rows)
        is_known = (pair_counts(series.values) > 0) | (self._R == 0) | isinstance(R, FallingCovariance)
        known = np.where(is_known, self._R, np.nan)
        finding = Finding(known, self._low, self._high, used=series, extras=extras, errors=errors)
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
        R, Q, _ = self._point.unknowns
        is_diagonal = R.structure == "diagonal" and len(R.value) > 1 and not self._problem.structure
        only = " R has variances only." * (is_diagonal and not isinstance(R, FallingCovariance))
        events = {"a lost signal": losses, "members that blew up": blow_ups}
        told = " and ".join(f"{event} ({count} in all)" for event, count in events.items() if count)
        is_lost = losses + blow_ups / 3 > max(2, OFTEN * len(self._model.y))
        log.notes.append(
            f"Ran {self._newton.likelihood.description}, for {passes} passes, with --stride {self._model.stride}. "
            f"Q is {Q_WORDS[Q.structure]}.{only}"
            + f" It recovered from {told}."
            * (bool(told) and not is_lost)
        )
        if is_lost:
            cause = (
                f"The model cannot follow the observations: the filter had to recover from {told}. {ADVICE}"
            )
            log.doubt(None, cause, believed=False)
        elif not self._point.converged:
            # A rule's intervals already hold its distance from the maximum.
            is_close = self._by_rule or bool(next_step(self._point)[-1] < CLOSE)
            log.doubt(
                None, f"Did not converge in {passes} passes. --plot shows how far R still moved.", is_close
            )

    def _judge(self) -> None:
        """Blame a wrong model, or else errors that persist, or else the observations for saying little."""
        names, likelihood, log = self._series.channels, self._newton.likelihood, self._log
        may_persist = not (self._memories or self._problem.independent)
        scores = np.zeros(len(names) + 1)
        if may_persist and isinstance(likelihood, KalmanLikelihood):
            scores = persistence.scores(likelihood, self._point)
        own, together = scores[:-1], scores[-1]
        persistent = own > -ndtri(ndtr(-PERSISTENT) / len(own) ** 2)
        if together > PERSISTENT:  # then at least the likeliest channel is named
            persistent = own > min(1, own.max() - 1e-9)
        faults = self._faults(scores.max(), bool(persistent.any()))
        is_wide = variances(self._high) > WIDE * variances(self._low)
        # The state carries one channel's fault to the others, so all are doubted.
        if faults:
            cause = f"The model does not fit: the innovations (observation minus forecast) {', and '.join(faults)}."
            looks_persistent = may_persist and (self._is_serial | persistent).any()
            hint = (
                " Errors that persist in time look the same: try --correlated time."
                if looks_persistent
                else ""
            )
            log.doubt(None, f"{cause} {ADVICE}{hint}", believed=max(faults.values()) < SEVERE)
            return
        if persistent.any():
            log.doubt(
                None,
                f"The errors of {listed(names[persistent])} persist in time, which makes R too small, as Q takes "
                "over what persists. Give --correlated time.",
            )
            return
        if may_persist and (is_wide.any() or (together > POSSIBLE and self._errors.leak.max() > LEAK)):
            self._allow_for_persistence()
        is_wide &= ~names.isin(list(log.doubted))
        log.doubt(
            names[is_wide],
            f"The observations hardly tell their own error from the model's in {listed(names[is_wide])}, so go by the "
            "intervals. A longer or a denser record would narrow them.",
        )

    def _faults(self, score: float, errors_persist: bool) -> dict[str, float]:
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
            faults[f"depend on the forecast in {listed(names[dependent])}"] = np.abs(
                with_forecast[dependent]
            ).max()
        # How far the innovations go with the forecasts' changes from the analyses before them, in standard errors.
        changes = (forecast - np.vstack([forecast[:1], self._analysed[:-1]])) / self._model.unit
        products = np.nansum(centred * self._point.filtered.normalised(changes), axis=1)
        products = products[min(SETTLING, len(centred) // 10) :]
        pace = products.sum() / (np.linalg.norm(products) + 1e-300)
        if abs(pace) > max(score, -ndtri(FALSE_ALARM / 2), LEAST / 2 * count.sum() ** 0.5):
            speed = "slowly" if pace > 0 else "fast"
            faults[f"show that the model moves too {speed}, as with a wrong time step"] = (
                abs(pace) / count.sum() ** 0.5
            )
        serial = self._is_serial & ([not persistence.has_nulls(fit.memory) for fit in self._memories] or True)
        if serial.any() and (faults or not errors_persist):
            size = np.abs(self._lagged[:TESTED_LAGS, serial]).max()
            faults[f"are correlated in time in {listed(names[serial])} (up to {size:.2g})"] = size
        return {fault: float(size) for fault, size in faults.items()}

    def _allow_for_persistence(self) -> None:
        """Raise R's upper limits where errors that persist may have passed for the model's."""
        names, is_isotropic = self._series.channels, isinstance(self._point.unknowns.R, FallingCovariance)
        if is_isotropic or not persistence.can_hold(self._newton.likelihood):
            return
        point = persistence.first_order(self._newton, self._point)
        if point is None:
            return
        other, _, upper = variances(limits_at(point)) * self._model.unit**2
        is_larger = other > variances(self._high) / MATTERS
        np.fill_diagonal(self._high, np.maximum(variances(self._high), is_larger * upper))
        unsettled = names[is_larger & (variances(self._high) > NARROW * variances(self._low))]
        self._log.doubt(
            unsettled,
            f"The observations cannot tell the model's error from errors that persist in time, in {listed(unsettled)}, "
            "so the intervals cover both. If you know which it is, give --correlated time or --correlated none.",
        )
