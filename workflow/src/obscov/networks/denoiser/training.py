"""How the denoiser learns from random weights: its series, its loss, its updates, and its calibration."""

from functools import reduce
from itertools import compress
from typing import Any

import numpy as np

from obscov.arrays import Array
from obscov.covariance.matrices import Z, correlations, scale, variances
from obscov.covariance.memory import LAGS, candidates, changing, persisting
from obscov.networks.backend import keras, tf
from obscov.networks.denoiser.correction import FEWEST_VALUES, Correction, deviance, learn, statistics
from obscov.networks.denoiser.layers import TINY, denoiser
from obscov.networks.denoiser.leaks import RIDGE, leaks, ridge_fit
from obscov.networks.denoiser.network import SHORTEST, Calibration, Denoiser, entry_kinds, mean_products
from obscov.networks.recipes import DENOISER, PIECE, Training
from obscov.networks.stored import check_of
from obscov.networks.training import Trainer, signals_of
from obscov.seeds import log_uniform
from obscov.settings import LEVEL
from obscov.twin import Twin

# Half of the series have their R multiplied by a factor from this range, even in its log. So the network leans little
# toward its prior, and can tell when a variance lies outside it.
WIDENING = (1 / 30, 10)
GAPPY = 0.35  # share of the series
VARYING, PERSISTENT = 0.5, 0.8  # likewise, if the training asks for them
LONGEST = 10  # steps, of a memory
LENGTHS = (0.15, 0.3, 0.6, 1, 1)  # of an update's series, in pieces
MOST_VALUES = 20_000  # in an update, for each series of `batch_size`
WARM_UP, FALL = 60, 0.7  # the rate rises for so many updates, and falls to 0 over this share of all
MUON = dict(momentum=0.9, ns_steps=3, adam_beta_2=0.99, weight_decay=None, adam_weight_decay=None)
COVARIANCE_WEIGHTS = (0.02, 0.1)  # of the covariance's loss, at the start and at the end
TRACE = 2  # the weight of the whitened covariance's trace in the loss
MEMORY_LAGS = (1, 2, 4)
LONG = 10  # pieces, in the calibration's long series
VALUES, FEWEST, MOST = 2**22, 24, 320  # of those series in all, and bounds on their number
USUAL_UPDATES = 1000  # a shorter training is also calibrated on fewer series
BINS = 4  # of the spread that the network states
BATCH, BIAS_SERIES = 32, 64  # series of one length for the correction; and all that show the ridge's bias
# The correction learns from so many times for each update, over the root of the channels, and at most from the second.
CORRECTION_TIMES, MOST_CORRECTION_TIMES = 2800, 2**25


def gaps(rng: np.random.Generator, steps: int, channels: int) -> Array:
    """Where values are missing (step, channel): singly, at whole times, in stretches, or as a sensor is slower."""
    time, kinds = np.arange(steps)[:, None], rng.random(5) < (0.7, 0.25, 0.25, 0.25, 0.15)
    some = rng.random((3, channels)) < rng.uniform(0, 0.6)
    start, length = rng.uniform(-0.5, 1, channels) * steps, steps * rng.uniform(0.05, 1.3, channels) ** 2
    patterns = (
        rng.random((steps, channels), np.float32) < rng.uniform(0, 0.4),
        rng.random((steps, 1)) < rng.uniform(0, 0.4),
        some[0] & (time >= start) & (time < start + length),
        some[1] & (rng.random((steps, channels), np.float32) < rng.uniform(0, 0.9, channels)),
        some[2] & ((time + rng.integers(12)) % rng.integers(2, 5) > 0),
    )
    return reduce(np.logical_or, compress(patterns, kinds), np.zeros((steps, channels), bool))


