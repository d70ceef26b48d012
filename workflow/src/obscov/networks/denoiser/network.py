"""A trained denoiser: R, its intervals and its warnings, from the errors that it finds in a series of any length."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from obscov.arrays import Array
from obscov.covariance.matrices import Z, correlations, product_interval, scale, variances
from obscov.covariance.memory import serial_factor
from obscov.errors import Log
from obscov.finding import Errors, Finding
from obscov.networks.backend import keras, tf
from obscov.networks.denoiser.correction import Correction
from obscov.networks.denoiser.layers import residuals
from obscov.networks.denoiser.leaks import misleads, ridge_fit
from obscov.networks.stored import UNFAMILIAR, Network
from obscov.robust import OUTLIER_DEVIATIONS, loudness, robust_deviation
from obscov.series import FEWEST_TIMES, Series, left_out, on_time_steps, usable

SHORTEST = 30  # times in a series
LARGEST = 1e5  # standard deviations; beyond, the network's squares would overflow
BATCH_VALUES = 2**16  # that it reads in one call; more would fall out of the cache
FALSE_ALARMS = 0.05  # at most, as the usual range is allowed on top
MARGIN = 1.3  # a series is unfamiliar when it is this many times as far out as nearly all validation series
OUTSIDE = 0.02  # the prior's density outside its range of variances, over that inside
EDGE = 1.1  # a variance within this factor of an end of the range is at that end
MOST_ROUNDS = 10  # of the search for spikes
ECHO = 0.4  # a spike disturbs its whole piece, so a round takes only those above this share of the largest
HEAVY, SPIKY = 4.3, 9  # kurtoses; Gaussian errors have 3
GROSS = 30  # standard deviations, which even heavy tails seldom reach
STRAYS = 0.02  # share of a channel's values that may lie where the model never goes


def _batches(y: Array) -> list[Array]:
    size = max(1, BATCH_VALUES // y[0].size)
    return np.split(y, range(size, len(y), size))


def mean_products(errors: Array, present: Array, p: int) -> tuple[Array, Array]:
    """Each pair's mean product (series, p, p) over the steps and fields that it shares, and their number."""
    rows = (x.reshape(len(x), -1, p).astype(float) for x in (errors, present))
    sums, counts = (x.swapaxes(1, 2) @ x for x in rows)
    return sums / np.maximum(counts, 1) + 1e-100 * np.eye(p), counts


def entry_kinds(p: int) -> tuple[Array, Array]:
    """The masks of the variances and of the covariances."""
    return np.eye(p, dtype=bool), ~np.eye(p, dtype=bool)


def _leftovers(x: Array, present: Array, guesses: Array, errors: Array) -> Array:
    """Correlations that are near 0 if the model fits, from arrays (series, piece, step, channel).

    An error is independent of the signal and of all other times. So its best guess has no mean, and shares nothing with
    the neighbouring values, with their curvature, with the next guess, or with its own value beyond its variance.
    """

    def total(a: Array, b: Array) -> Array:
        return np.einsum("sktc,sktc->sc", a, b).astype(float)

    def at(values: Array, shift: int) -> Array:
        return values[:, :, 2 + shift : values.shape[2] - 2 + shift]

    near = at(x, -1) + at(x, 1)
    surrounded = at(present, -2) & at(present, -1) & at(present, 1) & at(present, 2)
    bend = (near - at(x, -2) - at(x, 2)) * surrounded
    others, seen = (np.ones_like(near), near, bend, at(guesses, 1), at(x, 0)), at(present, 0)
    sums = np.array([total(at(guesses, 0), other) for other in others])
    sums[-1] -= total(at(errors, 0), at(errors, 0))
    sizes = np.array([total(other * seen, other) for other in others]) * total(at(guesses, 0), at(guesses, 0))
    return np.moveaxis(sums / np.sqrt(sizes + 1e-100), 0, -1)


