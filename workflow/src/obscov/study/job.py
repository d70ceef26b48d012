"""What every script does around its work: its log, its thread limits, its errors, and stamped outputs."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from obscov.errors import InputError
from obscov.io import store as netcdf
from obscov.study.controller import fence_job

log = logging.getLogger("obscov")


class Job(ExitStack):
    """A script's view of `snakemake`. The entries of the rule's parameter `job` are the attributes of `params`."""

    def __init__(self, snakemake: Any) -> None:
        super().__init__()
        self.input, self.output, self.wildcards = snakemake.input, snakemake.output, snakemake.wildcards
        self.params = SimpleNamespace(**snakemake.params.job)
        self.title = " ".join([snakemake.rule, *snakemake.wildcards])

    def open(self, path: str) -> xr.Dataset:
        """Open a result without reading its arrays. It is closed when the job ends."""
        return self.enter_context(netcdf.open_lazily(path))

    def write(self, data: xr.Dataset | Iterable[xr.Dataset], path: str | None = None) -> None:
        """Write a Dataset, or blocks of series one after another. By default, the path is the first output."""
        attrs = netcdf.stamp(self.title, vars(self.params), self.params.seed)
        if hasattr(self.params, "experiment"):
            attrs["experiment"] = self.params.experiment
        if isinstance(data, xr.Dataset):
            netcdf.write(data, path or self.output[0], attrs)
        else:
            netcdf.write_blocks(data, path or self.output[0], attrs)


def _limit_threads(threads: int) -> None:
    """Snakemake limits BLAS and OpenMP, but not TensorFlow or Numba."""
    pools = ("TF_NUM_INTRAOP_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    os.environ.update(dict.fromkeys(pools, str(threads)), TF_NUM_INTEROP_THREADS="1")
    threadpool_limits(threads)


def _start_log(path: Path, title: str) -> None:
    """Everything goes to the log, what C libraries print included; obscov's own lines reach the terminal too."""
    terminal = logging.StreamHandler(os.fdopen(os.dup(2), "w"))
    terminal.setFormatter(logging.Formatter(f"[{title}] %(message)s"))
    with path.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    log.addHandler(terminal)


@contextmanager
def job(snakemake: Any) -> Iterator[Job]:
    """Set this process up as a job, and end it with one line if the input is bad or a file cannot be written."""
    run = Job(snakemake)
    _start_log(Path(snakemake.log[0]), run.title)
    fence_job()
    _limit_threads(snakemake.threads)
    try:
        with run:
            yield run
    except (InputError, OSError) as error:
        log.error("Error: %s", error)
        sys.exit(2)
    except Exception:
        log.exception("Unexpected error")
        sys.exit(1)
