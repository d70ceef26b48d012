"""The tables and the figures of docs/compare.md.

`sensors` and `filtering` read NAME.csv and NAME.reference.csv in the folder that OBSCOV_SENSORS names, and `twins`
needs pytesmo. Every series has a seed of its own.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure
from measure import print_tables
from scipy.signal import lfilter

import obscov
from obscov.arrays import Array
from obscov.errors import EstimateWarning
from obscov.result.dataset import deviations
from obscov.result.plots import BLUE, ORANGE, PLAIN_NUMBERS

SEED = int(os.environ.get("SEED", 2024))
FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "real-sensors.png"
Rows = Iterator[list[str]]


def persisting(rng: np.random.Generator, times: int, correlation: float) -> Array:
    """A first-order process of variance 1."""
    start, steps = rng.normal(size=1), rng.normal(size=times)
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], steps, zi=correlation * start)[0]


def holds(result: xr.Dataset, name: str, truth: float) -> bool:
    return result[f"{name}_low"].item() <= truth <= result[f"{name}_high"].item()


def coverage(series: int) -> Rows:
    """R and the bias beside a constant, and the gain and the delay beside three waves."""
    yield ["autocorrelation", "values", "R", "bias", "gain", "delay", "`reliable`"]
    for correlation, times in (
        (0, 2000),
        (0.5, 2000),
        (0.9, 2000),
        (0.98, 2000),
        (0.98, 10_000),
        (0.98, 300),
    ):
        scores, t = [], np.arange(times)
        for k in range(series):
            rng = np.random.default_rng([SEED, k, times, round(100 * correlation)])
            errors, phases = persisting(rng, times, correlation), rng.uniform(0, 7, (3, 1))
            late, prompt = (
                10 * np.sin((t - lag) / [[7], [23], [97]] + phases).sum(axis=0) for lag in (1.3, 0)
            )
            still, moving = obscov.compare(errors, 0 * t), obscov.compare(1.05 * late + errors, prompt)
            held = [holds(still, "R", 1), holds(still, "bias", 0), holds(moving, "gain", 1.05)]
            scores.append([*held, holds(moving, "delay", 1.3), still["verdict"].item() == "reliable"])
        yield [f"{correlation:g}", f"{times:,}", *(f"{share:.0%}" for share in np.mean(scores, axis=0))]


def twins(series: int) -> Rows:
    """Three twins of a white signal of deviation 1. pytesmo's NaN for a negative variance counts as 0."""
    from pytesmo.metrics import tcol_metrics_with_bootstrapped_ci

    yield ["errors", "values", "RMSE: ours", "pytesmo's", "coverage: ours", "pytesmo's"]
    gains = np.array([1, 0.8, 1.3])
    for sizes in ((0.3, 0.3, 0.3), (0.2, 0.3, 0.5), (0.1, 0.3, 0.5), (0.7, 1, 1.2)):
        for times in (100, 10_000):
            found = []
            for k in range(series if times == 100 else series // 4):
                rng = np.random.default_rng([SEED, k, times])
                y = gains * (rng.normal(size=(times, 1)) + rng.normal(0, sizes, (times, 3))) + [0, 1, -2]
                np.random.seed(k)  # noqa: NPY002, which pytesmo's bootstrap draws from
                with warnings.catch_warnings(action="ignore"):
                    theirs = tcol_metrics_with_bootstrapped_ci(*y.T, nsamples=1000 if times == 100 else 200)[
                        1
                    ]
                found.append([deviations(obscov.compare(y)), np.nan_to_num(np.abs(theirs))])
            estimate, low, high = np.moveaxis(found, 2, 0)
            errors = np.sqrt(np.mean((estimate - sizes) ** 2, axis=(0, 2)))
            held = np.mean((low <= sizes) & (high >= sizes), axis=(0, 2))
            numbers = [f"{error:.3g}" for error in errors] + [f"{share:.0%}" for share in held]
            yield [", ".join(map(str, sizes)), f"{times:,}", *numbers]


def _real(name: str) -> tuple[Path, xr.Dataset, xr.Dataset]:
    """A real sensor's file, its errors from the series alone, and those beside its reference."""
    path = Path(os.environ["OBSCOV_SENSORS"]) / f"{name}.csv"
    return path, obscov.estimate(path), obscov.compare(path, path.with_suffix(".reference.csv"))


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))


def sensors(_: int) -> Rows:
    yield [
        "sensor",
        "deviation from the series alone",
        "its verdicts",
        "beside the reference",
        "calibrated",
        "`length` (steps)",
    ]
    shares = {}
    for reference in sorted(Path(os.environ["OBSCOV_SENSORS"]).glob("*.reference.csv")):
        name = reference.name.split(".")[0]
        _, alone, beside = _real(name)
        own, true = deviations(alone)[0], deviations(beside)[0]
        shares[name.replace("_", " ")], verdicts = own / true, ", ".join(sorted(set(alone["verdict"].values)))
        calibrated = np.diag(beside["R_calibrated"]) ** 0.5
        yield [f"`{name}`", _span(own), verdicts, *map(_span, (true, calibrated, beside["length"].values))]
    points = pd.Series(shares).sort_values(key=lambda each: each.map(np.median)).explode().astype(float)
    with sns.axes_style("ticks"):
        figure = Figure(figsize=(7.5, 3.6), layout="constrained")
        axes = figure.subplots()
        axes.axvline(1, color=ORANGE, label="beside the reference")
        axes.scatter(points, points.index, color=BLUE, label="from the series alone, for each channel")
        axes.set(xscale="log", xlabel="standard deviation of the error, over that beside the reference")
        axes.set_xticks([0.003, 0.01, 0.03, 0.1, 0.3, 1, 3])
        axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
        axes.grid(axis="y", alpha=0.4)
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
        figure.suptitle(f"A series alone shows a median of {points.median():.2f} of a real sensor's error")
        sns.despine(figure)
        figure.savefig(FIGURE, dpi=130)


