"""Departures whose errors go together in space, or change in size: how well `obscov desroziers` finds that.

`make bench-swaths` prints the tables in docs/departures.md. `--trials` sets the number of each kind, and
`lengths`, `ramps` and `cost` choose among the tables.
"""

import resource
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
from measure import print_tables
from scipy.linalg import cho_factor, cho_solve

import obscov
from obscov.covariance.matrices import distances
from obscov.covariance.matrices import matern_shapes as matern

SEED, KM = 2026, 111.195  # in a degree
SHAPES = {"exponential": 0, "SOAR": 1, "Gaussian": 3}
START = np.datetime64("2024-03-01T00")


class Swath:
    """Places in a square of 1,000 km, with errors of variance 1. The analysis is the best for what it assumes."""

    def __init__(
        self,
        shape: str = "Gaussian",
        length: float = 100,
        nugget: float = 0.3,
        background: tuple[float, float] = (1, 300),
        knows: bool = True,
        places: int = 500,
        clustered: bool = False,
    ) -> None:
        rng, in_towns = np.random.default_rng(SEED), 4 * places // 5
        self.places = rng.uniform(-500, 500, (places, 2))
        if clustered:  # four fifths of them, around 8 towns
            self.places[-in_towns:] = self.places[rng.integers(8, size=in_towns)] + rng.normal(
                0, 25, (in_towns, 2)
            )
        apart, eye = distances(self.places), np.eye(places)
        R = (1 - nugget) * matern(apart / length)[SHAPES[shape]] + nugget * eye
        B, assumed = background[0] * matern(apart / background[1])[1], R if knows else eye
        self._root = np.linalg.cholesky(R + B + 1e-9 * eye)
        self._left = cho_solve(cho_factor(B + assumed), assumed)

    def cycles(self, count: int, number: int) -> pd.DataFrame:
        omb = np.random.default_rng([SEED, number]).standard_normal((count, len(self.places))) @ self._root.T
        north, east = np.tile(self.places.T / KM, count)
        times = np.repeat(START + 6 * np.arange(count), len(self.places))
        columns = {"time": times, "latitude": north, "longitude": east, "channel": "wind"}
        return pd.DataFrame(columns | {"omb": omb.ravel(), "oma": (omb @ self._left).ravel()})


def scattered(deviation: Any, number: int, cycles: int = 12, count: int = 500) -> pd.DataFrame:
    """Independent errors whose deviation is a function of the cycle's number and the cloud. The background's is 1."""
    rng = np.random.default_rng([SEED, number])
    cycle, cloud = np.repeat(np.arange(cycles), count), rng.exponential(0.2, cycles * count)
    R = deviation(cycle, cloud) ** 2 + 0 * cloud
    omb, (north, east) = np.sqrt(R + 1) * rng.standard_normal(len(R)), rng.uniform(-60, 60, (2, len(R)))
    columns = {"time": START + 6 * cycle, "latitude": north, "longitude": east, "channel": 1, "cloud": cloud}
    return pd.DataFrame(columns | {"omb": omb, "oma": omb * R / (R + 1)})


