"""The kinds of series that were out of view while the pretrained network's prior was designed.

Each function takes a random generator and a length, and gives the values. The errors have a deviation of 1 in the
population, rounding included. A function may give the times too, before the values. The kinds were fixed before any
method was run on them; one that is used to change the prior belongs in `kinds.py`.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage, special
from scipy import signal as filters


def electrocardiogram(rng: Generator, n: int) -> np.ndarray:
    """Beats of five waves at 250 readings a second, whose pace and baseline follow the breath."""
    t, pause, breath = np.arange(n) / 250, rng.uniform(0.6, 1), rng.uniform(3, 5)
    peak = rng.uniform(40, 120)
    waves = [
        (-0.17, 0.025, 0.12),
        (-0.03, 0.009, -0.12),
        (0, 0.011, 1),
        (0.03, 0.01, -0.25),
        (0.25, 0.05, 0.3),
    ]
    signal = 0.1 * peak * np.sin(2 * np.pi * t / breath)
    beat = -rng.uniform(0, pause)
    while beat < t[-1] + pause:
        for delay, width, height in waves:
            signal += peak * height * np.exp(-(((t - beat - delay) / width) ** 2) / 2)
        beat += pause * (1 + 0.06 * np.sin(2 * np.pi * beat / breath) + 0.02 * rng.normal())
    return signal + rng.normal(size=n)


def eclipsing_binary(rng: Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The light of two stars that hide each other, every five minutes or so on clear nights. Times are in days."""
    nights = rng.geometric(0.6, n // 20 + 1).cumsum()
    runs = [rng.uniform(4.5, 5.5, rng.integers(20, 100)).cumsum() / 1440 for _ in nights]
    t = np.concatenate([night + rng.uniform(0, 0.1) + run for night, run in zip(nights, runs, strict=True)])[
        :n
    ]
    phase = 2 * np.pi * (t / rng.uniform(0.4, 1.6) + rng.random())
    distance = np.hypot(np.sin(phase), 0.1 * np.cos(phase))
    apart = np.minimum(distance / rng.uniform(0.35, 0.6), 1)  # in diameters
    hidden = (np.arccos(apart) - apart * np.sqrt(1 - apart**2)) * 2 / np.pi
    light = 1 - hidden * np.where(np.cos(phase) > 0, 0.7, 0.3) - 0.03 * np.cos(2 * phase)
    signal = rng.uniform(80, 300) * light
    return t, signal + rng.normal(size=n)


def refrigerator(rng: Generator, n: int) -> np.ndarray:
    """The air's temperature under a thermostat with hysteresis. The coil lags, and the door is opened at times."""
    opened = ndimage.maximum_filter1d(rng.random(n + 200) < 0.004, 3)
    air, coil, running, values = 4.0, 4.0, False, []
    for leak in np.where(opened, 0.05, 0.004):
        running = air > (3 if running else 5)
        coil += 0.1 * ((-20 if running else air) - coil)
        air += leak * (21 - air) + 0.012 * (coil - air)
        values.append(air)
    signal = np.array(values[200:]) / rng.uniform(0.02, 0.08)
    return signal + rng.normal(size=n)


def oscillating_reaction(rng: Generator, n: int) -> np.ndarray:
    """A concentration in the Brusselator, whose sharp pulses soften and die as the reagent runs out."""
    step, x, y, values = rng.uniform(0.01, 0.03), 1.0, rng.uniform(1, 2), []
    for reagent in np.linspace(rng.uniform(2.8, 3.4), 1.7, 8 * n).tolist():
        converted = x * x * y - reagent * x
        x, y = x + step * (1 - x + converted), y - step * converted
        values.append(x)
    signal = rng.uniform(30, 150) * np.array(values[::8])
    return signal + rng.normal(size=n)


def data_line(rng: Generator, n: int) -> np.ndarray:
    """Random symbols of four levels in raised-cosine pulses, on an oscilloscope that is not locked to them."""
    clock = np.arange(n) / rng.uniform(5, 12) + rng.random()  # in symbols
    near = clock.astype(int)[:, None] + np.arange(-12, 13)
    lag = clock[:, None] - near
    pulses = np.sinc(lag) * (np.sinc(0.35 * lag + 0.5) + np.sinc(0.35 * lag - 0.5)) * np.pi / 4
    symbols = rng.choice([-3, -1, 1, 3], n)
    signal = rng.uniform(6, 20) * np.sum(symbols[near] * pulses, axis=1)
    return signal + rng.normal(size=n)


def magnetic_survey(rng: Generator, n: int) -> np.ndarray:
    """A walk over buried line dipoles, so many and so shallow that only the finest scales show the errors."""
    signal = np.zeros(n + 400)
    offsets = np.arange(-200, 200)
    for place in rng.integers(0, n, n // 3):
        depth = 1.5 * 10 ** rng.random()
        moment = 5 * depth**0.5 * complex(*rng.normal(size=2))
        field = moment * (depth / (offsets - rng.random() + 1j * depth)) ** 2
        signal[place : place + 400] += field.real * np.cos(np.pi * offsets / 400) ** 2
    signal = signal[200:-200]
    return signal + rng.normal(size=n)


def chromatogram(rng: Generator, n: int) -> np.ndarray:
    """Tailing peaks that widen with time, on a rising baseline. The detector smooths by Savitzky and Golay's rule."""
    t = np.arange(n + 8)
    raw = 40 * (t / n) ** 2
    for centre in rng.uniform(0.05 * n, n, n // 70):
        z = (t - centre) / (3 + 6 * centre / n)
        tail = rng.uniform(0.5, 2)
        raw += rng.lognormal(5.5, 1.3) * np.exp(special.log_ndtr(z - 1 / tail) - z / tail + 0.5 / tail**2)
    weights = filters.savgol_coeffs(9, 2)
    signal = np.convolve(raw, weights, "valid")
    return signal + np.convolve(rng.normal(size=n + 8), weights / np.linalg.norm(weights), "valid")


def trades(rng: Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Prices at the bid or the ask (Roll's model), about a GARCH walk of larger steps. Wild markets trade faster."""
    variance, variances, shocks = 1.0, np.empty(n), rng.normal(size=n)
    for k, shock in enumerate(shocks):
        variances[k] = variance
        variance = 0.03 + (0.87 + 0.1 * shock**2) * variance
    t = np.cumsum(0.05 + rng.exponential(1 / variances))
    signal = 2 * np.cumsum(np.sqrt(variances) * shocks)
    return t, signal + rng.choice([-1, 1], n)


def gamma_log(rng: Generator, n: int) -> np.ndarray:
    """Poisson counts of a probe in a borehole, through beds that grade from sand into shale."""
    thicknesses = 5 + rng.lognormal(3.3, 0.7, n // 5).astype(int)
    beds = [np.linspace(rng.uniform(2, 8), rng.uniform(8, 40), thickness) for thickness in thicknesses]
    seen = np.exp(-np.abs(np.arange(-15, 16)) / 2.5)
    rates = np.convolve(np.concatenate(beds)[: n + 30], seen / seen.sum(), "valid")
    return rng.poisson(rates) / np.sqrt(rates.mean())


def stressed_transistor(rng: Generator, n: int) -> np.ndarray:
    """A threshold that drifts and recovers with the logarithm of time. One trap adds random telegraph noise."""
    t, signal = np.arange(n), np.zeros(n)
    for k, switch in enumerate(range(-20, n, rng.integers(150, 400))):
        signal += (-0.7 if k % 2 else 1) * 6 * np.log1p(np.maximum(t - switch, 0) / 5)
    capture, release = 0.1, 0.25  # chances at each reading
    share = capture / (capture + release)
    filled = [rng.random() < share]
    for draw in rng.random(n - 1):
        filled.append(draw > release if filled[-1] else draw < capture)
    telegraph = (np.array(filled) - share) / np.sqrt(share * (1 - share))
    return signal + 0.8**0.5 * telegraph + 0.2**0.5 * rng.normal(size=n)


def tank_level(rng: Generator, n: int) -> np.ndarray:
    """A tank that fills to a float valve and drains by Torricelli's law, on a gauge that reports a median of five."""
    level, filling, values = rng.uniform(10, 30), True, []
    for _ in range(n + 4):
        filling = level < 38 if filling else level < 5 or rng.random() < 0.002
        level += min(0.2, 0.02 * (40 - level)) if filling else -0.025 * level**0.5
        values.append(level)
    median_variance = 0.2868  # of five standard normal values
    return ndimage.median_filter(values + rng.normal(size=n + 4) / median_variance**0.5, 5)[2:-2]


def wheel_speed(rng: Generator, n: int) -> np.ndarray:
    """An encoder's pulses in each interval, as a car follows the traffic. A pulse that one misses falls in the next."""
    wanted = np.repeat(rng.uniform(15, 90, n), rng.integers(40, 160, n))[:n]
    speed, push, speeds = wanted[0] + 10, 0.0, np.empty(n)
    for k, jolt in enumerate(rng.normal(0, 0.01, n)):
        push += 0.2 * (min(max(0.04 * (wanted[k] - speed), -1.2), 25 / speed) - push) + jolt
        speed += push
        speeds[k] = speed
    pulses = np.diff(np.floor(rng.random() + np.r_[0, speeds.cumsum()]))
    return pulses * 6**0.5  # two roundings have the variance 1/6


KINDS = {
    "an electrocardiogram": electrocardiogram,
    "an eclipsing binary on clear nights": eclipsing_binary,
    "a refrigerator under a thermostat": refrigerator,
    "an oscillating reaction that runs down": oscillating_reaction,
    "a data line on an oscilloscope": data_line,
    "a magnetic survey over shallow sources": magnetic_survey,
    "a smoothed chromatogram": chromatogram,
    "trades at the bid or the ask": trades,
    "gamma counts in a borehole": gamma_log,
    "a transistor with telegraph noise": stressed_transistor,
    "a tank's level behind a running median": tank_level,
    "a wheel's speed from counted pulses": wheel_speed,
}
