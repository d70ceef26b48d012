"""A trained denoiser: R, its intervals and its warnings for a series of any length, with gaps."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from obscov.arrays import Array
from obscov.covariance.matrices import product_interval, scale, variances
from obscov.finding import Errors, Finding
from obscov.log import Log, listed
from obscov.networks.backend import keras
from obscov.networks.denoiser import layers  # noqa: F401, as it tells Keras of them
from obscov.networks.denoiser.calibration import SHORTEST, Calibration, Z
from obscov.networks.denoiser.reading import Reader, Reading
from obscov.networks.stored import UNFAMILIAR, Network
from obscov.noise.squares import serial_factor
from obscov.series import FEWEST_TIMES, Series, usable
from obscov.time_steps import on_time_steps

OUTSIDE = 0.02  # the prior's density outside its range of variances, over that inside
EDGE = 1.1  # a variance within this factor of an end of the range is at that end
UNRESOLVED = 0.5  # the standard deviation that the denoising adds to the log of a variance
SPIKY = 9  # a kurtosis; Gaussian errors have 3
STRAYS = 0.02  # share of a channel's values that may lie where the model never goes


class Denoiser(Network):
    def __init__(self, model: keras.Model, record: dict[str, Any]) -> None:
        super().__init__(model, record)
        self.window, self.channels = record["piece"], len(record["offset"])
        self.ranges = np.array(record["ranges"])
        self.read = Reader(model, record["offset"], record["size"], self.family.p, self.window)
        self.calibration = Calibration(**{key: np.array(x) for key, x in record["calibration"].items()})

    def _within_range(self, parameters: Array, reading: Reading) -> Array:
        """Near an end of the range, a variance more likely lies inside: the posterior mean of its log."""
        family, (samples, added) = self.family, self.calibration.errors(reading)
        channels = [entries[0][0] for entries in family.entries if entries[0][0] == entries[0][1]]
        deviations = np.sqrt(2 / np.maximum(variances(samples), 1) + variances(added))[:, channels]
        is_variance, drawn = family.is_variance, parameters.copy()
        ends = np.log(np.maximum(self.ranges[:, None, channels] / drawn[:, is_variance], 1e-300)) / deviations
        inside = np.diff(scipy.special.ndtr(ends), axis=0)[0]
        pull = -np.diff(np.exp(-(ends**2) / 2), axis=0)[0] / np.sqrt(2 * np.pi)
        drawn[:, is_variance] *= np.exp(deviations * pull / (inside + OUTSIDE / (1 - OUTSIDE)))
        return drawn

    def estimate(self, y: Array) -> tuple[Array, Array, Array]:
        reading = self.read(y)
        parameters, _, repaired = self.family.fitted(reading.S)
        return *self.family.project(self._within_range(parameters, reading))[:2], repaired

    def interval(self, R: Array, reading: Reading, serial: float = 1) -> tuple[Array, Array]:
        """Limits (series, p, p) around the family's fit R. Persistence divides the sample size by `serial`."""
        (samples, added), D = self.calibration.errors(reading), variances(R)
        # What leaks into two channels' variances leaks into their covariance too, and a product scatters half as much.
        added = np.maximum(added, scale(np.full(R.shape, 0.5), np.sqrt(variances(added))))
        sizes, more = scale(np.ones(R.shape), np.sqrt(D)), Z * np.sqrt(added)
        limits = []
        for sign, exact in zip((-1, 1), product_interval(R, sizes, samples / serial), strict=True):
            limit = R + sign * np.hypot(exact - R, more * sizes)
            np.einsum("sii->si", limit)[:] = D * np.exp(
                sign * np.hypot(np.log(variances(exact) / D), variances(more))
            )
            limits.append(limit * (self.family.is_correlated or np.eye(self.family.p)))
        return limits[0], limits[1]

    def examine(self, series: Series, log: Log) -> Finding:
        self.check_channels(series, log)
        used, family = usable(on_time_steps(series, log, "the network"), log), self.family
        kept = series.channels.get_indexer(used.channels)
        assert used.steps is not None
        # Pieces that hold no value at all need not be read.
        steps = np.cumsum([0, *np.minimum(np.diff(used.steps), self.window)])
        y = np.full((steps[-1] + 1, self.channels), np.nan)
        y[:, kept] = replace(used, steps=steps).on_steps()
        reading = self.read(y[None])
        parameters, fitted, _ = family.fitted(reading.S)
        # A free matrix is repaired later, where that goes on record.
        raw = reading.S if len(family.groups) == family.p * (family.p + 1) // 2 else fitted
        residuals = reading.errors[0, steps][:, kept].astype(float)
        residuals /= np.sqrt(np.nanmean(residuals**2, axis=0)) + 1e-300
        serial = serial_factor(np.nan_to_num(residuals).T).mean() if self.knows_memory else 1
        low, high = self.interval(raw, reading, serial)
        drawn = family.matrix(self._within_range(parameters, reading))
        R = scale(raw, np.sqrt(variances(drawn) / variances(raw)))
        R[reading.counts < FEWEST_TIMES / 2] = np.nan
        self._warn(y, kept, variances(raw)[0], reading, series, log)
        if not self.record.get("imperfect"):
            log.notes.append(
                "The network takes the real system to follow the model closely, and cannot check that. If it does "
                "not, R is too large: compare with --model, or train with --imperfect."
            )
        R, low, high = (
            scipy.linalg.block_diag(*[x[0]] * self.fields)[np.ix_(kept, kept)] for x in (R, low, high)
        )
        errors = Errors(residuals, np.sqrt(variances(R)), np.zeros(len(R)))
        return Finding(R, low, high, used=used, errors=errors)

    def _warn(self, y: Array, kept: Array, D: Array, reading: Reading, series: Series, log: Log) -> None:
        """Warn of all in the `kept` channels that the training did not cover. D are the estimated variances."""

        def each(values: Array) -> Array:
            return np.tile(values, self.fields)[..., kept]

        names, D, (least, most) = series.channels[kept], each(D), each(self.family.unit * self.ranges)
        y, (lowest, highest) = y[:, kept], np.array(self.record["signal_range"])[:, kept]
        reach = 5 * np.sqrt(np.minimum(D, most)) + 0.1 * (highest - lowest)
        strays = ((y < lowest - reach) | (y > highest + reach)).sum(axis=0) / (~np.isnan(y)).sum(axis=0)
        misfit = self.calibration.misfit(reading)[0, kept] > 1
        if strays.max() > STRAYS:
            c = strays.argmax()
            log.warnings.append(
                f"{UNFAMILIAR} {listed(names[[c]])} runs from {np.nanmin(y[:, c]):.3g} to {np.nanmax(y[:, c]):.3g}, "
                f"but from {lowest[c]:.3g} to {highest[c]:.3g} in the model. Check the units and the order of the "
                "channels."
            )
        elif self.calibration.novelty(reading)[0] > 1:
            log.warnings.append(
                f"{UNFAMILIAR} the series does not move as the model's do, or has far more gaps. Check the model, "
                "the stride that it was trained for, and the order of the channels."
            )
        elif misfit.any():
            log.warnings.append(
                f"{UNFAMILIAR} what it takes for the errors of {listed(names[misfit])} is not random. The model may be "
                "wrong or the sensor biased, which makes R too large. Or the errors may persist in time, which "
                "makes it too small: give --correlated time, both here and to `obscov train`."
            )
        spiky = each(reading.kurtosis[0]) > SPIKY
        if spiky.any():
            log.warnings.append(
                f"The errors of {listed(names[spiky])} have spikes or heavy tails, which the network has not met. "
                "A few values then decide the variance."
            )
        if len(y) < SHORTEST:
            log.warnings.append(
                f"{UNFAMILIAR} it is made for {SHORTEST} times or more, and there are {len(y)}."
            )
        ends = (most < D * EDGE) | (least * EDGE > D)
        if ends.any():
            c = ends.argmax()
            log.warnings.append(
                f"The variance of {listed(names[ends])} lies at or beyond the end of the range that the network was "
                f"trained on ({least[c]:.3g} to {most[c]:.3g}). It may be further out: train on a wider one."
            )
        vague = each(variances(self.calibration.errors(reading)[1])[0]) > UNRESOLVED**2
        if vague.any():
            log.warnings.append(
                f"The network can hardly tell the errors of {listed(names[vague])} from the signal, so their "
                "intervals are wide. More --effort in training, or an estimate with --model, may do better."
            )
