"""The denoiser as `obscov train` makes it: its errors beside BayesFlow's, its intervals, its warnings and its speed.

`make bench-denoiser` runs it, and writes results/bench_denoiser.csv. Arguments choose among its parts: lorenz96,
lorenz63, sparse and rivals.
"""

import resource
import runpy
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
from measure import make_twin, race

import obscov
from obscov.arrays import Array
from obscov.covariance.family import Diagonal, Family
from obscov.errors import Log
from obscov.networks.backend import keras
from obscov.networks.denoiser.network import mean_products
from obscov.networks.recipes import Training
from obscov.networks.stored import Network, load
from obscov.networks.training import train_network
from obscov.series import Series
from obscov.twin import draw_noise

ROOT = Path(__file__).parents[1]
LORENZ96, LORENZ63 = (ROOT / "examples" / f"lorenz{n}.py" for n in (96, 63))
SERIES, MODELLED = 500, 2
R63 = np.array([[2, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 0.5]])
# Their standard deviation, and whether they come late.
KICKS = ((0, False), (0.5, False), (1, False), (1, True))
# BayesFlow's own size, and a smaller one that makes more updates. Validation series choose.
RIVALS = ((128, 1e-3), (32, 5e-3))
Row = tuple[str, str, float]  # the case, what is measured, and its value
Result = tuple[Array, Array, Array, bool]  # R, its limits, and whether it drew a warning


def signals(
    path: Path, stride: int, series: int, times: int, seed: int, noise: float = 0, late: bool = False
) -> Array:
    """Error-free observations of a model's attractor. The state gets `noise` after each, or `late` before it."""
    model, rng, seen = runpy.run_path(str(path)), np.random.default_rng(seed), []
    x = model["initial_state"] + rng.standard_normal((series, len(model["initial_state"])))
    for number in range(-1000, times * stride):
        if number >= 0 and number % stride == 0:
            kicked = x + noise * rng.standard_normal(x.shape)
            seen.append((kicked if late else x) @ model["H"].T)
            x = kicked
        x = model["step"](x)
    return np.stack(seen, axis=1).astype(np.float32)


@dataclass(frozen=True)
class Task:
    family: Family
    signals: Array  # (series, time, channel)

    def draw(self, rng: np.random.Generator, count: int, gaps: float = 0) -> tuple[Array, Array, Array]:
        """The observations, their errors, and the parameters of R."""
        parameters = np.array([self.family.draw(rng) for _ in range(count)])
        errors = draw_noise(self.family.matrix(parameters), [rng] * count, *self.signals.shape[1:])
        y = self.signals[rng.integers(len(self.signals), size=count)] + errors
        missing = rng.random(errors.shape) < gaps
        return np.where(missing, np.nan, y), np.where(missing, 0, errors), parameters

    def over_floor(self, estimate: Callable[[Array], Array], seed: int, gaps: float = 0) -> float:
        """The largest ratio of a group of parameters' RMSE to the floor's."""
        y, errors, true = self.draw(np.random.default_rng(seed), 4 * SERIES, gaps)
        floor = self.family.fitted(mean_products(errors, ~np.isnan(y), self.family.p)[0])[0]
        ours, best = (self.family.pooled((found - true) ** 2).mean(axis=0) for found in (estimate(y), floor))
        return float(np.sqrt(ours / best).max())


def bayesflow_estimator(task: Task, seconds: float, units: int, rate: float) -> Callable[[Array], Array]:
    """Its `TimeSeriesNetwork` under a dense layer, which learn the posterior mean. Compiling is not counted."""
    from bayesflow.networks import TimeSeriesNetwork

    keras.utils.set_random_seed(0)
    rng = np.random.default_rng(0)
    y, _, prior = task.draw(rng, 256)
    (offset, size), (mean, spread) = ((x.mean(axes), x.std(axes)) for x, axes in ((y, (0, 1)), (prior, 0)))
    model = keras.Sequential([TimeSeriesNetwork(64, recurrent_dim=units), keras.layers.Dense(len(mean))])
    model.compile(keras.optimizers.AdamW(0.0, clipnorm=1.5), "mse", jit_compile=True)
    start, done = None, 0.0
    while done < 1:
        y, _, true = task.draw(rng, 16)
        model.optimizer.learning_rate = rate * min(1, 20 * done) * (1 + np.cos(np.pi * done)) / 2
        model.train_on_batch((y - offset) / size, (true - mean) / spread)
        start = start or time.process_time()
        done = (time.process_time() - start) / seconds
    return lambda y: mean + spread * model.predict((y - offset) / size, 100, verbose=0)


