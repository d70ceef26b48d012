"""How far the denoiser errs on validation series, and what they look like to it."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import scipy

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.covariance.matrices import correlations, scale, variances
from obscov.networks.denoiser.reading import Reader, Reading, mean_products
from obscov.networks.denoiser.simulator import Simulator
from obscov.settings import LEVEL

Z = scipy.special.ndtri((1 + LEVEL) / 2)
SHORTEST, LONG = 30, 10  # the shortest series in times, and the long ones in pieces
VALUES, FEWEST, MOST = 2**22, 24, 320  # of the long series in all, and bounds on their number
BINS = 4  # of the spread that the network states
FALSE_ALARMS = 0.05  # at most, as the usual range is allowed on top
MARGIN = 1.3  # a series is unfamiliar when it is this many times as far out as nearly all validation series


def _differences(R: Array, other: Array) -> Array:
    """The differences of the variances' logs, and those of the covariances relative to R's deviations."""
    relative = scale(R - other, variances(R) ** -0.5)
    np.einsum("sii->si", relative)[:] = np.log(variances(R) / variances(other))
    return relative


def _kinds(p: int) -> tuple[Array, Array]:
    """The masks of the variances and of the covariances."""
    return np.eye(p, dtype=bool), ~np.eye(p, dtype=bool)


def _factor(ratios: Array) -> float:
    """The variance of a Gaussian whose interval holds as many of these ratios as its level says."""
    return float((np.quantile(np.abs(ratios), LEVEL) / Z) ** 2) if ratios.size else 1.0


def _gappy(counts: Array) -> Array:
    return np.ptp(counts, axis=(1, 2)) > 0


@dataclass(frozen=True)
class Trial:
    """Validation series of one length."""

    reading: Reading
    denoising: Array  # (series, p, p), the estimate less the floor's
    sampling: Array  # the floor's less the truth, over the standard error of a sample covariance
    usable: Array  # the entries with enough values

    @classmethod
    def of(
        cls, reader: Reader, family: Family, simulator: Simulator, rng: Any, shape: tuple[int, int, int]
    ) -> Self:
        batch = simulator.draw(rng, *shape, widen=False)
        reading, S = reader(batch.y), mean_products(batch.errors, ~np.isnan(batch.y), family.p)[0]
        estimate, floor = family.fitted(reading.S)[1], family.fitted(S)[1]
        sampling = _differences(floor, batch.R) * np.sqrt(reading.counts / (1 + correlations(batch.R) ** 2))
        return cls(reading, _differences(estimate, floor), sampling, reading.counts >= SHORTEST / 2)


@dataclass(frozen=True)
class Calibration:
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

    @classmethod
    def measured(cls, reader: Reader, family: Family, simulator: Simulator, rng: Any, share: float) -> Self:
        """Measure it on fresh series. `share` is a factor on the number of series."""
        piece = reader.piece
        count = int(np.clip(share * VALUES / (LONG * piece * len(reader.size)), FEWEST, MOST))
        shapes = [(3 * count, min(SHORTEST, piece), 1), (3 * count, piece, 1), (count, piece, LONG)]
        short, whole, long = trials = [Trial.of(reader, family, simulator, rng, shape) for shape in shapes]
        rows = []
        for kind in _kinds(family.p) if family.is_correlated else [_kinds(family.p)[0]] * 2:
            gappy = _gappy(whole.reading.counts)[:, None, None]
            squares = (whole.sampling[whole.usable & kind & (gappy == gaps)] ** 2 for gaps in (False, True))
            # A free matrix has 1, and a measurement near that is only noisier.
            gains = [some.mean() if some.size and some.mean() < 0.8 else 1.0 for some in squares]
            stated = np.log(long.reading.spread[long.usable & kind])
            centres = np.quantile(stated, (np.arange(BINS) + 0.5) / BINS)
            single, tenfold = (cls._factors(trial, kind, centres) for trial in (whole, long))
            lasting = np.maximum(tenfold - (single - tenfold) / (LONG - 1), tenfold / 4)
            rows.append((gains, centres, np.maximum(single, lasting), lasting))

        summaries = np.concatenate([whole.reading.summary, short.reading.summary])
        covariance = np.cov(summaries.T)
        # With few series, the directions in which they hardly vary are not known.
        covariance += np.diag(np.diag(covariance) * len(covariance) / len(summaries) + 1e-12)
        centre, whitening = summaries.mean(axis=0), np.linalg.inv(np.linalg.cholesky(covariance))
        distances = (np.linalg.norm((t.reading.summary - centre) @ whitening.T, axis=1) for t in trials[:2])
        farthest = np.array([np.quantile(some, 0.98) for some in distances])
        lengths = np.array([shape[1] for shape in shapes[:2]])
        sampling, centres, single, lasting = map(np.array, zip(*rows, strict=True))
        enough = np.tile(variances(long.reading.counts) > LONG * piece / 2, len(reader.size) // family.p)
        leftovers = np.quantile(long.reading.leftovers[enough], (0.03, 0.97), axis=0)
        return cls(sampling, centres, single, lasting, centre, whitening, lengths, farthest, leftovers)

    @staticmethod
    def _factors(trial: Trial, kind: Array, centres: Array) -> Array:
        """For each bin, the factor that makes the stated spreads true."""
        stated, actual = (x[trial.usable & kind] for x in (trial.reading.spread, trial.denoising))
        bins = np.digitize(np.log(stated), (centres[1:] + centres[:-1]) / 2)
        return np.array([_factor((actual / np.sqrt(stated))[bins == k]) for k in range(BINS)])

    def errors(self, reading: Reading) -> tuple[Array, Array]:
        """For each entry, the effective sample size of the true errors, and the variance that the denoising adds."""
        samples, added = np.empty((2, *reading.S.shape))
        pieces = scale(np.ones(reading.S.shape), np.sqrt(reading.pieces))
        for k, kind in enumerate(_kinds(reading.S.shape[1])):
            spread = reading.spread[:, kind]
            single, lasting = (
                np.interp(np.log(spread), self.spreads[k], f[k]) for f in (self.single, self.lasting)
            )
            samples[:, kind] = reading.counts[:, kind] / self.sampling[k, 1 * _gappy(reading.counts), None]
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

    def record(self) -> dict[str, Any]:
        return {key: value.tolist() for key, value in asdict(self).items()}
