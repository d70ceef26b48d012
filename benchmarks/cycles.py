"""Simulated cycles of scattered places, with the true analysis for an assumed R and B: how often R is found.

`--trials` sets the number of each kind, and `accuracy` and `cost` choose among the tables.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from measure import print_tables
from scipy.linalg import cho_factor, cho_solve

import obscov
from obscov.covariance.matrices import distances
from obscov.covariance.matrices import matern_shapes as matern

SEED, KM = (
    int(os.environ.get("SEED", "31")),
    111.195,
)  # in a degree. The defaults were designed with seeds below 10.
START = np.datetime64("2024-03-01T00")
EXPONENTIAL, SOAR, GAUSSIAN = 0, 1, 3


@dataclass(frozen=True)
class System:
    """Fixed places in a square of 1,000 km. Each channel's errors have the variance 1, and are assumed independent."""

    assumed_R: float = 1  # over the truth
    assumed_B: float = 1
    B: float = 1
    shape: int = SOAR
    length: float = 200  # km, at which the background's correlation is 1/e
    assumed_length: float = 1  # over the truth
    shared: float = 0  # the share of the errors that is correlated, over `shared_length`
    shared_length: float = 100
    clustered: bool = False
    regular: bool = False  # whether the places form a grid
    in_towns: float = 1  # the deviation of the errors at clustered stations, over that of the others
    gross: float = 0  # the share of values with a further error of the deviation 24
    dof: float = np.inf  # of Student's t
    channels: int = 1  # neighbouring ones are correlated by 0.6
    cycles: int = 10
    places: int = 350
    spin_up: int = 0  # cycles, over which the background's deviation falls from 5 times its last
    placed: bool = True  # whether the table states the places

    @property
    def R(self) -> np.ndarray:
        return 0.6 ** np.abs(np.subtract.outer(*[np.arange(self.channels)] * 2))

    def table(self, number: int) -> pd.DataFrame:
        rng, n, eye = np.random.default_rng([SEED, number]), self.places, np.eye(self.places)
        places, size = rng.uniform(-500, 500, (n, 2)), (self.cycles, self.channels, n)
        if self.clustered:  # four fifths of them, around 8 towns
            places[n // 5 :] = places[rng.integers(8, size=n - n // 5)] + rng.normal(0, 25, (n - n // 5, 2))
        if self.regular:
            places = np.transpose(np.divmod(np.arange(n), round(n**0.5))) * 1000 / n**0.5 - 500
        apart = distances(places)

        def field(shape: int, length: float) -> np.ndarray:
            return (
                rng.standard_normal(size) @ np.linalg.cholesky(matern(apart / length)[shape] + 1e-8 * eye).T
            )

        own = rng.standard_t(min(self.dof, 1e9), size) * (1 - 2 / self.dof) ** 0.5
        sizes = np.where(np.arange(n) < n // 5, 1, self.in_towns)
        own *= sizes / np.mean(sizes**2) ** 0.5
        errors = own * (1 - self.shared) ** 0.5
        errors += self.shared**0.5 * field(SOAR, self.shared_length) if self.shared else 0
        errors = np.linalg.cholesky(self.R) @ errors + (rng.random(size) < self.gross) * rng.normal(
            0, 24, size
        )
        growth = 5 ** np.clip(1 - np.arange(self.cycles) / max(self.spin_up, 1e-9), 0, bool(self.spin_up))
        omb = errors + self.B**0.5 * growth[:, None, None] * field(self.shape, self.length)
        B = self.assumed_B * self.B * matern(apart / (self.assumed_length * self.length))[self.shape]
        oma = self.assumed_R * cho_solve(cho_factor(B + self.assumed_R * eye), omb.reshape(-1, n).T).T
        cycle, channel, place = np.indices(size).reshape(3, -1)
        columns = {"time": START + 6 * cycle, "channel": channel + 1, "location": place}
        if self.placed:
            columns |= {"latitude": places[place, 0] / KM, "longitude": places[place, 1] / KM}
        return pd.DataFrame(
            columns | {"omb": omb.ravel(), "oma": oma.ravel(), "obs_error": self.assumed_R**0.5}
        )


CASES = {
    "all right": System(),
    "R assumed 1/4": System(assumed_R=0.25),
    "R assumed 1/2": System(assumed_R=0.5),
    "R assumed 2 times": System(assumed_R=2),
    "R assumed 4 times": System(assumed_R=4),
    "B assumed 1/4": System(assumed_B=0.25),
    "B assumed 4 times": System(assumed_B=4),
    "B's length assumed 1/2": System(assumed_length=0.5),
    "B's length assumed 2 times": System(assumed_length=2),
    **{
        f"{name}, {how}": replace(system, **assumed)
        for name, system in {
            "exponential B": System(shape=EXPONENTIAL),
            "Gaussian B": System(shape=GAUSSIAN),
            "B of 100 km": System(length=100),
            "B of 500 km": System(length=500),
            "B of variance 4": System(B=4),
            "B of variance 1/4": System(B=0.25),
            "clustered stations": System(clustered=True),
            "a regular grid": System(regular=True),
            "a regular grid, B of 60 km": System(regular=True, length=60),
            "one cycle": System(cycles=1),
            "3 cycles": System(cycles=3),
            "60 cycles": System(cycles=60),
            "places too far apart": System(length=10),
            "no places": System(placed=False),
            "0.4% of gross errors": System(gross=0.004),
            "4 correlated channels": System(channels=4),
        }.items()
        for how, assumed in {
            "all right": {},
            "R assumed 4 times": {"assumed_R": 4},
            "B assumed 4 times": {"assumed_B": 4},
        }.items()
    },
    "clustered stations, half as noisy in towns": System(clustered=True, in_towns=0.5),
    "R assumed 2 times and B 1/2": System(assumed_R=2, assumed_B=0.5),
    "R assumed 1/3 and B 3 times": System(assumed_R=1 / 3, assumed_B=3),
    "60% shared over 50 km": System(shared=0.6, shared_length=50),
    "60% shared over 100 km": System(shared=0.6),
    "60% shared over 200 km": System(shared=0.6, shared_length=200),
    "30% shared over 100 km": System(shared=0.3),
    "Student's t with 3 degrees of freedom": System(dof=3),
    "Student's t with 5": System(dof=5),
    "spin-up in 4 of 20 cycles": System(cycles=20, spin_up=4),
}


def accuracy(trials: int) -> Iterator[list[str]]:
    yield [
        "the system",
        "median R_raw",
        "median R",
        "within 15%",
        "interval holds",
        "median span",
        "reliable",
        "covariances held",
    ]
    for name, system in CASES.items():
        results = [obscov.desroziers(system.table(number)) for number in range(trials)]
        R, low, high = (np.array([one[key].values for one in results]) for key in ("R", "R_low", "R_high"))
        held, own = (low <= system.R) & (high >= system.R), np.eye(system.channels, dtype=bool)
        reliable = np.mean([one["verdict"].values == "reliable" for one in results])
        shares = [
            f"{share:.0%}" for share in (np.mean(np.abs(R[:, own] - 1) < 0.15), held[:, own].mean(), reliable)
        ]
        span = np.median(high[:, own] / np.maximum(low[:, own], 1e-9))
        covariances = f"{held[:, ~own].mean():.0%}" if system.channels > 1 else ""
        raw = np.median([np.diag(one["R_raw"]) for one in results])
        yield [
            name,
            f"{raw:.2f}",
            f"{np.median(R[:, own]):.2f}",
            *shares[:2],
            f"{span:.2f}",
            shares[2],
            covariances,
        ]


def _spent(paths: list[Path]) -> tuple[float, float]:
    """The CPU seconds of the command, and the peak in MB of its largest process."""
    command = [Path(sys.executable).with_name("obscov"), "desroziers", *paths]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return used.ru_utime + used.ru_stime, used.ru_maxrss / 1e3


def cost(trials: int) -> Iterator[list[str]]:
    """The files are written by a process of its own, as a child starts with its parent's peak."""
    yield ["IODA files", "places", "channels", "gross errors", "CPU seconds", "peak memory"]
    sizes = [(4, 10_000, 200, 0), (24, 10_000, 200, 0), (12, 10_000, 200, 0.004), (6, 500_000, 1, 0.004)]
    for count, places, channels, gross in [*sizes, (100, 350, 5, 0)]:
        with tempfile.TemporaryDirectory() as folder:
            arguments = map(
                str, (Path(__file__).parents[1] / "examples", folder, count, places, channels, gross)
            )
            subprocess.run([sys.executable, "-c", WRITE, *arguments], check=True)
            seconds, peak = min(_spent(sorted(Path(folder).iterdir())) for _ in range(2))
        yield [str(count), f"{places:,}", str(channels), f"{gross:.1%}", f"{seconds:.1f}", f"{peak:.0f} MB"]


WRITE = """
import sys; sys.path.append(sys.argv[1])
from dataclasses import replace
import numpy as np, pandas as pd, write_departures as written
written.WAVES = 10
count, places, channels = map(int, sys.argv[3:6])
cycle = written.simulate(0, places, np.arange(1, channels + 1))
gross = np.float32(20 * (np.random.default_rng(0).random(cycle.omb.shape) < float(sys.argv[6])))
cycle = replace(cycle, omb=cycle.omb + gross, oma=cycle.oma + gross / 2)
for k in range(count):
    written.write_ioda(replace(cycle, time=cycle.time + pd.Timedelta(hours=6 * k)), f"{sys.argv[2]}/{k}.nc")
"""

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_tables(__doc__, [accuracy, cost], "trials", 40)
