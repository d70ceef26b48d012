"""The two commands on files of growing size, each against a plain script that reads the same file.

Every time is that of a new process, from its start to its exit.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

CHANNELS = 100
OBSCOV = "from obscov.cli import main; main()"
# Files are made by a child too: on Linux a process's peak memory starts from its parent's.
MAKE = f"""
import sys, numpy as np, pandas as pd, xarray as xr
path, command, times, gaps = sys.argv[1], sys.argv[2], int(sys.argv[3]), float(sys.argv[4])
rng = np.random.default_rng(0)
shape = (times, {CHANNELS} if times > 1000 else 3)
y = rng.normal(size=shape)
y[rng.random(shape) < gaps] = np.nan
dims = ("time", "channel")
if command == "desroziers":
    xr.Dataset({{"omb": (dims, y), "oma": (dims, y / 2)}}).to_netcdf(path)
    sys.exit()
y += 5 * np.sin(np.arange(times)[:, None] / rng.uniform(20, 200, shape[1]))
if path.endswith(".nc"):
    xr.Dataset({{"y": (dims, y)}}).to_netcdf(path)
else:
    names = ",".join(f"c{{i}}" for i in range(shape[1]))
    np.savetxt(path, np.c_[:times, y], "%.7g", ",", header=f"time,{{names}}", comments="")
"""
# No checks, no intervals, and differences in place of a chosen smoothing.
PLAIN = """
import sys, pandas as pd, xarray as xr
path = sys.argv[1]
data = xr.load_dataset(path) if path.endswith(".nc") else pd.read_csv(path, index_col=0)
if "omb" in data:
    print(data.oma.values.T @ data.omb.values / data.sizes["time"])
else:
    print((data.y.to_pandas() if path.endswith(".nc") else data).diff().iloc[1:].cov() / 2)
"""
CASES = [
    ("estimate", "csv", 200, 0),
    ("estimate", "csv", 25_000, 0),
    ("estimate", "csv", 50_000, 0),
    ("estimate", "csv", 100_000, 0),
    ("estimate", "csv", 100_000, 0.2),
    ("estimate", "nc", 100_000, 0),
    ("desroziers", "nc", 100_000, 0),
]


def run(script: str, *arguments: object, python: Path | str = sys.executable) -> tuple[float, float, float]:
    """The seconds, CPU seconds and peak megabytes of a Python script."""
    command = [str(python), "-c", script, *map(str, arguments)]
    quiet = [(os.POSIX_SPAWN_OPEN, stream, os.devnull, os.O_WRONLY, 0) for stream in (1, 2)]
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(python, command, os.environ, file_actions=quiet), 0)
    if status:
        raise RuntimeError(f"the run with {arguments} failed")
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def cases() -> Iterator[tuple[str, float, float]]:
    """Yield (case, seconds, baseline_seconds)."""
    for command, suffix, times, gaps in CASES:
        case = f"{command}_{suffix}_{times}" + "_gaps" * bool(gaps)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"input.{suffix}"
            run(MAKE, path, command, times, gaps)
            seconds, cpu, peak = run(OBSCOV, command, path)
            baseline, _, baseline_peak = run(PLAIN, path)
        print(f"{case}: {cpu:.1f} s of CPU, peak memory {peak:.0f} MB (baseline {baseline_peak:.0f} MB)")
        yield case, seconds, baseline


if __name__ == "__main__":
    for case, seconds, baseline in cases():
        print(f"{case}: {seconds:.2f} s (baseline {baseline:.2f} s)")
