"""The denoiser as `obscov train` makes it: its errors beside BayesFlow's, its intervals, its warnings and its speed.

`make bench-denoiser` runs it, and writes results/bench_denoiser.csv.
"""

import resource
import runpy
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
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
SERIES = 500
# BayesFlow's own size, and a smaller one that makes more updates. Validation series choose.
RIVALS = ((128, 1e-3), (32, 5e-3))
Row = tuple[str, str, float]  # the case, what is measured, and its value


def signals(path: Path, stride: int, series: int, times: int, seed: int, noise: float = 0) -> Array:
    """Error-free observations of a model's attractor. `noise` is added to the state at each time."""
    model, rng, seen = runpy.run_path(str(path)), np.random.default_rng(seed), []
    x = model["initial_state"] + rng.standard_normal((series, len(model["initial_state"])))
    for number in range(-1000, times * stride):
        if number >= 0 and number % stride == 0:
            seen.append(x @ model["H"].T)
            x = x + noise * rng.standard_normal(x.shape)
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
        y, missing = (
            self.signals[rng.integers(len(self.signals), size=count)] + errors,
            rng.random(errors.shape) < gaps,
        )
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
        obscov.train(path, output=Path(folder, "net.keras"), **options)
        return load(Path(folder, "net.keras")), time.process_time() - start


def judged(network: Network, signal: Array, errors: Array, R: Array) -> dict[str, float]:
    """Means over the series. The widths and the estimates are those of the variances, over the true ones."""
    rows, D = [], np.diag(R)
    for y in signal + errors @ np.linalg.cholesky(R).T:
        found = network.examine(Series(pd.RangeIndex(len(y)), pd.RangeIndex(len(R)), y), log := Log())
        held = (found.low <= R) & (found.high >= R)
        rows.append(
            {
                "coverage": held[np.triu_indices(len(R))].mean(),
                "coverage of the variances": np.diag(held).mean(),
                "half the width": np.mean(np.diag(found.high - found.low) / D) / 2,
                "estimate over the truth": np.mean(np.diag(found.R) / D),
                "share with a warning": bool(log.warnings),
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def intervals(name: str, network: Network, signal: Array, R: Array) -> Iterator[Row]:
    for times in (50, 200, 2000):
        some = signal[:, :times]
        results = judged(network, some, np.random.default_rng(times).standard_normal(some.shape), R)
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
        "heavy tails": (usual, rng.standard_t(3, usual.shape) / 3**0.5, R),
        "variances beyond the range": (usual, white, 500 * R),
    }
    for case, data in cases.items():
        yield from ((f"Lorenz 63 with {case}", *result) for result in judged(network, *data).items())


def straying(name: str, usual: Network, path: Path, stride: int, R: Array) -> Iterator[Row]:
    """A system that gets kicks which the model lacks, read by a usual network and by one that allows for them."""
    networks = {"": usual, ", --imperfect": trained(path, stride=stride, imperfect=True)[0]}
    for kick in (0, 0.5, 1):
        signal = signals(path, stride, 100, 500, 3, kick)
        white = np.random.default_rng(3).standard_normal(signal.shape)
        for option, network in networks.items():
            results = judged(network, signal, white, R)
            yield from ((f"{name}, kicks of {kick}{option}", *result) for result in results.items())


def cases() -> Iterator[Row]:
    family = Diagonal(variance=(0.25, 4)).bind(20, None)
    train, test = (Task(family, signals(LORENZ96, 5, 2048, 100, seed)) for seed in (1, 2))
    narrow, seconds = trained(LORENZ96, stride=5, variance=family.variance, structure="diagonal")
    yield "Lorenz 96", "CPU seconds of training", seconds
    yield "Lorenz 96", "peak GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    wide = trained(LORENZ96, stride=5)[0]
    for name, network in (("Lorenz 96", narrow), ("Lorenz 96, trained without options", wide)):
        for gaps in (0, 0.2):
            ratio = test.over_floor(lambda y, n=network: family.parameters(n.estimate(y)[1]), 2, gaps)
            yield f"{name}, {gaps:.0%} gaps", "RMSE over the floor", ratio
    y = test.draw(np.random.default_rng(0), 64)[0]
    ours, modelled = race(
        lambda: narrow.estimate(y),
        lambda: obscov.estimate(y[0], model=LORENZ96, stride=5, structure="diagonal"),
        rounds=2,
    )
    yield "Lorenz 96", "times faster than --model, in a batch", modelled / (ours / len(y))
    R = np.diag(np.geomspace(*family.variance, 20))
    yield from intervals("Lorenz 96", wide, signals(LORENZ96, 5, 100, 2000, 3), R)
    yield from straying("Lorenz 96", wide, LORENZ96, 5, R)

    R, sparse = np.array([[2, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 0.5]]), trained(LORENZ63, stride=25)[0]
    yield from intervals("Lorenz 63", sparse, signals(LORENZ63, 25, SERIES, 2000, 3), R)
    yield from broken(sparse, 25, R)
    yield from straying("Lorenz 63", sparse, LORENZ63, 25, R)
    yield beside_bayesflow("Lorenz 96", train, test, seconds)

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
    rows = []
    for row in cases():
        print(f"{row[0]:52}{row[1]:42}{row[2]:10.4g}", flush=True)
        rows.append(row)
    (ROOT / "results").mkdir(exist_ok=True)
    table = pd.DataFrame(rows, columns=["case", "measure", "value"])
    table.to_csv(ROOT / "results" / "bench_denoiser.csv", index=False, float_format="%.4g")
