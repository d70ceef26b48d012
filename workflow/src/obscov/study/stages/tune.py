"""Choosing a method's settings on validation series."""

import time
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr

from obscov.estimators.base import SCHEDULING, Estimator
from obscov.files.netcdf import variable
from obscov.study.stages.estimate import Method, estimates


def choose(candidates: Mapping[str, Estimator], prepare: Callable[[str], Method], series: int) -> xr.Dataset:
    """Each candidate's relative error of R. The attributes name the best, and hold its settings."""
    start = time.process_time()
    trials = [estimates(prepare(name), range(series), 0) for name in candidates]
    errors = np.array([trial["error"].values.sum() / trial["norm"].values.sum() for trial in trials])
    best = list(candidates)[int(np.argmin(np.nan_to_num(errors, nan=np.inf)))]
    return xr.Dataset(
        {
            "validation_error": variable("candidate", errors, "relative error on validation series"),
            "cpu_seconds": variable("", time.process_time() - start, "CPU time of all trials", "s"),
        },
        {"candidate": list(candidates)},
        {"chosen": best, "chosen_settings": candidates[best].model_dump_json(exclude=SCHEDULING)},
    )


def named(candidates: Sequence[Estimator]) -> dict[str, Estimator]:
    """Each candidate under the keys in which it differs from the others."""
    plain = [one.model_dump(mode="json") for one in candidates]
    varied = [key for key in plain[0] if any(one[key] != plain[0][key] for one in plain)]
    names = (", ".join(f"{key} = {one[key]}" for key in varied) or "as given" for one in plain)
    return dict(zip(names, candidates, strict=True))
