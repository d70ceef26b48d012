"""Errors that change or persist: whether obscov notices them, and how well it estimates them on request.

`make bench-structure` prints the tables in docs/changing-errors.md. `--series` sets the number of series of
each kind; the two options meet a fifth as many with a model.
`noticing`, `varying`, `correlated` and `cost` choose among the tables.
"""

import resource
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from multiprocessing import get_context
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from measure import print_tables
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, lfilter

import obscov
from obscov.arrays import Array

Draw = Callable[[np.random.Generator, tuple[int, int]], Array]
LENGTHS, SEED = (200, 2000), 2026
FEWER = 5  # an option with a model takes seconds for each series


def white(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return rng.standard_normal(shape)


def filtered(b: Any, a: Any, nugget: float = 0) -> Draw:
    """Errors of variance 1."""
    gain = np.linalg.norm(lfilter(b, a, np.eye(1, 2000)[0])) / (1 - nugget) ** 0.5
    return lambda rng, shape: (
        lfilter(b, a, white(rng, (shape[0] + 500, shape[1])), axis=0)[500:] / gain
        + nugget**0.5 * white(rng, shape)
    )


def first_order(correlation: float, nugget: float = 0) -> Draw:
    return filtered([1], [1, -correlation], nugget)


def smooth(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Three waves of 60 to 600 steps."""
    waves = zip(*(rng.uniform(*ends, (3, shape[1])) for ends in ((2, 8), (60, 600), (0, 7))), strict=True)
    turns = 2 * np.pi * np.arange(shape[0])[:, None]
    return sum(size * np.sin(turns / period + phase) for size, period, phase in waves)


def wandering(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    return 0.3**0.5 * white(rng, shape).cumsum(axis=0)


def lorenz(dt: float = 0.01) -> SimpleNamespace:
    def step(x: Array) -> Array:
        a, b, c = x.T
        for _ in range(5):
            a, b, c = a + dt * 10 * (b - a), b + dt * (a * (28 - c) - b), c + dt * (a * b - 8 / 3 * c)
        return np.stack([a, b, c], axis=1)

    return SimpleNamespace(initial_state=[1, 1, 20], H=np.eye(3), step=step)


@cache
def _attractor() -> Array:
    states = [np.random.default_rng(SEED).normal([1, 1, 20], 1, (64, 3))]
    for _ in range(3 * max(LENGTHS)):
        states.append(lorenz().step(states[-1]))
    return np.stack(states[200:], axis=1)


def chaotic(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    run = rng.choice(_attractor())
    return run[rng.integers(len(run) - shape[0]) :][: shape[0]]


# The errors' deviation at each share t of the record. `at` is drawn for each series.
CHANGES: dict[str, Callable[[Array, float], Array]] = {
    "a variance that jumps from 0.5 to 3": lambda t, at: np.where(t > at, 3, 0.5) ** 0.5,
    "a variance that drifts from 0.5 to 3": lambda t, at: (0.5 + 2.5 * t) ** 0.5,
    "a burst over an eighth of the record": lambda t, at: np.where((t > at) & (t < at + 0.125), 3, 1),
    "two slow swings": lambda t, at: np.exp(0.45 * np.sin(2 * np.pi * (2 * t + at))),
    "a jump on a drift": lambda t, at: np.where(t > at, 2.5, 1) * np.exp(-0.8 * t),
}
MEMORIES = {
    **{f"AR(1) of {correlation}": first_order(correlation) for correlation in (0.3, 0.6, 0.8, 0.9)},
    "a moving average of 5": filtered(np.ones(5), [1]),
    "a second-order low-pass filter": filtered(*butter(2, 0.2)),
    "a Gaussian filter, which is not among those fitted": filtered(
        np.exp(-(np.arange(-9, 10) ** 2) / 8), [1]
    ),
    "AR(1) of 0.7 under 30% white noise": first_order(0.7, 0.3),
}
NOTICED = ("AR(1) of 0.3", "AR(1) of 0.6", "AR(1) of 0.9", "a second-order low-pass filter")
WARNINGS = {"change": "Give --varying", "memory": "--correlated time", "model": "The model does not fit"}


class Case(NamedTuple):
    signal: Draw = smooth
    errors: Draw = white
    change: Callable[[Array, float], Array] = lambda t, at: 1 + 0 * t
    model: Any = None
    channels: int = 1

    def with_model(self) -> "Case":
        return self._replace(signal=chaotic, model=self.model or lorenz(), channels=3)

    def run(self, times: int, number: int, **options: Any) -> tuple[xr.Dataset, Array, Array]:
        """The result, and the true errors with their deviations."""
        rng, shape = np.random.default_rng([SEED, number]), (times, self.channels)
        deviations = self.change(np.arange(times)[:, None] / times, rng.uniform(0.2, 0.8))
        y = self.signal(rng, shape) + (errors := deviations * self.errors(rng, shape))
        with warnings.catch_warnings(action="ignore"):
            return obscov.estimate(y, model=self.model, **options), errors, deviations

    def runs(self, times: int, series: int, **options: Any) -> Iterator[tuple[xr.Dataset, Array, Array]]:
        count = max(1, series // FEWER) if self.model and options else series
        return (self.run(times, number, **options) for number in range(count))


def held(result: xr.Dataset, variance: Any) -> float:
    return float(np.mean((np.diag(result["R_low"]) < variance) & (np.diag(result["R_high"]) > variance)))


def right_or_warned(case: Case, fault: str, times: int, series: int) -> float:
    """The share that drew the warning of this `fault`, or else whose intervals hold the variance at every time."""
    shares = []
    for result, _, deviations in case.runs(times, series):
        is_told = WARNINGS[fault] in result.notes + result.warnings
        shares.append(is_told or held(result, deviations**2) * (np.ptp(deviations) == 0))
    return float(np.mean(shares))


def false_alarms(case: Case, times: int, series: int) -> float:
    said = (run[0].notes + run[0].warnings for run in case.runs(times, series))
    return float(np.mean([any(words in text for words in WARNINGS.values()) for text in said]))


def noticing(series: int) -> Iterator[list[str]]:
    yield ["errors", *(f"{times:,} times, {how}" for how in ("no model", "a model") for times in LENGTHS)]
    faults = {name: (Case(change=CHANGES[name]), "change") for name in list(CHANGES)[:2]}
    faults |= {name: (Case(errors=draw), "memory") for name, draw in MEMORIES.items() if name in NOTICED}
    for name, (case, fault) in faults.items():
        yield [
            name,
            *(
                f"{right_or_warned(one, fault, n, series):.0%}"
                for one in (case, case.with_model())
                for n in LENGTHS
            ),
        ]
    fast = Case(model=lorenz(0.0105)).with_model()
    yield [
        "a model whose time step is 5% too long",
        "",
        "",
        *(f"{right_or_warned(fast, 'model', n, series):.0%}" for n in LENGTHS),
    ]
    heavy = Case(errors=lambda rng, shape: rng.standard_t(4, shape) / 2**0.5)
    walk = Case(wandering, model=SimpleNamespace(initial_state=0, step=np.copy, H=1))
    for name, cases in {
        "plain errors": (Case(), Case().with_model()),
        "with heavy tails": (heavy, heavy.with_model()),
        "with a random walk as the signal": (Case(wandering), walk),
        "with 100 channels": (Case(channels=100),),
    }.items():
        cells = [f"{false_alarms(case, times, series):.0%}" for case in cases for times in LENGTHS]
        yield [f"*False alarms:* {name}", *cells, *[""] * (4 - len(cells))]


def moving_windows(errors: Array) -> Array:
    """(window, time): deviations from the true errors."""
    widths = np.geomspace(5, 2 * len(errors), 24).astype(int)
    means = [
        [uniform_filter1d(x, width, mode="constant") for x in (errors**2, 1 + 0 * errors)] for width in widths
    ]
    return np.sqrt(np.divide(*np.swapaxes(means, 0, 1)))


def by_ruptures(errors: Array) -> Array:
    """Its PELT with the Gaussian cost and the Bayesian information criterion, on the true errors."""
    import ruptures

    with warnings.catch_warnings(action="ignore"):  # it announces a change of its own at every call
        ends = ruptures.Pelt("normal", min_size=10).fit(errors).predict(pen=3 * np.log(len(errors)))
    return np.concatenate(
        [np.full(len(part), np.mean(part**2) ** 0.5) for part in np.split(errors, ends[:-1])]
    )


def varying(series: int) -> Iterator[list[str]]:
    yield [
        "errors",
        "times",
        "RMS error of the log",
        "over the best moving window's",
        "over ruptures'",
        "band holds",
    ]
    cases = {name: Case(change=change) for name, change in CHANGES.items()}
    cases |= {f"{name}, with a model": cases[name].with_model() for name in list(CHANGES)[:2]}
    for (name, case), times in ((item, times) for item in cases.items() for times in LENGTHS):
        rows = []
        for result, errors, true in case.runs(times, series, varying="time"):
            found = (
                result["deviation"].values[:, :1].T,
                moving_windows(errors[:, 0]),
                by_ruptures(errors[:, 0])[None],
            )
            inside = (result["deviation_low"].values < true) & (result["deviation_high"].values > true)
            rows.append(
                [*(np.sqrt(np.mean(np.log(x / true.T) ** 2, axis=1)).min() for x in found), inside.mean()]
            )
        ours, window, rival, inside = np.mean(rows, axis=0)
        yield [
            name,
            f"{times:,}",
            f"{ours:.3f}",
            f"{ours / window:.2f}",
            f"{ours / rival:.2f}",
            f"{inside:.0%}",
        ]


def correlated(series: int) -> Iterator[list[str]]:
    yield ["errors", *(f"{what}, {how}" for how in ("no model", "a model") for what in ("bias", "coverage"))]
    for name, draw in {"independent": white, **MEMORIES}.items():
        cells = [name]
        for case in (Case(errors=draw), Case(errors=draw).with_model()):
            results = [run[0] for run in case.runs(max(LENGTHS), series, correlated="time")]
            bias = np.mean([np.diag(result["R"]) for result in results]) - 1
            cells += [f"{bias:+.1%}", f"{np.mean([held(result, 1) for result in results]):.0%}"]
        yield cells


def _long_record(option: str, times: int) -> tuple[float, float]:
    """The CPU seconds, and the whole process's peak of memory in GB."""
    rng, shape = np.random.default_rng(SEED), (times, 10)
    y = smooth(rng, shape) + first_order(0.6 * (option == "correlated"))(rng, shape)
    with warnings.catch_warnings(action="ignore"):
        obscov.estimate(y[:500], **{option: "time"})
        start = time.process_time()
        obscov.estimate(y, **{option: "time"})
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def cost(series: int) -> Iterator[list[str]]:
    yield ["what", "figure"]
    for option in ("varying", "correlated"):
        with get_context("spawn").Pool(1) as pool:
            (short, _), (seconds, peak) = pool.map(partial(_long_record, option), (10**5, 10**6))
        yield [
            f"`--{option} time` on a million times of 10 channels",
            f"{seconds:.0f} CPU-s and {peak:.2f} GB",
        ]
        yield ["The same over a tenth of the record", f"{seconds / short:.1f} times as long"]


if __name__ == "__main__":
    print_tables(__doc__, [noticing, varying, correlated, cost], "series", 200)