def _filtered(
    t: Array, y: Array, noise: float, white: float, slow: float, length: float
) -> tuple[Array, Array]:
    """A Kalman filter's level and its variance. Its state is the level, its rate and the error that persists."""
    x, P, H, out = np.array([y[0], 0, 0]), np.diag([1e3 * (white + slow), 1, slow]), np.array([1, 0, 1]), []
    for dt, reading in zip(np.diff(t, prepend=t[0]), y, strict=True):
        kept = np.exp(-dt / length)
        F, Q = np.array([[1, dt, 0], [0, 1, 0], [0, 0, kept]]), np.diag([0, 0, slow * (1 - kept**2)])
        Q[:2, :2] = noise * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        x, P = F @ x, F @ P @ F.T + Q
        K = P @ H / (H @ P @ H + white)
        x, P = x + K * (reading - H @ x), P - np.outer(K, H @ P)
        out.append((x[0], P[0, 0]))
    return tuple(np.transpose(out))


def filtering(_: int) -> Rows:
    """Radio ranges, less their bias. The errors come from the first half, and the filter runs on the second."""
    yield ["the filter's errors", "NEES, where 1 is right", "truth within its 95% band", "RMSE (m)"]
    path = Path(os.environ["OBSCOV_SENSORS"]) / "uwb_trolley.csv"
    y, truth = (pd.read_csv(file, index_col="time") for file in (path, path.with_suffix(".reference.csv")))
    half, t, scores = len(y) // 2, y.index.to_numpy(), dict[str, list[Array]]()
    alone, beside = obscov.estimate(y.iloc[:half]), obscov.compare(y.iloc[:half], truth.iloc[:half])
    for name in y:
        one, own = (result.sel(channel=name, channel_2=name) for result in (beside, alone))
        R, nugget, length = (float(one[key]) for key in ("R", "nugget", "time_constant"))
        each_second = np.interp(np.arange(t[half]), t, truth[name])
        noise = 1.5 * np.var(np.diff(each_second, 2))  # of the acceleration
        for label, white, slow in (
            ("R from the series alone", float(own["R"]), 0),
            ("R of `compare`", R, 0),
            ("R of `compare` times `inflation`", R * float(one["inflation"]), 0),
            ("R of `compare`, with an extra state", R * nugget, R * (1 - nugget)),
        ):
            level, variance = _filtered(
                t[half:], y[name].values[half:] - float(one["bias"]), noise, white, slow, length
            )
            squares = (level - truth[name].values[half:]) ** 2
            scores.setdefault(label, []).append([squares / variance, squares < 1.96**2 * variance, squares])
    for label, values in scores.items():
        nees, held, square = np.mean(values, axis=(0, 2))
        yield [label, f"{nees:.3g}", f"{held:.0%}", f"{square**0.5:.2f}"]


def _cost(*arguments: object) -> str:
    command = [Path(sys.executable).with_name("obscov"), *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return f"{usage.ru_utime + usage.ru_stime:.1f} s, {usage.ru_maxrss / 1024:.0f} MB"


def speed(_: int) -> Rows:
    """CPU time and memory of the commands on a million rows of CSV. The reference has a clock of its own."""
    yield ["channels", "`estimate`", "`compare --reference`", "`compare` of twins"]
    rng, t = np.random.default_rng(SEED), np.arange(10**6) / 100
    with tempfile.TemporaryDirectory() as folder:
        sensor, reference = Path(folder, "sensor.csv"), Path(folder, "reference.csv")
        for names in ("a", "abc"):
            for path, lag, start, size in ((sensor, 0.034, 0, 0.1), (reference, 0, 0.004, 0)):
                signal = 10 * np.sin((t + start - lag) / 3) + 3 * np.sin(1.13 * (t + start - lag))
                table = {name: signal + size * persisting(rng, len(t), 0.9) for name in names}
                pd.DataFrame({"time": t + start} | table).round(4).to_csv(path, index=False)
            costs = [_cost("estimate", sensor), _cost("compare", sensor, "--reference", reference)]
            yield [str(len(names)), *costs, _cost("compare", sensor) if len(names) > 1 else ""]


if __name__ == "__main__":
    warnings.simplefilter("ignore", EstimateWarning)
    real = [sensors, filtering] if "OBSCOV_SENSORS" in os.environ else []
    print_tables(__doc__, [speed, coverage, twins, *real], "series", 200)
