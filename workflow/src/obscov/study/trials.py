"""Methods on a twin experiment: what they are told of it, their errors, and the choice among candidates."""

import json
import pkgutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.linalg import matrix_norm

from obscov.filters.settings import Assimilation
from obscov.io.store import read, variable
from obscov.methods.base import Estimate, Method, Problem
from obscov.study.job import Job, log
from obscov.study.twin import numbered, squared_errors
from obscov.twin import Twin


class Trial(NamedTuple):
    method: Method
    problem: Problem
    last_step: int  # of the observations that the method sees


def problem_of(twin: Twin, assimilation: Assimilation | None = None, network: Path | None = None) -> Problem:
    """Collect what a method is told of a twin experiment. The truth stays behind."""
    system, starts = twin.system, None if assimilation is None else twin.first_states()
    return Problem(
        twin.family, system.steps, twin.channels, twin.streams, system, starts, assimilation, network
    )


def open_method(entry: Mapping[str, Any], twin: Twin, network: Any = None, tuning: Any = None) -> Trial:
    """Set up a method from its entry in a job's settings, and from the files of its network and its tuning, if any."""
    settings = json.loads(read(tuning).attrs["chosen_settings"]) if tuning else entry["settings"]
    method = pkgutil.resolve_name(entry["class"]).model_validate(settings)  # this imports no other method
    assimilation = Assimilation.model_validate(entry["assimilation"]) if method.uses_filter else None
    problem = problem_of(twin, assimilation, Path(network) if network else None)
    return Trial(method, problem, method.sees(twin.system.steps, 1).last_step)


def open_methods(run: Job, twin: Twin) -> dict[str, Trial]:
    """Set up the job's `methods`, with its inputs `network_<name>` and `tuning_<name>`."""
    return {
        name: open_method(entry, twin, run.input.get(f"network_{name}"), run.input.get(f"tuning_{name}"))
        for name, entry in run.params.methods.items()
    }


def compare_with_truth(estimate: Estimate, twin: Twin, series: range) -> xr.Dataset:
    """Describe a batch's estimates by their parameters and errors. The matrices would take too much memory."""
    true_R, squared = twin.true_R(series), squared_errors(twin, series, estimate.parameters)
    parameters, error = estimate.parameters.astype(np.float32), matrix_norm(estimate.R - true_R)
    return xr.Dataset(
        {
            "parameters": variable("series parameter", parameters, "estimated parameters"),
            "squared_error": variable("series group", squared, "mean squared error of a group of parameters"),
            "error": variable("series", error, "Frobenius norm of the estimate's error"),
            "norm": variable("series", matrix_norm(true_R), "Frobenius norm of the true R"),
            "b": variable("series", estimate.b, "factor on B"),
            "repaired": variable("series", np.int8(estimate.repaired), "1 if a matrix had to be repaired"),
            "diverged": variable("series", np.int8(estimate.diverged), "1 if a tuning pass blew up"),
        },
        {**numbered(series), "parameter": list(twin.family.groups), "group": twin.family.group_names},
    )


def errors_of(trial: Trial, twin: Twin, series: int) -> xr.Dataset:
    """Run a method on the first so many series, and compare its estimates with the truth."""
    method, problem, last_step = trial
    batches = [
        compare_with_truth(method.fit_batch(y, problem.of_batch(batch)), twin, batch)
        for batch, y in twin.batches(range(series), method.batch_size(problem), last_step)
    ]
    return xr.concat(batches, "series")


def at_edge(tried: list[dict[str, Any]], chosen: dict[str, Any]) -> list[str]:
    """Name the keys whose chosen number is the least or the largest that was tried. Below 0 there is nothing to try."""
    keys = []
    for key, value in chosen.items():
        numbers = {settings[key] for settings in tried if type(settings.get(key)) in (int, float)}
        if len(numbers) > 1 and value and value in (min(numbers), max(numbers)):
            keys.append(key)
    return keys


def choose(run: Job, twin: Twin, series: int) -> xr.Dataset:
    """Measure the relative error of R for each of the job's `methods`. The attributes describe the best one."""
    candidates = open_methods(run, twin)
    start = time.process_time()
    results = (errors_of(trial, twin, series) for trial in candidates.values())
    errors = np.array([result["error"].values.sum() / result["norm"].values.sum() for result in results])
    best = list(candidates)[int(np.argmin(np.nan_to_num(errors, nan=np.inf)))]
    settings = {name: entry["settings"] for name, entry in run.params.methods.items()}
    edge = ", ".join(at_edge(list(settings.values()), settings[best]))
    if edge:
        log.warning(
            f"Warning: in {twin.seeds.experiment}, {settings[best]['kind']} does best with a {edge} "
            f"at the edge of those tried ({best}). A wider grid may do better."
        )
    return xr.Dataset(
        {
            "validation_error": variable("candidate", errors, "relative error on validation series"),
            "cpu_seconds": variable("", time.process_time() - start, "CPU time of all trials", "s"),
        },
        {"candidate": list(candidates)},
        {"chosen": best, "edge": edge, "chosen_settings": json.dumps(settings[best])},
    )
