"""`compare.py LOCAL OTHER` fails unless two runs have the same files, with the same numbers but for times."""

import sys
from pathlib import Path

import xarray as xr

from obscov.io.store import read
from obscov.study.names import TIMES


def made(run):
    return {
        file.relative_to(run)
        for pattern in ("**/*.nc", "networks/*/*", "tables/*", "figures/*")
        for file in run.glob(pattern)
    }


def untimed(file):
    return read(file).drop_vars([*TIMES, "cpu_seconds"], errors="ignore")


if __name__ == "__main__":
    local, other = map(Path, sys.argv[1:])
    # The local run may hold more, from other targets or shard sizes.
    assert made(other) <= made(local), made(other) - made(local)
    numeric = sorted(file for file in made(other) if file.suffix == ".nc")
    assert Path("scores/lorenz/assimilation.nc") in numeric
    for file in numeric:
        try:
            xr.testing.assert_equal(untimed(local / file), untimed(other / file))
        except AssertionError as error:
            sys.exit(f"{file} differs from the local run: {error}")
    print(f"All {len(numeric)} netCDF files equal those of the local run.")