def lengths(trials: int) -> Iterator[list[str]]:
    yield ["errors", "cycles", "length over the truth", "within 10%", "interval holds", "nugget", "R"]
    cases: dict[str, tuple[dict[str, Any], int]] = {
        "Gaussian": ({}, 12),
        "Gaussian, more cycles": ({}, 48),
        "SOAR": ({"shape": "SOAR"}, 48),
        "exponential": ({"shape": "exponential"}, 48),
        "Gaussian, at clustered stations": ({"clustered": True}, 4),
        "*Assumed independent:* background of variance 1 and 300 km": ({"knows": False}, 48),
        "background of variance 0.25": ({"knows": False, "background": (0.25, 300)}, 48),
        "background of variance 4": ({"knows": False, "background": (4, 300)}, 48),
        "background of 100 km": ({"knows": False, "background": (1, 100)}, 48),
    }
    for name, (settings, cycles) in cases.items():
        swath, names = Swath(**settings), ("length", "length_low", "length_high", "nugget", "R")
        count = trials if settings.get("knows", True) else max(1, trials // 5)
        results = (obscov.desroziers(swath.cycles(cycles, k), correlated="distance") for k in range(count))
        length, low, high, nugget, R = np.transpose([[one[name].item() for name in names] for one in results])
        shares = np.mean(np.abs(length - 100) < 10), np.mean((low < 100) & (high > 100))
        spread = f"{np.nanmean(length) / 100:.2f} ± {np.nanstd(length) / 100:.2f}"
        yield [
            name,
            str(cycles),
            spread,
            *map("{:.0%}".format, shares),
            f"{np.nanmean(nugget):.2f}",
            f"{R.mean():.2f}",
        ]


def ramps(trials: int) -> Iterator[list[str]]:
    yield ["deviation", "option", "RMS error of the log", "band holds", "warned without the option"]
    cases = {
        "constant": (lambda cycle, cloud: 2.0 + 0 * cycle, "time"),
        "jumps from 1 to 1.3 after 6 cycles": (lambda cycle, cloud: np.where(cycle > 5, 1.3, 1), "time"),
        "drifts from 1 to 1.3": (lambda cycle, cloud: 1 + 0.3 * cycle / 11, "time"),
        "a ramp from 2 to 8 in the cloud amount": (
            lambda cycle, cloud: np.interp(cloud, [0.1, 0.5], [2, 8]),
            "cloud",
        ),
    }
    for name, (deviation, key) in cases.items():
        rows = []
        for table in (scattered(deviation, number) for number in range(trials)):
            result = obscov.desroziers(table, varying=key).isel(channel=0)
            true = deviation(np.arange(result.sizes[key]), result[key].values)
            inside = (result["deviation_low"] < true) & (result["deviation_high"] > true)
            plain = obscov.desroziers(table)
            warned = "R is not constant" in plain.notes + plain.warnings
            rows.append([np.sqrt(np.mean(np.log(result["deviation"] / true) ** 2)), inside.mean(), warned])
        error, held, warned = np.mean(rows, axis=0)
        yield [name, f"`--varying {key}`", f"{error:.3f}", f"{held:.0%}", f"{warned:.0%}"]


def _write_cycle(path: Path, number: int, count: int = 10**6) -> None:
    """An IODA file of one variable."""
    rng = np.random.default_rng([SEED, number])
    omb, seconds = rng.standard_normal(count), 1.7e9 + 21600 * number + rng.uniform(0, 21600, count)
    values = {"ObsValue/wind": omb, "ombg/wind": omb, "oman/wind": omb / 2, "EffectiveQC0/wind": 0 * omb}
    values |= {f"MetaData/{name}": rng.uniform(-60, 60, count) for name in ("latitude", "longitude")}
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("Location", count)
        file.createVariable("MetaData/dateTime", "i8", ("Location",))[:] = seconds
        for name, one in values.items():
            file.createVariable(name, "f4", ("Location",))[:] = one


def _spent(paths: list[Path], **options: Any) -> tuple[float, float]:
    """CPU seconds, and the peak in GB of the processes that read."""

    def clock() -> float:
        return sum(
            sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )

    start = clock()
    obscov.desroziers(paths, **options)
    return clock() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6


def cost(trials: int) -> Iterator[list[str]]:
    yield ["cycles of a million observations", "CPU time over the plain estimate's", "peak memory"]
    with tempfile.TemporaryDirectory() as folder:
        for number, path in enumerate(paths := [Path(folder, f"{number}.nc") for number in range(6)]):
            _write_cycle(path, number)
        for count in (1, len(paths)):
            plain = min(_spent(paths[:count])[0] for _ in range(2))
            seconds, peak = _spent(paths[:count], correlated="distance")
            yield [str(count), f"{seconds / plain:.1f}", f"{peak:.2f} GB"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_tables(__doc__, [cost, lengths, ramps], "trials", 100)
