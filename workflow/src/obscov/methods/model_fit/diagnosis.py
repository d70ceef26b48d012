"""The result of a fit with a model, in the user's units, and the notes and warnings that go with it."""

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from obscov.arrays import Array
from obscov.covariance.matrices import correlations, scale, variances
from obscov.errors import InputError
from obscov.finding import Finding
from obscov.log import Log, listed
from obscov.methods.model_fit import persistence
from obscov.methods.model_fit.blocks import FallingCovariance
from obscov.methods.model_fit.fit import covariance_in_R, errors_at, limits_at
from obscov.methods.model_fit.likelihood import KalmanLikelihood, Point
from obscov.methods.model_fit.newton import Newton
from obscov.methods.model_fit.whiteness import TESTED_LAGS, Whiteness, examine
from obscov.noise import correlated, isotropic
from obscov.noise.memory_fit import MemoryFit
from obscov.series import Series, pair_counts
from obscov.signal.outliers import KEPT, report_outliers
from obscov.variables import labelled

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


class Diagnosis:
    """Judges the `point` at which a loop ended.

    If the point has memories, `rival` may be an equally likely fit with independent errors. The intervals cover both.
    """

    def __init__(
        self, newton: Newton, point: Point, rival: Point | None, by_rule: bool, series: Series, log: Log
    ) -> None:
        self._newton, self._point, self._series, self._log = newton, point, series, log
        self._model = model = newton.likelihood.model
        self._errors = errors_at(model, point)
        self._innovations = point.filtered.normalised(point.filtered.innovations)
        self._analysed = model.centre + model.unit * model.observed_along(point.filtered.analysis)
        self._memories: list[MemoryFit] = []
        if point.unknowns.memories:
            limits, self._memories = persistence.estimate(newton.likelihood, point)
            if rival:
                limits[1] = np.minimum(limits[1], limits_at(rival)[1])
        else:
            limits = limits_at(point, by_rule)
        self._R, self._low, self._high = scale(limits, model.unit)

    def finding(self) -> Finding:
        """Write the notes and the warnings, and return R with the result's further variables."""
        point, series, log, forecast = self._point, self._series, self._log, self._errors.signal
        assert forecast is not None and series.steps is not None
        changes = (forecast - np.vstack([forecast[:1], self._analysed[:-1]])) / self._model.unit
        white = examine(self._innovations, forecast, point.filtered.normalised(changes))
        extras = self._variables(white, series.steps)
        self._tell_of_passes(extras)
        is_wide = variances(self._high) > WIDE * variances(self._low)
        self._judge(white, is_wide)
        self._tell_of_losses()
        if is_wide.any():
            log.warnings.append(
                f"The observations hardly tell their own error from the model's in {listed(series.channels[is_wide])}. "
                "Go by the intervals, and not by R."
            )
        advice = f"They may also be jumps that the model lacks. {KEPT}"
        report_outliers(series, np.abs(self._innovations[series.steps]), log, advice)

        R, errors = point.unknowns.R, self._errors.take(series.steps)
        is_known = (pair_counts(series.values) > 0) | (self._R == 0) | isinstance(R, FallingCovariance)
        known = np.where(is_known, self._R, np.nan)
        finding = Finding(known, self._low, self._high, extras=extras, errors=errors)
        if isinstance(R, FallingCovariance):
            weighted, precision = point.filtered.weighted, point.filtered.precision
            measured, counts = correlations(weighted.T @ weighted), pair_counts(self._innovations)
            isotropic.warn_of_misfit(measured, correlations(precision), counts, log)
            return finding.adding(isotropic.describe(R.falloff, covariance_in_R(point)[-3:, -3:], log))
        return finding.adding(correlated.describe(series, self._memories, log)) if self._memories else finding

    def _variables(self, white: Whiteness, rows: Array) -> xr.Dataset:
        model, filtered, Q, n = self._model, self._point.filtered, self._point.unknowns.Q.value, self._model.n
        times, likelihoods, by_pass = map(np.array, zip(*self._newton.history, strict=True))
        constant = filtered.used.sum(axis=0) @ np.log(np.sqrt(2 * np.pi) * model.unit)
        arrays = {
            "Q": scale(Q if len(Q) == n else Q.item() * np.eye(n), model.spread[:n]),
            "analysis": model.origin[:n] + model.spread[:n] * filtered.analysis[rows],
            "observation": self._series.values,
            "analysed": self._analysed[rows],
            "innovation": self._innovations[rows],
            "autocorrelation": white.autocorrelation,
            "variance_by_pass": by_pass * model.unit**2,
            "log_likelihood": np.where(times == len(model.y), likelihoods - constant, np.nan),
        }
        coords = {"time": self._series.plain_times(), "variable": np.arange(n), "variable_2": np.arange(n)}
        coords |= {"lag": np.arange(len(white.autocorrelation)) + 1, "pass": np.arange(len(times)) + 1}
        counts = {"losses": filtered.losses, "blow_ups": filtered.blow_ups}
        return labelled(arrays, coords, {"converged": int(self._point.converged), **counts})

    def _tell_of_passes(self, extras: xr.Dataset) -> None:
        passes, structure = extras.sizes["pass"], Q_WORDS[self._point.unknowns.Q.structure]
        self._log.notes.append(
            f"Ran {self._newton.likelihood.description}, for {passes} passes, with --stride {self._model.stride}. "
            f"Q is {structure}, with a mean variance of {variances(extras['Q'].values).mean():.4g}."
        )
        if not self._point.converged:
            self._log.warnings.append(
                f"Did not converge in {passes} passes. --plot shows how far R still moved."
            )

    def _tell_of_losses(self) -> None:
        losses, blow_ups = self._point.filtered.losses, self._point.filtered.blow_ups
        events = {"a lost signal": losses, "members that blew up": blow_ups}
        told = " and ".join(f"{event} ({count} in all)" for event, count in events.items() if count)
        if losses + blow_ups / 3 > max(2, OFTEN * len(self._model.y)):
            self._log.warnings.append(
                "The model cannot follow the observations, so do not believe R: the filter had to recover from "
                f"{told}. {ADVICE}"
            )
        elif told:
            self._log.notes.append(f"In its last pass the filter recovered from {told}.")

    def _judge(self, white: Whiteness, is_wide: Array) -> None:
        """Warn of a wrong model, or else of errors that persist, or that may."""
        names, likelihood = self._series.channels, self._newton.likelihood
        scores = np.zeros(len(names) + 1)
        if isinstance(likelihood, KalmanLikelihood) and not self._memories:
            scores = persistence.scores(likelihood, self._point)
        persistent = _persistent_channels(scores)
        may_persist = scores[-1] > POSSIBLE and self._errors.leak.max() > LEAK
        faults = self._faults(white, scores.max(), bool(persistent.any()))
        if faults:
            message = (
                "The model does not fit these observations, so do not believe R. The innovations (observation minus "
                f"forecast) {', and '.join(faults)}. {ADVICE}"
            )
            if (white.serial | persistent).any() and not self._memories:
                message += (
                    " Errors that persist in time can look the same, and make R too small: for those, give "
                    "--correlated time."
                )
            self._log.warnings.append(message)
        elif persistent.any():
            self._log.warnings.append(
                f"The errors of {listed(names[persistent])} persist in time, which the innovations show at "
                f"{scores.max():.1f} standard deviations. R takes them to be independent. It is then too small, as Q "
                "takes over what persists, and its intervals are too narrow. Give --correlated time."
            )
        elif not self._memories and (is_wide.any() or may_persist):
            self._allow_for_persistence(is_wide)

    def _faults(self, white: Whiteness, score: float, errors_persist: bool) -> list[str]:
        """What is wrong with the innovations, unless errors that persist explain it."""
        names, faults = self._series.channels, []
        if white.biased.any():
            size = np.abs(white.mean[white.biased]).max()
            faults.append(
                f"are biased in {listed(names[white.biased])} (by up to {size:.2g} standard deviations)"
            )
        if white.dependent.any():
            faults.append(f"depend on the forecast in {listed(names[white.dependent])}")
        if abs(white.pace) > max(0, score):
            speed = "slowly" if white.pace > 0 else "fast"
            faults.append(f"show that the model moves too {speed}, as with a wrong time step")
        serial = white.serial & ([not persistence.has_nulls(fit.memory) for fit in self._memories] or True)
        if serial.any() and (faults or not errors_persist):
            size = np.abs(white.autocorrelation[:TESTED_LAGS, serial]).max()
            faults.append(f"are correlated in time in {listed(names[serial])} (up to {size:.2g})")
        return faults

    def _allow_for_persistence(self, is_wide: Array) -> None:
        """Raise R's upper limits where errors that persist may have passed for the model's."""
        if isinstance(self._point.unknowns.R, FallingCovariance):
            return
        try:
            persistence.check_room(self._newton.likelihood)
            point = persistence.first_order(self._newton, self._point)
        except InputError:
            return
        names = self._series.channels
        other, _, upper = variances(limits_at(point)) * self._model.unit**2
        is_larger = other > variances(self._high) / correlated.MATTERS
        if is_larger.any():
            np.fill_diagonal(self._high, np.maximum(variances(self._high), is_larger * upper))
            c = int(np.argmax(is_larger * other / variances(self._R)))
            (self._log.warnings if is_wide[c] else self._log.notes).append(
                "The observations cannot tell the model's error from errors that persist in time, in "
                f"{listed(names[is_larger])}. In {listed(names[[c]])} the variance is {other[c]:.3g} if they persist, "
                f"and {self._R[c, c]:.3g} if they are independent, as R takes them to be. The intervals cover both "
                "cases. If the errors are autocorrelated, rerun with --correlated time."
            )


def _persistent_channels(scores: Array) -> Array:
    """Which channels' errors persist, from their own scores and last that of all together."""
    own = scores[:-1]
    if scores[-1] > PERSISTENT:  # then at least the likeliest channel is named
        return own > min(1, own.max() - 1e-9)
    return own > -ndtri(ndtr(-PERSISTENT) / len(own) ** 2)