def _spikes(errors: Array, least: Array | float) -> Array:
    """Mark the largest spikes among the errors (step, channel). Each is the largest error of all within two steps."""
    sizes = np.zeros(errors.shape)
    for own, size in zip(errors.T, sizes.T, strict=True):
        seen = ~np.isnan(own)
        if seen.sum() >= SHORTEST:
            size[seen] = np.abs(own[seen]) / (robust_deviation(own[seen]) or np.inf) / loudness(own[seen])
    sizes /= least
    nearby = scipy.ndimage.maximum_filter1d(sizes.max(axis=1), 5)[:, None]
    return (sizes == nearby) & (sizes > max(1, ECHO * sizes.max()))


class Reading(NamedTuple):
    """What the network makes of a batch of series, which come first."""

    S: Array  # (p, p), the mean products of the errors
    counts: Array  # (p, p), of those products
    spread: Array  # (p, p), the relative variance that it expects of one piece's S about the true errors'
    skew: Array  # (p), the log of the factor by which a variance's deviation is larger downward, and smaller upward
    pieces: Array  # (p), how many pieces of equal weight would average as well
    kurtosis: Array  # (p), of the errors
    summary: Array  # (unit), the last block's mean
    leftovers: Array  # (channel, test), as `_leftovers` gives them
    errors: Array  # (step, channel), with NaN in the gaps

    @property
    def gappy(self) -> Array:
        return np.ptp(self.counts, axis=(1, 2)) > 0


class Calibration(NamedTuple):
    """The error of an estimate is that of the true errors' own covariance, and that of the denoising.

    Of the second, a part averages out over the pieces of a long series, and a part stays.
    """

    # For the variances, and for the covariances:
    sampling: Array  # (without and with gaps), the variance of the family's fit over a sample covariance's
    spreads: Array  # (bin), logs of the spreads that the network states
    single: Array  # (bin), the factor that makes them true for one piece
    lasting: Array  # (bin), and for very many
    # Of the readings' summaries:
    centre: Array
    whitening: Array
    lengths: Array
    farthest: Array  # (length)
    leftovers: Array  # ([low, high], test), their usual range in long series

    def errors(self, reading: Reading) -> tuple[Array, Array]:
        """For each entry, the effective sample size of the true errors, and the variance that the denoising adds."""
        samples, added = np.empty((2, *reading.S.shape))
        pieces = scale(np.ones(reading.S.shape), np.sqrt(reading.pieces))
        for k, kind in enumerate(entry_kinds(reading.S.shape[1])):
            spread = reading.spread[:, kind]
            single = np.interp(np.log(spread), self.spreads[k], self.single[k])
            lasting = np.interp(np.log(spread), self.spreads[k], self.lasting[k])
            samples[:, kind] = reading.counts[:, kind] / self.sampling[k, reading.gappy.astype(int), None]
            added[:, kind] = spread * (lasting + (single - lasting) / pieces[:, kind])
        # Heavy tails make a variance less sure. Only a kurtosis beyond chance counts.
        kurtosis = reading.kurtosis - 2 * np.sqrt(24 / np.maximum(variances(reading.counts), 1))
        np.einsum("sii->si", samples)[:] /= np.maximum((kurtosis - 1) / 2, 1)
        return samples, added

    def novelty(self, reading: Reading) -> Array:
        """Each series' distance from the validation series, which is above 1 if it is unlike them."""
        times = np.mean(variances(reading.counts) / reading.pieces, axis=1)
        limit = MARGIN * np.interp(np.log(times + 1), np.log(self.lengths), self.farthest)
        return np.linalg.norm((reading.summary - self.centre) @ self.whitening.T, axis=1) / limit

    def misfit(self, reading: Reading) -> Array:
        """A score for each channel, which is above 1 if its estimated errors hold signal or depend on each other."""
        (low, high), (_, channels, tests) = self.leftovers, reading.leftovers.shape
        beyond = np.maximum(low - reading.leftovers, reading.leftovers - high).max(axis=2)
        fields = channels // reading.S.shape[1]
        counts = np.tile(variances(reading.counts), fields) / fields
        return beyond * np.sqrt(counts) / scipy.special.ndtri(1 - FALSE_ALARMS / (channels * tests))


