"""`obscov.estimate` with a model and no option, on plain records and on records that break each assumption.

`python benchmarks/tuning.py` prints the table in docs/your-model.md.
"""

import argparse
import re
import time
import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from many_channels import lorenz96
from structure import first_order, lorenz, white

import obscov
from obscov.arrays import Array

Rng = np.random.Generator
LEVEL = SimpleNamespace(initial_state=[0], H=[[1]], step=np.copy)
ROTATION = np.array([[0.9, 0.3], [-0.3, 0.9]])
SPIRAL = SimpleNamespace(initial_state=[0, 0], H=np.eye(2), step=lambda x: x @ ROTATION.T)
STRAIGHT = np.kron(np.eye(2), [[1, 1], [0, 1]])
ACCELERATION = 0.05 * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
TRACK = SimpleNamespace(initial_state=[0, 1, 0, 1], H=np.eye(4)[::2], step=lambda x: x @ STRAIGHT.T)
RADAR = SimpleNamespace(
    initial_state=[-4000, 0, 1000, -8],
    step=TRACK.step,
    observe=lambda x: np.column_stack([np.hypot(x[:, 0], x[:, 2]), np.arctan2(x[:, 2], x[:, 0])]),
)


def _infect(x: Array) -> Array:
    healthy, ill, _ = x.T
    new = 0.3 * healthy * ill / 5e5
    return np.column_stack([healthy - new, 0.8 * ill + new, new])


EPIDEMIC = SimpleNamespace(initial_state=[5e5, 300, 80], step=_infect, H=[[0, 0, 0.3], [0, 0.04, 0]])


class Record(NamedTuple):
    y: Array
    variances: Any  # the true ones
    model: Any
    stride: int = 1


def signal(model: Any, times: int, noise: Callable[[Array], Any], stride: int = 1, spin_up: int = 0) -> Array:
    """What the sensors see of a run that gets `noise(x)` added after each time."""
    x, states = np.array([model.initial_state], float), []
    for _ in range(spin_up + times):
        states.append(x[0])
        for _ in range(stride):
            x = model.step(x)
        x = x + noise(x)
    seen = np.array(states[spin_up:])
    return model.observe(seen) if hasattr(model, "observe") else seen @ np.transpose(model.H)


def noisy(rng: Rng, size: float) -> Callable[[Array], Array]:
    return lambda x: size * rng.standard_normal(x.shape)


def accelerated(rng: Rng) -> Callable[[Array], Array]:
    return lambda x: np.linalg.cholesky(ACCELERATION) @ rng.standard_normal(4)


SYSTEMS: dict[str, Callable[[Rng], Record]] = {
    "a random walk": lambda rng: Record(signal(LEVEL, 1000, noisy(rng, 0.1)), 1, LEVEL),
    "a damped oscillator": lambda rng: Record(signal(SPIRAL, 500, noisy(rng, 0.4)), 1, SPIRAL),
    "a track": lambda rng: Record(signal(TRACK, 500, accelerated(rng)), 25, TRACK),
    "Lorenz 63": lambda rng: Record(signal(lorenz(), 400, noisy(rng, 0.05), spin_up=100), 2, lorenz()),
    "Lorenz 96": lambda rng: Record(
        signal(lorenz96(80), 200, noisy(rng, 0.03), 5, 100), 0.5, lorenz96(80), 5
    ),
}


def with_errors(system: str, errors: Callable[[Rng, Any], Array]) -> Callable[[Rng], Record]:
    def draw(rng: Rng) -> Record:
        record = SYSTEMS[system](rng)
        return record._replace(y=record.y + np.sqrt(record.variances) * errors(rng, record.y.shape))

    return draw


def biased(rng: Rng, shape: tuple[int, int]) -> Array:
    return white(rng, shape) + rng.choice([-3, -1, 1, 3]) * (np.arange(shape[1]) % 8 == 0)


def spiky(rng: Rng, shape: tuple[int, int]) -> Array:
    return white(rng, shape) + (rng.random(shape) < 0.01) * rng.choice([-25, -12, 12, 25], shape)