def beside_bayesflow(name: str, train: Task, test: Task, seconds: float) -> Row:
    rivals = [bayesflow_estimator(train, seconds, *settings) for settings in RIVALS]
    best = min(rivals, key=lambda rival: train.over_floor(rival, 1))
    return name, "BayesFlow's RMSE over the floor", test.over_floor(best, 2)


def trained(path: Path, **options: object) -> tuple[Network, float]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        obscov.train(path, output=Path(folder, "net.keras"), seed=1, **options)
        return load(Path(folder, "net.keras")), time.process_time() - start


def examined(network: Network) -> Callable[[Array], Result]:
    def method(y: Array) -> Result:
        log, series = Log(), Series(pd.RangeIndex(len(y)), pd.RangeIndex(y.shape[1]), y)
        finding = network.examine(series, log)
        return finding.R, finding.low, finding.high, bool(log.warnings)

    return method


def judged(method: Callable[[Array], Result], signal: Array, errors: Array, R: Array) -> dict[str, float]:
    """Means over the series. The widths and the estimates are those of the variances, over the true ones."""
    rows, D = [], np.diag(R)
    for y in signal + errors @ np.linalg.cholesky(R).T:
        estimate, low, high, warned = method(y)
        held = (low <= R) & (high >= R)
        rows.append(
            {
                "coverage": held[np.triu_indices(len(R))].mean(),
                "coverage of the variances": np.diag(held).mean(),
                "half the width": np.mean(np.diag(high - low) / D) / 2,
                "estimate over the truth": np.mean(np.diag(estimate) / D),
                "share with a warning": warned,
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def intervals(name: str, network: Network, signal: Array, R: Array) -> Iterator[Row]:
    for times in (50, 200, 2000):
        some = signal[:, :times]
        results = judged(examined(network), some, np.random.default_rng(times).standard_normal(some.shape), R)
        yield from ((f"{name}, {times} times", *result) for result in results.items())


def broken(network: Network, stride: int, R: Array, series: int = 100, times: int = 500) -> Iterator[Row]:
    """Data that break what the network assumes."""
    rng, usual = np.random.default_rng(3), signals(LORENZ63, stride, series, times, 3)
    white = rng.standard_normal(usual.shape)
    persistent = (white + np.roll(white, 1, axis=1)) / 2**0.5
    cases = {
        "a stride a fifth longer": (signals(LORENZ63, stride * 6 // 5, series, times, 3), white, R),
        "a signal a fifth larger": (1.2 * usual, white, R),
        "a sensor's bias of 3": (usual + np.array([3, 0, 0]), white, R),
        "channels in reverse": (usual[..., ::-1], white, R),
        "errors that persist": (usual, persistent, R),
        "spikes": (usual + 30 * (rng.random(usual.shape) < 0.005), white, R),
        "heavy tails": (usual, rng.standard_t(3, usual.shape) / 3**0.5, R),
        "variances beyond the range": (usual, white, 500 * R),
    }
    for case, data in cases.items():
        yield from (
            (f"Lorenz 63 with {case}", *result) for result in judged(examined(network), *data).items()
        )


def straying(name: str, networks: dict[str, Network], path: Path, stride: int, R: Array) -> Iterator[Row]:
    """A system that gets kicks which the model lacks. `--model` is slow, and meets only enough series for a width."""

    def modelled(y: Array) -> Result:
        result = obscov.estimate(y, model=path, stride=stride)
        return result.R.values, result.R_low.values, result.R_high.values, bool(result.warnings)

    for kick, late in KICKS:
        signal = signals(path, stride, 100, 500, 3, kick, late)
        white, case = np.random.default_rng(3).standard_normal(signal.shape), f"{name}, kicks of {kick}"
        trials = [(option, examined(network), 100) for option, network in networks.items()]
        for option, method, count in [*trials, ("--model", modelled, MODELLED)]:
            results = judged(method, signal[:count], white[:count], R)
            yield from ((f"{case}{', late' * late}, {option}", *result) for result in results.items())


def _lorenz96_tasks() -> tuple[Task, Task]:
    family = Diagonal(variance=(0.25, 4)).bind(20, None)
    train, test = (Task(family, signals(LORENZ96, 5, 2048, 100, seed)) for seed in (1, 2))
    return train, test


def accuracy(name: str, network: Network, test: Task) -> Iterator[Row]:
    for gaps in (0, 0.2):
        ratio = test.over_floor(lambda y: test.family.parameters(network.estimate(y)[1]), 2, gaps)
        yield f"{name}, {gaps:.0%} gaps", "RMSE over the floor", ratio


def lorenz96() -> Iterator[Row]:
    network, seconds = trained(LORENZ96, stride=5)
    yield "Lorenz 96", "CPU seconds of training", seconds
    yield "Lorenz 96", "peak GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    test, R = _lorenz96_tasks()[1], np.diag(np.geomspace(0.25, 4, 20))
    yield from accuracy("Lorenz 96", network, test)
    yield from intervals("Lorenz 96", network, signals(LORENZ96, 5, 100, 2000, 3), R)
    yield from straying("Lorenz 96", {"default": network}, LORENZ96, 5, R)
    y = test.draw(np.random.default_rng(0), 64)[0]
    ours, modelled = race(
        lambda: network.estimate(y),
        lambda: obscov.estimate(y[0], model=LORENZ96, stride=5, structure="diagonal"),
        rounds=2,
    )
    yield "Lorenz 96", "times faster than --model, in a batch", modelled / (ours / len(y))


def lorenz63() -> Iterator[Row]:
    network, seconds = trained(LORENZ63, stride=12)
    yield "Lorenz 63", "CPU seconds of training", seconds
    yield from straying("Lorenz 63", {"default": network}, LORENZ63, 12, R63)


def sparse() -> Iterator[Row]:
    name, network = "Sparse Lorenz 63", trained(LORENZ63, stride=25)[0]
    yield from intervals(name, network, signals(LORENZ63, 25, 100, 2000, 3), R63)
    yield from broken(network, 25, R63)
    networks = {"default": network, "--perfect": trained(LORENZ63, stride=25, perfect=True)[0]}
    yield from straying(name, networks, LORENZ63, 25, R63)


def rivals() -> Iterator[Row]:
    train, test = _lorenz96_tasks()
    name = "Lorenz 96, given the prior"
    network, seconds = trained(LORENZ96, stride=5, variance=test.family.variance, structure="diagonal")
    yield name, "CPU seconds of training", seconds
    yield from accuracy(name, network, test)
    yield beside_bayesflow(name, train, test, seconds)

    twin = make_twin("lorenz", 3072)
    train, test = (Task(twin.family, twin.signal(some, 200)) for some in (range(2048), range(2048, 3072)))
    series = make_twin("lorenz", 2048)
    network, history = train_network("denoiser", Training(recipe="denoiser"), series, series, 1000, 256)
    seconds = history.cpu_seconds[-1].item()
    yield "Lorenz", "CPU seconds of training", seconds
    yield "Lorenz", "RMSE over the floor", test.over_floor(lambda y: network.estimate(y)[0], 2)
    yield beside_bayesflow("Lorenz", train, test, seconds)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows, parts = [], {part.__name__: part for part in (lorenz96, lorenz63, sparse, rivals)}
    for row in chain.from_iterable(parts[name]() for name in sys.argv[1:] or parts):
        print(f"{row[0]:52}{row[1]:42}{row[2]:10.4g}", flush=True)
        rows.append(row)
    (ROOT / "results").mkdir(exist_ok=True)
    table = pd.DataFrame(rows, columns=["case", "measure", "value"])
    table.to_csv(ROOT / "results" / "bench_denoiser.csv", index=False, float_format="%.4g")