class Simulator:
    """Fresh series: pieces of simulated signals that are `steps` long, with new errors and gaps."""

    def __init__(self, twin: Twin, steps: int, training: Training, prior: Array) -> None:
        self._training, self.signals, self.R = training, signals_of(twin, steps), twin.family.matrix(prior)
        self._factors = np.linalg.cholesky(self.R).swapaxes(1, 2).astype(np.float32, order="C")
        # Where the signal leaks, a loss that insists on R's smallest directions spoils the variances to no avail.
        self.leaks = leaks(twin.family, self.signals[:4], self.R[:32])
        ridge = RIDGE if self.leaks else 1e-3
        softened = np.linalg.cholesky(correlations(self.R) + ridge * np.eye(twin.family.p))
        # The loss multiplies by the inverse factor many times.
        self._whitening = (np.linalg.inv(softened) / np.sqrt(variances(self.R))[:, None]).astype(np.float32)

    def _disturbed(self, rng: np.random.Generator, white: Array) -> Array:
        """Let one series' white errors (time, channel) persist or change in size, if the training asks for that."""
        if self._training.correlated and rng.random() < PERSISTENT:
            behind = rng.standard_normal((len(white) + LAGS, white.shape[1]), np.float32)
            memories, _, prior = candidates(0.1, (0.05, 0.2, 0.5))
            chances = prior * [memory.length <= LONGEST for memory in memories]
            chosen = rng.choice(len(memories), p=chances / chances.sum())
            white = persisting(memories[chosen], behind, white)
        if self._training.varying and rng.random() < VARYING:
            white = white * changing(rng, len(white))[:, None]
        return white

    def draw(
        self, rng: np.random.Generator, series: int, steps: int, pieces: int = 1, widen: bool = True
    ) -> tuple[Array, Array, Array, Array]:
        """The observations (series, step, channel), their errors, each series' R, and the matrix that whitens it.

        A series is so many pieces of `steps`, each from its own place in one run. In gaps it has NaN, and its
        errors have 0.
        """
        (truths, length, channels), p, times = self.signals.shape, self.R.shape[1], pieces * steps
        chosen, factors = rng.integers(len(self.R), size=series), np.ones((series, 1, 1), np.float32)
        if widen:
            wide = np.sqrt(log_uniform(rng, WIDENING, factors.shape))
            np.copyto(factors, wide, where=rng.random(factors.shape) < 0.5)
        white = rng.standard_normal((series, times * channels // p, p), np.float32)
        for one in white.reshape(series, times, channels):
            one[:] = self._disturbed(rng, one)
        errors = (white @ (factors * self._factors[chosen])).reshape(series, times, channels)
        starts = rng.integers(length - steps + 1, size=(series, pieces, 1))
        if length > 2 * steps:  # a real series often starts where the model does
            starts[rng.random(series) < 0.1, 0] = 0
        signal = self.signals[rng.integers(truths, size=(series, 1, 1)), starts + np.arange(steps)]
        y = signal.reshape(errors.shape) + errors
        for k in np.flatnonzero(rng.random(series) < GAPPY):
            missing = gaps(rng, times, channels)
            y[k, missing], errors[k, missing] = np.nan, 0
        return y, errors, factors**2 * self.R[chosen], self._whitening[chosen] / factors


def _log_size(x: Any) -> Any:
    """The mean log of each series' mean square. Every series counts alike, however well it is denoised."""
    return tf.reduce_mean(tf.math.log(tf.reduce_mean(x * x, axis=(1, 2)) + TINY))


def _correlations(S: Any) -> Any:
    inverse = tf.math.rsqrt(tf.linalg.diag_part(S) + TINY)
    return S * inverse[:, None] * inverse[:, :, None]


def _autocorrelations(x: Any) -> Any:
    products = [tf.reduce_sum(x[:, lag:] * x[:, :-lag], axis=1) for lag in MEMORY_LAGS]
    return tf.stack(products, axis=1) / (tf.reduce_sum(x * x, axis=1)[:, None] + TINY)


def losses(errors: Any, whole: Any, spreads: Any, true: Any, present: Any, whitening: Any) -> tuple[Any, Any]:
    """The loss of the errors at each step, and that of their covariance against the true errors' own.

    Without a `whitening` (series, p, p), the errors are independent and only their variances count.
    """
    counts, sums = tf.reduce_sum(present, axis=1), tf.reduce_sum(true * true, axis=1) + TINY
    enough = tf.cast(counts > 3, "float32")
    of_steps = _log_size((errors - true) * (enough * tf.math.rsqrt(sums))[:, None])
    ratio = tf.math.log((tf.reduce_sum(whole * whole, axis=1) + TINY) / sums)
    of_covariance = tf.reduce_mean(enough * deviance(ratio, spreads[..., 0]))
    if whitening is None:
        return of_steps, of_covariance
    p = whitening.shape[-1]

    def fields(x: Any) -> Any:
        return tf.reshape(x, (tf.shape(x)[0], -1, p))

    pairs, *sums = (tf.matmul(x, x, transpose_a=True) for x in map(fields, (present, whole, true)))
    estimated, wanted = (total / (pairs + 1e-3) for total in sums)
    spread = tf.reduce_mean(fields(spreads[..., 1]), axis=1)
    difference = _correlations(estimated) - _correlations(wanted)
    deviances = deviance(difference, (spread[:, None] + spread[..., None]) / 2)
    of_covariance += tf.reduce_mean(deviances * (1 - tf.eye(p)) * tf.cast(pairs > 3, "float32")) * p / (p - 1)
    # Whitened, a small error along a direction in which R is small counts as much as a filter would feel it.
    white = tf.matmul(whitening @ (estimated - wanted), whitening, transpose_b=True)
    # A family's fit pools the entries, and so feels a bias that is lost among their scatter. The trace shows it.
    scatter = tf.stop_gradient(tf.reduce_mean(white * white, axis=(1, 2))) * p + TINY
    bias = tf.reduce_mean(tf.math.log1p(tf.linalg.trace(white) ** 2 / scatter / 4))
    of_covariance += _log_size(white) + TRACE * bias
    of_white_steps = _log_size(tf.matmul(fields(errors - true), whitening, transpose_b=True))
    return (of_steps + of_white_steps) / 2, of_covariance


def _differences(R: Array, other: Array) -> Array:
    """The differences of the variances' logs, and those of the covariances relative to R's deviations."""
    relative = scale(R - other, variances(R) ** -0.5)
    np.einsum("sii->si", relative)[:] = np.log(variances(R) / variances(other))
    return relative


def _factors(stated: Array, actual: Array, centres: Array) -> Array:
    """For each bin of the stated variances' logs, the factor on them with which the intervals hold their level."""
    bins = np.digitize(np.log(stated), (centres[1:] + centres[:-1]) / 2)
    ratios = [np.abs(actual / np.sqrt(stated))[bins == k] for k in range(BINS)]
    return np.array([(np.quantile(some, LEVEL) / Z) ** 2 if some.size else 1.0 for some in ratios])


def corrected(network: Denoiser, simulator: Simulator, rng: np.random.Generator, updates: int) -> Correction:
    """Train the correction on series of all lengths up to a run's. Half of them are longer than a piece."""
    longest, p, batches = min(simulator.signals.shape[1], LONG * PIECE), network.channels, []
    times = min(CORRECTION_TIMES * updates, MOST_CORRECTION_TIMES) / p**0.5
    for k in range(int(times / (BATCH * longest * 0.44)) + 2):
        length = rng.uniform(PIECE, longest) if k % 2 else log_uniform(rng, (SHORTEST, longest), (1,)).item()
        y, errors, _, _ = simulator.draw(rng, BATCH, round(length))
        reading, true = network.read(y), mean_products(errors, ~np.isnan(y), p)[0]
        changes = np.log(variances(true) / variances(reading.S))
        changes[variances(reading.counts) < FEWEST_VALUES] = np.nan
        batches.append((*statistics(reading), changes))
    own, common, changes = map(np.concatenate, zip(*batches, strict=True))
    return learn(own, common, changes, rng)


def ridge_bias(network: Denoiser, twin: Twin) -> Array:
    """The factor by which the ridge's fit to the estimated errors is off, for each parameter."""
    family, series = network.family, range(min(len(twin), BIAS_SERIES))
    y, errors = twin.observations(series, network.window), twin.noise(series, network.window)
    true = mean_products(errors, np.ones_like(errors), family.p)[0]
    logs = np.log(ridge_fit(family, network.read(y).S) / ridge_fit(family, true))
    return np.exp(np.where(family.is_variance, *family.pooled(logs).mean(axis=0)))


def calibrate(network: Denoiser, simulator: Simulator, rng: np.random.Generator, share: float) -> Calibration:
    """Measure the network's errors on short series, whole pieces and long series. `share` scales their number."""
    family, piece = network.family, network.window
    count = int(np.clip(share * VALUES / (LONG * piece * network.channels), FEWEST, MOST))

    def trial(series: int, steps: int, pieces: int) -> tuple[Any, Array, Array]:
        """The reading, its estimate less the floor, and the floor less the truth in standard errors."""
        y, errors, R, _ = simulator.draw(rng, series, steps, pieces, widen=False)
        reading, floor = network.read(y), family.fitted(mean_products(errors, ~np.isnan(y), family.p)[0])[1]
        sampling = _differences(floor, R) * np.sqrt(reading.counts / (1 + correlations(R) ** 2))
        misses = _differences(network.fitted(reading.S)[1], floor)
        np.einsum("sii->si", misses)[:] *= np.exp(-np.sign(variances(misses)) * reading.skew)
        return reading, misses, sampling

    lengths = np.array([min(SHORTEST, piece), piece])
    short, _, _ = trial(3 * count, lengths[0], 1)
    whole, whole_errors, floor_errors = trial(3 * count, piece, 1)
    long, long_errors, _ = trial(count, piece, LONG)
    rows = []
    for kind in entry_kinds(family.p) if family.is_correlated else [entry_kinds(family.p)[0]] * 2:
        in_whole, in_long = (kind & (reading.counts >= SHORTEST / 2) for reading in (whole, long))
        gappy = whole.gappy[:, None, None]
        squares = floor_errors[in_whole & ~gappy] ** 2, floor_errors[in_whole & gappy] ** 2
        # A free matrix has 1, and a measurement near that is only noisier.
        gains = [some.mean() if some.size and some.mean() < 0.8 else 1.0 for some in squares]
        centres = np.quantile(np.log(long.spread[in_long]), (np.arange(BINS) + 0.5) / BINS)
        single = _factors(whole.spread[in_whole], whole_errors[in_whole], centres)
        tenfold = _factors(long.spread[in_long], long_errors[in_long], centres)
        lasting = np.maximum(tenfold - (single - tenfold) / (LONG - 1), tenfold / 4)
        rows.append((gains, centres, np.maximum(single, lasting), lasting))

    summaries = np.concatenate([whole.summary, short.summary])
    covariance = np.cov(summaries.T)
    # With few series, the directions in which they hardly vary are not known.
    covariance += np.diag(np.diag(covariance) * len(covariance) / len(summaries) + 1e-12)
    centre, whitening = summaries.mean(axis=0), np.linalg.inv(np.linalg.cholesky(covariance))
    distances = [np.linalg.norm((one.summary - centre) @ whitening.T, axis=1) for one in (short, whole)]
    farthest = np.quantile(distances, 0.98, axis=1)
    enough = np.tile(variances(long.counts) > LONG * piece / 2, network.fields)
    leftovers = np.quantile(long.leftovers[enough], (0.03, 0.97), axis=0)
    sampling, spreads, single, lasting = map(np.array, zip(*rows, strict=True))
    return Calibration(sampling, spreads, single, lasting, centre, whitening, lengths, farthest, leftovers)


class DenoiserTrainer(Trainer):
    """One recipe serves every system. The window is the length of the simulated signals, which are read in pieces."""

    network: Denoiser
    keeps_last = True  # near the floor, the validation loss tells the epochs apart by chance alone

    def build(self, record: dict[str, Any]) -> None:
        self.simulator = Simulator(self.train, self.window, self.training, self.prior)
        signals, channels, p = self.simulator.signals, self.train.channels, self.family.p
        if self.simulator.leaks:
            record["ridge_bias"] = 1
        usual_variances = np.resize(np.median(variances(self.simulator.R), axis=0), channels)
        record |= {
            "architecture": DENOISER,
            "ranges": self.family.ranges.tolist(),
            "piece": min(self.window, PIECE),
            "offset": signals.mean(axis=(0, 1), dtype=float).tolist(),
            "size": np.sqrt(signals.var(axis=(0, 1), dtype=float) + usual_variances).tolist(),
            "signal_range": [signals.min(axis=(0, 1)).tolist(), signals.max(axis=(0, 1)).tolist()],
        }
        units = round(self.training.units * np.clip(channels / 5, 1, 4) ** 0.5)  # more for many channels
        self.network = Denoiser(denoiser(channels, units, self.weight_seed), record)
        # Muon reaches in half the updates what Adam does. It leaves narrow matrices and vectors to Adam.
        self.optimiser = keras.optimizers.Muon(
            0.0, global_clipnorm=1, exclude_layers=["small_", "labels"], **MUON
        )
        self.optimiser.build(self.network.model.trainable_weights)
        self.variables = [*self.network.model.trainable_weights, *self.optimiser.variables]
        views, present = self.network.signature
        signature = [views, present, present, tf.TensorSpec((None, p, p)), tf.TensorSpec(())]
        self.descend = tf.function(self._descend, signature, autograph=False)

    def _descend(self, views: Any, present: Any, errors: Any, whitening: Any, covariance_weight: Any) -> Any:
        """One update for series of any length, which returns the loss of the errors at each step."""
        model, size = self.network.model, self.network.size
        # The loss is in units that the fields share, so that no unit of the user's over- or underflows.
        unit = size.reshape(-1, self.family.p).mean(axis=0)
        units = np.resize(unit, len(size))
        whitening = whitening * unit if self.family.is_correlated else None
        with tf.GradientTape() as tape:
            guess, whole, spreads, _ = model([views, present])
            guess, whole, true = guess * (size / units), whole * (size / units), errors / units
            of_steps, of_covariance = losses(guess, whole, spreads, true, present, whitening)
            if self.training.correlated:
                of_covariance += _log_size(_autocorrelations(whole) - _autocorrelations(true))
            loss = of_steps + covariance_weight * of_covariance
        gradients = tape.gradient(loss, model.trainable_weights, unconnected_gradients="zero")
        self.optimiser.apply(gradients, model.trainable_weights)
        return of_steps

    def update(self, number: int) -> Any:
        rng, piece, done = self.stream("lesson", number), self.network.window, number / self.epoch_ends[-1]
        steps = max(round(rng.choice(LENGTHS) * piece), min(piece, 24))
        times = self.training.batch_size * min(PIECE, MOST_VALUES // self.train.channels)
        y, errors, _, whitening = self.simulator.draw(rng, max(2, round(times / steps)), steps)
        warmth, fall = min(1, (number + 1) / WARM_UP), min(1, (1 - done) / FALL)
        self.optimiser.learning_rate = self.training.learning_rate * warmth * fall
        covariance_weight = np.float32(np.interp(done, (0, 1), COVARIANCE_WEIGHTS))
        return self.descend(*self.network.inputs(y), errors, whitening, covariance_weight)

    def predict(self, y: Array) -> Array:
        """The plain fit, as the network has no calibration yet."""
        return self.network.fitted(self.network.read(y).S)[0]

    def finish(self, tuning: range) -> None:
        validation, network, record = self.validation, self.network, self.network.record
        if self.simulator.leaks:
            record["ridge_bias"] = ridge_bias(network, validation).tolist()
        if self.correction is not None:
            simulator = Simulator(self.correction, self.window, self.training, self.prior)
            network.correction = corrected(network, simulator, self.stream("correction"), self.epoch_ends[-1])
        simulator = Simulator(validation, self.window, self.training, self.prior_of(validation))
        share = min(self.epoch_ends[-1] / USUAL_UPDATES, 1)
        calibration = calibrate(network, simulator, validation.seeds.stream("calibration"), share)
        if network.correction:
            network.correction = network.correction.hedged()
            record["correction"] = network.correction.lists()
        record["calibration"] = {key: values.tolist() for key, values in calibration._asdict().items()}
        record["check"] = check_of(self.family, self.predicted(tuning), validation.true_parameters(tuning))
