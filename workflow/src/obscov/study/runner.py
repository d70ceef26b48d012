"""Running methods over simulated series."""

import json
import logging
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from obscov.arrays import Array, blocks
from obscov.filters.setup import Assimilation
from obscov.io.store import read, variable
from obscov.methods.base import SCHEDULING, Estimate
from obscov.methods.registry import AnyEstimator, parse_estimator
from obscov.progress import progress
from obscov.study.step import File, numbered
from obscov.twin import Twin
from obscov.twin.blind import problem_of


@dataclass
class Entrant:
    """A method, with all that it depends on besides the series."""

    method: AnyEstimator
    assimilation: Assimilation | None  # if it uses the filter
    network: File | None = None
    tuning: File | None = None  # holds the settings that were chosen for it
    fingerprint: str = ""  # of the user's files that it runs


class Runner:
    """A method made ready for one split. The twin stays here: the method meets only its observations."""

    def __init__(self, entrant: Entrant, twin: Twin) -> None:
        self.method, self.twin = entrant.method, twin
        if entrant.tuning:
            self.method = parse_estimator(json.loads(read(entrant.tuning).attrs["chosen_settings"]))
        self.procedure = self.method.prepare(problem_of(twin, entrant.assimilation, entrant.network))

    def observations(self, series: range) -> Array:
        return self.twin.observations(series, self.method.sees(self.twin.system.steps, 1)[0])

    def over(self, series: range) -> Iterator[tuple[range, Estimate]]:
        for batch in progress(blocks(series, self.procedure.batch_size), len(series)):
            yield batch, self.procedure.run(batch, self.observations(batch))


def matrix_norm(R: Array) -> Array:
    return np.linalg.norm(R, axis=(1, 2))


def estimates(runner: Runner, series: range, kept: int) -> xr.Dataset:
    """Parameters and errors of all series, and the matrices of those below `kept`, which the filter needs."""
    twin = runner.twin
    rows, matrices = [], []
    for batch, estimate in runner.over(series):
        true_R = twin.true_R(batch)
        errors = matrix_norm(estimate.R - true_R), matrix_norm(true_R)
        rows.append((estimate.parameters, *errors, estimate.b, estimate.repaired, estimate.diverged))
        matrices.append(estimate.R[: max(0, kept - batch.start)].copy())
    parameters, error, norm, b, repaired, diverged = map(np.concatenate, zip(*rows, strict=True))
    squared = twin.family.pooled((parameters - twin.true_parameters(series)) ** 2)
    return xr.Dataset(
        {
            "parameters": variable("series parameter", parameters.astype(np.float32), "estimated parameters"),
            "squared_error": variable("series group", squared, "mean squared error of a group of parameters"),
            "error": variable("series", error, "Frobenius norm of the estimate's error"),
            "norm": variable("series", norm, "Frobenius norm of the true R"),
            "b": variable("series", b, "factor on B"),
            "repaired": variable("series", repaired.astype(np.int8), "1 if a matrix had to be repaired"),
            "diverged": variable("series", diverged.astype(np.int8), "1 if a tuning pass blew up"),
            "R": variable("kept row column", np.concatenate(matrices), "estimate of R for the first series"),
        },
        {**numbered(series), "parameter": list(twin.family.groups), "group": twin.family.group_names},
    )


def at_edge(settings: list[dict[str, Any]], chosen: dict[str, Any]) -> list[str]:
    """The keys whose chosen number is the least or the largest that was tried. Below 0 there is nothing to try."""
    tried = {
        key: {one[key] for one in settings if type(one.get(key)) in (int, float)}
        for key, value in chosen.items()
        if type(value) in (int, float) and value
    }
    return [
        key for key, values in tried.items() if len(values) > 1 and chosen[key] in (min(values), max(values))
    ]


def choose(candidates: Mapping[str, Entrant], twin: Twin, series: int) -> xr.Dataset:
    """Each candidate's relative error of R. The attributes name the best, and hold its settings and edges."""
    start = time.process_time()
    trials = [estimates(Runner(entrant, twin), range(series), 0) for entrant in candidates.values()]
    errors = np.array([trial["error"].values.sum() / trial["norm"].values.sum() for trial in trials])
    best = list(candidates)[int(np.argmin(np.nan_to_num(errors, nan=np.inf)))]
    settings = {name: entrant.method.model_dump(exclude=SCHEDULING) for name, entrant in candidates.items()}
    if edge := ", ".join(at_edge(list(settings.values()), settings[best])):
        logging.getLogger("obscov").warning(
            "Warning: in %s, %s does best with a %s at the edge of those tried (%s). A wider grid may do better.",
            twin.seeds.experiment,
            settings[best]["kind"],
            edge,
            best,
        )
    return xr.Dataset(
        {
            "validation_error": variable("candidate", errors, "relative error on validation series"),
            "cpu_seconds": variable("", time.process_time() - start, "CPU time of all trials", "s"),
        },
        {"candidate": list(candidates)},
        {
            "chosen": best,
            "edge": edge,
            "chosen_settings": candidates[best].method.model_dump_json(exclude=SCHEDULING),
        },
    )