class Denoiser(Network):
    """Estimates the error of every observation. R is the family's fit to the mean of their products."""

    def __init__(self, model: keras.Model, record: dict[str, Any]) -> None:
        super().__init__(model, record)
        self.window = record["piece"]
        self.offset, self.size = np.array(record["offset"]), np.array(record["size"], np.float32)
        self.correction = Correction.of_lists(*record["correction"]) if "correction" in record else None
        self.signature = [tf.TensorSpec(x.shape) for x in model.inputs]
        self._forward = tf.function(model, [self.signature], autograph=False)

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration(**{key: np.array(values) for key, values in self.record["calibration"].items()})

    def _standardised(self, y: Array) -> Array:
        x = np.clip((y - self.offset) / self.size, -LARGEST, LARGEST).astype(np.float32)
        return np.where(np.isnan(x), np.float32(0), x)

    def inputs(self, y: Array) -> tuple[Array, Array]:
        present = (~np.isnan(y)).astype(np.float32)
        return residuals(self._standardised(y), present), present

    def read(self, y: Array) -> Reading:
        """y (series, step, channel) has NaN in its gaps. It is read in pieces of equal length."""
        parts = [self._read(batch) for batch in _batches(y)]
        reading = Reading(*map(np.concatenate, zip(*parts, strict=True)))
        return self.correction.applied(reading) if self.correction else reading

    def _read(self, y: Array) -> Reading:
        (series, steps, channels), p = y.shape, self.family.p
        pieces = -(-steps // self.window)
        length = -(-steps // pieces)
        added = np.arange(1, pieces * length - steps + 1)  # these pieces end in a gap of one step
        y = np.insert(y, (length - 1) * added, np.nan, axis=1) if len(added) else y
        y = y.reshape(-1, length, channels)
        outputs = (self._forward(list(self.inputs(batch))) for batch in _batches(y))
        guesses, errors, spreads, summary = (
            np.concatenate(output).reshape(series, pieces, *output[0].shape[1:])
            for output in zip(*outputs, strict=True)
        )
        present = ~np.isnan(y).reshape(errors.shape)
        S, counts = mean_products(errors * self.size, present, p)

        # Each piece and field counts by its share of a channel's values.
        weights = present.sum(axis=2).reshape(series, pieces, -1, p) + 1e-9
        weights /= weights.sum(axis=(1, 2), keepdims=True)
        shares = weights[..., None] * np.exp(spreads.reshape(*weights.shape, 2) / 2)
        of_variance, of_correlation = np.moveaxis(shares.sum(axis=(1, 2)), -1, 0)
        spread = scale(1 - np.eye(p), of_correlation) + scale(correlations(S) ** 2, of_variance)
        effective_pieces = of_variance**2 / (shares[..., 0].sum(axis=2) ** 2).sum(axis=1)
        summary = np.einsum("sk,sku->su", weights.sum(axis=(2, 3)) / p, summary)
        squares = (errors * self.size).reshape(series, -1, p).astype(float) ** 2
        kurtosis = (squares**2).sum(axis=1) / np.maximum(variances(counts), 1) / variances(S) ** 2
        leftovers = _leftovers(self._standardised(y).reshape(errors.shape), present, guesses, errors)
        errors = np.where(present, errors * self.size, np.nan).reshape(series, -1, channels)
        errors = np.delete(errors, length * added - 1, axis=1)
        return Reading(
            S, counts, spread, np.zeros((series, p)), effective_pieces, kurtosis, summary, leftovers, errors
        )

    def _within_range(self, parameters: Array, reading: Reading) -> Array:
        """Near an end of the range, a variance more likely lies inside: the posterior mean of its log."""
        family, (samples, added) = self.family, self.calibration.errors(reading)
        channels = [entries[0][0] for entries in family.entries if entries[0][0] == entries[0][1]]
        narrower_side = variances(added) * np.exp(-2 * np.abs(reading.skew))
        deviations = np.sqrt(2 / np.maximum(variances(samples), 1) + narrower_side)[:, channels]
        is_variance, drawn = family.is_variance, parameters.copy()
        ranges = np.array(self.record["ranges"])[:, None, channels]
        ends = np.log(np.maximum(ranges / drawn[:, is_variance], 1e-300)) / deviations
        inside = np.diff(scipy.special.ndtr(ends), axis=0)[0]
        pull = -np.diff(np.exp(-(ends**2) / 2), axis=0)[0] / np.sqrt(2 * np.pi)
        drawn[:, is_variance] *= np.exp(deviations * pull / (inside + OUTSIDE / (1 - OUTSIDE)))
        return drawn

    def fitted(self, S: Array) -> tuple[Array, Array, Array]:
        """The family's fit. Where the training's signals leak it has a ridge, and the known bias is taken off."""
        if "ridge_bias" not in self.record:
            return self.family.fitted(S)
        return self.family.project(ridge_fit(self.family, S) / self.record["ridge_bias"])

    def estimate(self, y: Array) -> tuple[Array, Array, Array]:
        reading = self.read(y)
        parameters, _, repaired = self.fitted(reading.S)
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
            log_width = np.hypot(np.log(variances(exact) / D), variances(more) * np.exp(-sign * reading.skew))
            np.einsum("sii->si", limit)[:] = D * np.exp(sign * log_width)
            limits.append(limit * (self.family.is_correlated or np.eye(self.family.p)))
        return limits[0], limits[1]

    def _without_spikes(self, y: Array, least: Array | float) -> tuple[Array, Reading]:
        """Make gaps of the errors in y (step, channel) beyond `least` standard deviations, and read the rest.

        Where the rest has heavy tails, such errors belong to them, and only gross ones are left out.
        """
        calm, reading = y, self.read(y[None])
        for _ in range(MOST_ROUNDS):
            spikes = _spikes(reading.errors[0], least)
            if not spikes.any():
                break
            calm = np.where(spikes, np.nan, calm)
            reading = self.read(calm[None])
        hit = (np.isnan(calm) != np.isnan(y)).any(axis=0)
        heavy = hit & np.tile(reading.kurtosis[0] > HEAVY, self.fields) & (least < GROSS)
        return self._without_spikes(y, np.where(heavy, GROSS, least)) if heavy.any() else (calm, reading)

    def _checked_fit(self, reading: Reading, log: Log) -> tuple[Array, Array]:
        """The parameters and their R. The fit gets a ridge if this series' errors would mislead it."""
        family, is_leaky = self.family, "ridge_bias" in self.record
        parameters, R, _ = self.fitted(reading.S)
        if not is_leaky and misleads(family, reading.S[0], R[0], variances(reading.counts).mean()):
            is_leaky, (parameters, R, _) = True, family.project(ridge_fit(family, reading.S))
        if is_leaky:
            log.doubt(
                None,
                "What the network takes for errors holds some of the signal, or is not correlated as in its training. "
                "The fit allows for that, but cannot check R's small eigenvalues. Compare with --model.",
            )
        return parameters, R

    def examine(
        self, series: Series, log: Log, independent: bool = False, keep_spikes: bool = False
    ) -> Finding:
        self.check_channels(series, log)
        used, family = usable(on_time_steps(series, log, "the network"), log), self.family
        kept = series.channels.get_indexer(used.channels)
        assert used.steps is not None
        # Pieces that hold no value at all need not be read.
        steps = np.append(0, np.minimum(np.diff(used.steps), self.window).cumsum())
        y = np.full((steps[-1] + 1, self.channels), np.nan)
        y[:, kept] = replace(used, steps=steps).on_steps()
        y, reading = self._without_spikes(y, np.inf if keep_spikes else OUTLIER_DEVIATIONS)
        counts, used = used.counts, replace(used, values=y[steps][:, kept])
        spikes = counts - used.counts
        if spikes.any():
            left_out(log, f"{spikes.sum():,} spike{'s' * int(spikes.sum() > 1)} in {used.names(spikes > 0)}")
        parameters, fitted = self._checked_fit(reading, log)
        # A free matrix is repaired later, where that goes on record.
        raw = reading.S if len(family.groups) == family.p * (family.p + 1) // 2 else fitted
        errors = reading.errors[0, steps][:, kept].astype(float)
        errors /= np.sqrt(np.nanmean(errors**2, axis=0)) + 1e-300
        serial = serial_factor(np.nan_to_num(errors).T).mean() if self.knows_memory and not independent else 1
        low, high = self.interval(raw, reading, serial)
        drawn = family.matrix(self._within_range(parameters, reading))
        R = scale(raw, np.sqrt(variances(drawn) / variances(raw)))
        R[reading.counts < FEWEST_TIMES / 2] = np.nan
        self._warn(y, np.tile(variances(raw)[0], self.fields), reading, series, log, independent)
        if not self.record.get("imperfect"):
            log.notes.append(
                "The network takes the real system to follow the model closely, and cannot check that. If it does "
                "not, R is too large: compare with --model, or use `obscov train` without --perfect."
            )
        matrices = (scipy.linalg.block_diag(*[matrix[0]] * self.fields) for matrix in (R, low, high))
        R, low, high = (matrix[np.ix_(kept, kept)] for matrix in matrices)
        standardised = Errors(errors, np.sqrt(variances(R)), np.zeros(len(R)))
        return Finding(R, low, high, used=used, errors=standardised)

    def _warn(
        self, y: Array, D: Array, reading: Reading, series: Series, log: Log, independent: bool
    ) -> None:
        """Doubt all that the training did not cover. D are the channels' estimated variances."""
        counts, (least, most) = (~np.isnan(y)).sum(axis=0), self.ranges
        lowest, highest = np.array(self.record["signal_range"])
        reach = 5 * np.sqrt(np.minimum(D, most)) + 0.1 * (highest - lowest)
        strays = ((y < lowest - reach) | (y > highest + reach)).sum(axis=0) / np.maximum(counts, 1)
        misfit = (self.calibration.misfit(reading)[0] > 1) & (counts > 0)
        names = series.channels
        if strays.max() > STRAYS:
            c = strays.argmax()
            log.doubt(
                None,
                f"{UNFAMILIAR} {series.names(c)} runs from {np.nanmin(y[:, c]):.3g} to {np.nanmax(y[:, c]):.3g}, "
                f"but from {lowest[c]:.3g} to {highest[c]:.3g} in the model. Check the units and the channels' order.",
                believed=False,
            )
        elif self.calibration.novelty(reading)[0] > 1:
            log.doubt(
                None,
                f"{UNFAMILIAR} the series does not move as the model's do, or has far more gaps. Check the model, "
                "the stride that it was trained for, and the order of the channels.",
                believed=False,
            )
        else:
            advice = (
                ""
                if independent
                else " If the errors persist, give --correlated time, here and to `obscov train`."
            )
            log.doubt(
                names[misfit],
                f"{UNFAMILIAR} what it takes for the errors of {series.names(misfit)} is not random. Check the model "
                f"and the sensor's bias.{advice}",
            )
        spiky = np.tile(reading.kurtosis[0] > SPIKY, self.fields) & (counts > 0)
        cause = f"A few spikes or heavy tails decide the variance of {series.names(spiky)}"
        log.doubt(names[spiky], f"{cause}, so its interval may be too narrow. Compare with --model.")
        if len(y) < SHORTEST:
            log.doubt(None, f"{UNFAMILIAR} it is made for {SHORTEST} times or more, not for {len(y)}.")
        self.warn_of_range(((most < D * EDGE) | (least * EDGE > D)) & (counts > 0), series, log)