def smooth_noise(size: int) -> Callable[[Rng], Record]:
    def draw(rng: Rng) -> Record:
        model, kernel = lorenz96(size), np.exp(-((np.fft.fftfreq(size, 1 / size) / 3) ** 2))
        spectrum = 0.3 * np.fft.rfft(kernel) / np.linalg.norm(kernel)
        y = signal(
            model, 200, lambda x: np.fft.irfft(np.fft.rfft(rng.standard_normal(size)) * spectrum), 5, 100
        )
        return Record(y + 0.3 * white(rng, y.shape), 0.09, model, 5)

    return draw


def crossing(rng: Rng) -> Record:
    y = signal(RADAR, 300, accelerated(rng)) + [10, 0.005] * white(rng, (300, 2))
    y[:, 1] = (y[:, 1] + np.pi) % (2 * np.pi) - np.pi
    return Record(y, np.array([10, 0.005]) ** 2, RADAR)


def counts(share: float) -> Callable[[Rng], Record]:
    def draw(rng: Rng) -> Record:
        mean = signal(EPIDEMIC, 150, lambda x: x * [0, share, 0] * rng.standard_normal())
        return Record(rng.poisson(mean).astype(float), mean.mean(axis=0), EPIDEMIC)

    return draw


def manoeuvres(rng: Rng) -> Record:
    pushes = iter(0.3 * first_order(0.95)(rng, (500, 2)))
    y = signal(TRACK, 500, lambda x: np.kron(next(pushes), [0.5, 1]))
    return Record(y + 5 * white(rng, y.shape), 25, TRACK)


KINDS = {
    **{f"plain errors, on {name}": with_errors(name, white) for name in SYSTEMS},
    **{f"an autocorrelation of 0.7, on {name}": with_errors(name, first_order(0.7)) for name in SYSTEMS},
    **{
        f"an autocorrelation of 0.9, on {name}": with_errors(name, first_order(0.9))
        for name in ("Lorenz 63",)
    },
    **{
        f"a bias, on {name}": with_errors(name, biased)
        for name in ("a damped oscillator", "Lorenz 63", "Lorenz 96")
    },
    **{f"spikes, on {name}": with_errors(name, spiky) for name in ("a track", "Lorenz 63")},
    **{f"smooth model noise, on Lorenz 96 with {n} variables": smooth_noise(n) for n in (24, 120)},
    "a bearing that crosses pi": crossing,
    "counts of an epidemic": counts(0),
    "counts of an epidemic whose rate varies by 2%": counts(0.02),
    "a track with manoeuvres that the model lacks": manoeuvres,
}
FEWER = 5  # series of Lorenz 96, each of which has many channels


def row(kind: str, seeds: range) -> list[str]:
    ratios, held, verdicts, start = [], [], [], time.process_time()
    for seed in seeds[: max(1, len(seeds) // FEWER)] if "96" in kind else seeds:
        y, true, model, stride = KINDS[kind](np.random.default_rng([seed, 29]))
        result = obscov.estimate(y, model=model, stride=stride)
        R, low, high = (np.diag(result[name]) / true for name in ("R", "R_low", "R_high"))
        ratios.append(R), held.append((low < 1) & (high > 1))
        verdicts.append(result["verdict"].values == "reliable" if "verdict" in result else np.nan)
    seconds, error = (time.process_time() - start) / len(ratios), np.sqrt(np.mean(np.log(ratios) ** 2))
    shares = [f"{np.mean(one):.0%}" for one in (held, verdicts)]
    return [kind, f"{np.median(ratios):.2f}", f"{error:.3f}", *shares, f"{seconds:.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="?", default="", help="a regular expression")
    parser.add_argument("--series", type=int, default=30, help="of each kind")
    parser.add_argument(
        "--first", type=int, default=1000, help="seed; the method was designed on those below 100"
    )
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| record | median variance over the truth | RMS of its log | coverage | reliable | CPU seconds |")
    print("|---|---:|---:|---:|---:|---:|")
    for kind in filter(re.compile(options.kinds).search, KINDS):
        print(
            "|", " | ".join(row(kind, range(options.first, options.first + options.series))), "|", flush=True
        )
