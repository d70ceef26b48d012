"""The series that the network learns from: many kinds of signal, errors and faults, with their true deviation.

Signals, alone or added, are random fields from smooth to turbulent; jumps, pulses, corners and turns; and sines, peaks,
ramps, sawteeth and square waves that may wander or sweep. Errors that are not Gaussian are Student's, Laplace's, mixed,
skewed or uniform. Rounding counts as error, and spikes do not.

All sizes are in standard deviations of the errors, and all lengths in readings.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from obscov.arrays import Array
from obscov.covariance.memory import Kind, Memory
from obscov.networks.pretrained.features import LONGEST
from obscov.networks.pretrained.network import LAGS, LASTING, PERSISTENT, WHITE

TAPS = 160  # of an impulse response
KINDS: dict[Kind, float] = {  # the instruments' filters, and the largest scale of each that is PERSISTENT
    "first-order": 14,
    "moving average": 16,
    "second-order low-pass": 8,
    "fourth-order low-pass": 8,
}
UNDER_NOISE = 5  # the longest memory that is PERSISTENT if white errors lie on top


class Simulated(NamedTuple):
    """A batch of series that share their times."""

    times: Array
    y: Array  # (series, time)
    deviation: Array  # (series), of the errors in the population
    kind: Array  # (series): WHITE, PERSISTENT or LASTING
    correlation: Array  # (series, lag), at the `LAGS`
    largest: Array  # (series), the largest error that is no spike, over the deviation


class Prior:
    """Draws batches. A parameter is a column (series, 1), so that it broadcasts over the times."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.responses = np.array([self._response() for _ in range(1000)])
        self.responses /= np.linalg.norm(self.responses, axis=1, keepdims=True)
        self.correlations = fft.irfft(np.abs(fft.rfft(self.responses, 2 * TAPS)) ** 2)[:, :TAPS]

    def between(self, low: float | Array, high: float | Array, count: int = 1) -> Array:
        """Log-uniform draws."""
        return low * (high / low) ** self.rng.random((count, 1))

    def chance(self, share: float, count: int) -> Array:
        return self.rng.random((count, 1)) < share

    def some(self, share: float, count: int) -> Array:
        """The indices of about this share of the series."""
        return np.flatnonzero(self.chance(share, count))

    def _response(self) -> Array:
        """The impulse response of a filter that makes errors persist."""
        rng, lags = self.rng, np.arange(TAPS)
        case = rng.choice(9, p=[0.44, 0.11, 0.1, 0.07, 0.07, 0.08, 0.04, 0.04, 0.05])
        stretch = 3 if rng.random() < 0.15 else 1
        if case < len(KINDS):
            kind = list(KINDS)[case]
            scale = self.between((0.55, 1.6, 0.7, 0.7)[case] * stretch**2, KINDS[kind] * stretch).item()
            return Memory(kind, scale).response[:TAPS]
        scale = self.between(0.6, 5).item() * stretch
        return [
            np.exp(-(((lags - 4 * scale) / scale) ** 2) / 2),
            np.convolve(np.exp(-lags / scale), np.exp(-lags / scale / rng.uniform(0.2, 1)))[:TAPS],
            np.exp(-lags / (1 + scale / 2)) * np.cos(lags * rng.uniform(0.3, 1.6) - rng.uniform(0, 1)),
            (lags == 0) - (lags == 1) * min(rng.uniform(0.2, 1.3), 1),
            (1 + lags) ** -rng.uniform(0.3, 1.5) * np.exp(-lags / (2 * scale)) * rng.uniform(0.6, 1, TAPS),
        ][case - len(KINDS)]

    def _times(self, n: int) -> tuple[Array, int]:
        """The rows of a grid that are read, and that grid's rows for each usual step."""
        rng, case = self.rng, self.rng.random()
        pauses, fine = np.ones(n, int), 1
        if case < 0.17:  # single readings are lost
            pauses = rng.geometric(
                1 - rng.choice([self.between(0.003, 0.3).item(), rng.uniform(0.1, 0.5)]), n
            )
        elif case < 0.24 and n < 3000:  # a clock that jitters, or none
            spread = rng.choice([1, 1, 2, 4, 20])
            pauses, fine = np.ceil(rng.gamma(spread, 5.5 / spread, n)).astype(int), 6
        if rng.random() < 0.1:  # outages
            outages = rng.random(n) < self.between(1 / n, max(0.02, 2 / n)).item()
            pauses += outages * rng.geometric(min(1, self.between(1, 30).item() * (outages.sum() + 1) / n), n)
        return pauses.cumsum() - pauses[0], fine

    def _wander(self, lengths: Array, t: Array) -> Array:
        """Smooth random curves of variance 1 that change over these lengths."""
        speeds = self.rng.normal(size=(4, len(lengths), 1)) / lengths
        phases = speeds.astype(np.float32) * t.astype(np.float32) + self.rng.uniform(
            0, 7, speeds.shape
        ).astype("f")
        return np.sin(phases).sum(axis=0).astype(float) / 2**0.5

    def _window(self, count: int, t: Array) -> Array:
        """Masks of one stretch, or of several."""
        share, start = self.between(0.03, 0.6, count), self.rng.random((count, 1))
        several = np.where(self.chance(0.3, count), self.between(1, 2 + t[-1] / 100, count), 1)
        return (t / t[-1] * several + start) % 1 < share

    def _filtered(self, drive: Array, t: Array, order: Array, length: Array) -> Array:
        """The `drive` through so many first-order lags. A unit impulse gives a unit step, slope or bend.

        The drive is longer than the times, as the transform is periodic. Some filters ring, blur or have bumps.
        """
        count, size = drive.shape
        turn = 2 * np.pi * fft.rfftfreq(size)
        lag, speed = np.exp(-1j * turn), turn / t[1]
        pole = np.exp(-t[1] / np.minimum(length, np.where(order > 2, 300, 1e5)))
        logs = -order * np.log((1 - pole * lag) / t[1])
        ring, blur, bumps = (self.some(share, count) for share in (0.12, 0.15, 0.25))
        if len(ring):
            pitch = np.exp(1j * t[1] * self.between(0.02, 2, len(ring)))
            logs[ring] = -np.log((1 - pole[ring] * pitch * lag) * (1 - pole[ring] / pitch * lag) / t[1] ** 2)
        logs[blur] -= (speed * self.between(0.5, 12, len(blur))) ** self.rng.choice([1, 2], (len(blur), 1))
        logs[bumps] += self.between(0.08, 0.4, len(bumps)) * self._wander(
            np.ones((len(bumps), 1)), np.log(speed + 1e-9)
        )
        x = fft.irfft(fft.rfft(drive) * np.exp(logs) * (turn > 0) / t[1], size)[:, -len(t) :]
        return x - x[:, :1]

    def _field(self, count: int, t: Array) -> Array:
        """Random fields from smooth to turbulent. Some are sampled too coarsely, and some come in bursts."""
        rng, size = self.rng, fft.next_fast_len(len(t) * 5 // 4 + 16, real=True)
        order = rng.choice(
            [0.5, 0.7, 5 / 6, 1, 1.5, 2, 3, 5], (count, 1), p=[0.02, 0.03, 0.08, 0.37, 0.06, 0.22, 0.11, 0.11]
        )
        coarse = self.chance(0.13, count)
        length = np.where(coarse, self.between(2, 25, count), self.between(25, 5000, count))
        drive, grid = rng.standard_normal((count, size)), t[1] * np.arange(size)
        gusty, handled = self.some(0.2, count), self.some(0.1, count)
        drive[gusty] *= np.exp(
            rng.random((len(gusty), 1)) * self._wander(self.between(3, 200, len(gusty)), grid)
        )
        drive[handled] *= self._window(len(handled), grid)
        length[handled] = self.between(0.2, 50, len(handled))
        x = self._filtered(drive, t, order, length / np.maximum(order - 1, 1) ** 0.5)
        # A rough field is sized by its steps, as they compete with the errors; a smooth one by its swing.
        stride = round(1 / t[1])
        steps = (x[:, stride:] - x[:, :-stride]).std(axis=1, keepdims=True) + 1e-30
        hides = self.chance(0.05, count)
        hides[gusty] = self.chance(0.45, len(gusty))
        gain = np.where(hides, self.between(2, 100, count), self.between(0.03, 2, count)) / steps
        swing = np.minimum(self.between(0.3, 50_000, count), self.between(0.3, 5e6, count))
        gain = np.where(order > 1.6, swing / (x.std(axis=1, keepdims=True) + 1e-30), gain)
        # A steady field that forgets itself soon and hides the errors would be errors by their definition.
        steady = coarse & self.chance(0.95, count)
        steady[gusty] = False
        finest = (
            np.diff(x[:, ::stride], min(4, (len(t) - 1) // stride)).std(axis=1, keepdims=True) / 70**0.5
            + 1e-30
        )
        gain = np.where(steady, np.minimum(gain, self.between(0.02, 0.8, count) / finest), gain)
        gain[handled] = self.between(3, 500, len(handled)) / steps[handled]
        return x * gain

    def _events(self, count: int, t: Array) -> Array:
        """Jumps, pulses that decay or ring, corners, and turns."""
        rng, size = self.rng, fft.next_fast_len(len(t) * 5 // 4 + 16, real=True)
        apart = self.between(min(14, t[-1]), min(t[-1], 1500), count)
        order = rng.choice([1, 2, 3], (count, 1), p=[0.45, 0.38, 0.17])
        drive = np.zeros((count, size))
        rows, columns = np.nonzero(rng.random((count, size)) < t[1] / apart)
        signs = np.where(self.chance(0.35, count)[rows, 0], 1, rng.choice([-1, 1], len(rows)))
        drive[rows, columns] = signs * np.exp(rng.normal(size=len(rows)) * rng.uniform(0, 1.2, count)[rows])
        late = rng.random((count, 1)) * self.chance(0.6, count)  # an event falls between two readings
        drive += late * (np.roll(drive, 1, axis=1) - drive) * ((order > 1) | self.chance(0.3, count))
        length = np.where(self.chance(0.5, count), self.between(1.5, 150, count), np.inf)
        return self._filtered(drive, t, order, length) * self.between(2, 5000, count) / 20.0 ** (order - 1)

    def _cycle(self, count: int, t: Array) -> Array:
        """Waves of many forms, whose speed and size may wander or sweep."""
        rng, form = self.rng, self.rng.choice(5, count, p=[0.5, 0.2, 0.12, 0.08, 0.1])
        period = self.between(
            np.where(form, 14, np.where(rng.random(count) < 0.3, 2.2, 10))[:, None], 50 + t[-1], count
        )
        speed = np.full((count, len(t)), t[1]) / period
        loose, swept = self.some(0.3, count), self.some(0.15, count)
        slips = rng.standard_normal((len(loose), len(t))).cumsum(axis=1) / len(t) ** 0.5
        speed[loose] *= np.exp(self.between(0.003, 0.3, len(loose)) * slips)
        speed[swept] *= self.between(0.03, 0.8, len(swept)) ** np.abs(
            t / t[-1] - self.chance(0.5, len(swept))
        )
        phase = (speed.cumsum(axis=1) + rng.random((count, 1))) % 1
        x, duty = np.sin(2 * np.pi * phase), rng.uniform(0.1, 0.9, (count, 1))
        peaked, ramps, saws, squares = (form == k for k in range(1, 5))
        x[peaked] = np.exp(
            np.minimum(self.between(0.2, 30, count), (period / 12) ** 2)[peaked] * (x[peaked] - 1)
        )
        x[ramps] = np.minimum(phase[ramps] / duty[ramps], (1 - phase[ramps]) / (1 - duty[ramps]))
        x[saws], x[squares] = phase[saws], phase[squares] < duty[squares]
        beats = self.some(0.25, count)
        x[beats] *= 1 + self.between(0.05, 1, len(beats)) * np.sin(
            t / period[beats] / self.between(0.5, 20, len(beats))
        )
        return x * self.between(0.5, np.where(self.chance(0.6, count), 50_000, 300), count)

    def _signal(self, count: int, t: Array) -> Array:
        """The sum of a few parts, of which some are bent, cut off or switched."""
        total = np.zeros((count, len(t)))
        for part, share in (
            (self._field, 0.55),
            (self._field, 0.12),
            (self._events, 0.27),
            *[(self._cycle, 0.2)] * 2,
        ):
            rows = self.some(share, count)
            x = part(len(rows), t)
            size = x.std(axis=1, keepdims=True) + 1e-9
            z, form = (x - x.mean(axis=1, keepdims=True)) / size, self.rng.choice(30, len(rows))
            z[form == 0] = np.exp(np.minimum(z[form == 0], 4)) / 2
            z[form == 1] = np.maximum(z[form == 1], 0)
            z[form == 2] = np.tanh(2 * z[form == 2])
            z[form == 3] = (z[form == 3] + 1) * self._window(np.sum(form == 3), t)
            z[form == 4] = np.abs(z[form == 4])
            total[rows] += z * size
        return total

    def _white(self, count: int, n: int) -> tuple[Array, Array]:
        """Independent errors of variance 1, and a mask of the series whose tails are heavy."""
        rng, form = self.rng, self.rng.choice(6, count, p=[0.7, 0.16, 0.03, 0.04, 0.04, 0.03])
        errors, sizes = rng.standard_normal((count, n)), np.bincount(form, minlength=6)
        dof, shape = 2 + self.between(0.45, 7, sizes[1]), self.between(1, 10, sizes[4])
        share, wide = self.between(0.02, 0.2, sizes[3]), self.between(2, 4, sizes[3])
        errors[form == 1] *= np.sqrt((dof - 2) / rng.chisquare(dof, (sizes[1], n)))
        errors[form == 2] = rng.laplace(0, 0.5**0.5, (sizes[2], n))
        errors[form == 3] *= np.where(rng.random((sizes[3], n)) < share, wide, 1) / np.sqrt(
            1 + share * (wide**2 - 1)
        )
        errors[form == 4] = (rng.gamma(shape, 1, (sizes[4], n)) - shape) / shape**0.5
        errors[form == 5] = rng.uniform(-(3**0.5), 3**0.5, (sizes[5], n))
        return errors, (form > 0) & (form < 5)

    def _loudness(self, signal: Array, t: Array) -> Array:
        """Factors on the errors, whose squares have the mean 1. They drift, jump, or follow the signal's level."""
        count, factors = len(signal), np.ones(signal.shape)
        drifts, jumps, follows = (self.some(share, count) for share in (0.1, 0.06, 0.06))
        lengths = self.between(2, 3 + t[-1] / 2, len(drifts))
        factors[drifts] = np.exp(self.between(0.1, 0.9, len(drifts)) * self._wander(lengths, t))
        ratios = 1 + np.minimum(self.between(0.4, 5, len(jumps)), self.between(0.4, 5, len(jumps)))
        ratios *= np.where(self.chance(0.1, len(jumps)), self.between(1, 8, len(jumps)), 1)
        factors[jumps] *= ratios ** (
            self._window(len(jumps), t) * np.where(self.chance(0.8, len(jumps)), 1, -1)
        )
        level = signal[follows] - signal[follows].min(axis=1, keepdims=True)
        level = level / (level.max(axis=1, keepdims=True) + 1e-9) + self.between(0.02, 1, len(follows))
        factors[follows] *= level ** self.rng.choice([0.5, 1], (len(follows), 1))
        return factors / np.sqrt(np.mean(factors**2, axis=1, keepdims=True))

    def _spikes(self, heavy: Array, n: int) -> Array:
        """Faults of one size or of many, alone or in short runs. Beside heavy tails only large ones are told apart."""
        rng, count = self.rng, len(heavy)
        hit = rng.random((count, n)) < self.between(min(0.7 / n, 0.05), 0.08, count)
        hit[:, 1:] |= hit[:, :-1] & self.chance(0.15, count) & (rng.random((count, n - 1)) < 0.5)
        least = np.where(heavy[:, None], 30, 8)
        sizes = np.where(
            self.chance(0.15, count), self.between(100, 1e5, count), self.between(least, 150, count)
        )
        sizes = sizes * self.between(1, 12, count) ** rng.random((count, n))
        return hit * sizes * np.where(self.chance(0.35, count) | (rng.random((count, n)) < 0.5), 1, -1)

    def _convolved(self, x: Array, responses: Array) -> Array:
        """All but the first `TAPS` values of x (series, time), each series through its filter."""
        size = fft.next_fast_len(x.shape[1], real=True)
        return fft.irfft(fft.rfft(x, size) * fft.rfft(responses, size), size)[:, TAPS : x.shape[1]]

    def batch(self, count: int) -> Simulated:
        rng = self.rng
        low, high = [(8, 60), (60, 300), (300, 2500), (2500, LONGEST)][
            rng.choice(4, p=[0.1, 0.3, 0.55, 0.05])
        ]
        n = int(self.between(low, high).item())
        rows, fine = self._times(n)
        t = np.arange(rows[-1] + 1) / fine
        signal = self._signal(count, t)
        if fine > 1:  # errors then persist from reading to reading, however far apart
            signal, t, rows = signal[:, rows], t[rows], np.arange(n)
        white, heavy = self._white(count, TAPS + len(t))

        errors, kind, correlation = white[:, TAPS:], np.full(count, WHITE), np.zeros((count, len(LAGS)))
        own = self.some(0.5, count)
        picks = rng.integers(len(self.responses), size=len(own))
        nugget = np.maximum(rng.uniform(-0.04, 0.7, (len(own), 1)), self.between(1e-4, 0.03, len(own)))
        nugget *= self.chance(0.27, len(own))
        errors[own] = self._convolved(white[own], self.responses[picks]) * np.sqrt(1 - nugget)
        errors[own] += np.sqrt(nugget) * rng.standard_normal((len(own), len(t)))
        correlation[own] = (1 - nugget) * self.correlations[picks][:, LAGS]
        lengths = np.argmax(self.correlations[picks] < 1 / np.e, axis=1)
        kind[own] = np.where(
            lengths > np.where(nugget[:, 0] > 0.03, UNDER_NOISE, max(KINDS.values())), LASTING, PERSISTENT
        )
        both = (rng.random(len(own)) < 0.25) & (
            self.responses[picks].sum(axis=1) > 1
        )  # the signal is filtered too
        padded = np.pad(signal[own[both]], ((0, 0), (TAPS, 0)), "reflect", reflect_type="odd")
        signal[own[both]] = (
            self._convolved(padded, self.responses[picks[both]])
            / self.responses[picks[both]].sum(axis=1)[:, None]
        )

        signal, t = signal[:, rows], t[rows]
        errors = errors[:, rows] * self._loudness(signal, t)
        y, rounded, dry = signal + errors, self.some(0.25, count), self.some(0.02 * (n > 60), count)
        floor = np.quantile(
            y[dry], rng.uniform(0.2, 0.95), axis=1, keepdims=True
        )  # as of rain, or of sunshine
        y[dry], signal[dry] = np.maximum(y[dry], floor), np.maximum(signal[dry], floor)
        step = np.where(
            self.chance(0.2, len(rounded)),
            self.between(1.5, 20, len(rounded)),
            self.between(0.02, 1.5, len(rounded)),
        )
        step = np.minimum(step, np.ptp(y[rounded], axis=1, keepdims=True) / 1.5)
        offset = rng.random((len(rounded), 1))
        y[rounded] = step * (np.round(y[rounded] / step + offset) - offset)
        total = y - signal
        deviation = total.std(axis=1) / errors.std(axis=1)  # rounding counts as error
        correlation /= np.maximum(deviation, 1)[:, None] ** 2
        spiked, grid = self.some(0.14, count), np.full((count, 1), 1e-9)
        grid[rounded] = step
        y[spiked] += grid[spiked] * np.round(
            self._spikes(heavy[spiked], n) * deviation[spiked, None] / grid[spiked]
        )
        return Simulated(t, y, deviation, kind, correlation, np.abs(total).max(axis=1) / deviation)
