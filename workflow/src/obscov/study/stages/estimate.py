"""Running estimators over series."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.estimators.base import Estimate, Estimator, Procedure
from obscov.estimators.registry import parse_estimator
from obscov.files.netcdf import read, variable
from obscov.progress import progress
from obscov.study.stages.simulate import numbered
from obscov.twin import Twin, blocks
from obscov.twin.blind import problem_of

if TYPE_CHECKING:
    from obscov.enkf.setup import Assimilation
    from obscov.study.job import Job
    from obscov.study.params.methods import OfMethods


class Method:
    """An estimator made ready for one split. The twin stays here: the estimator meets only its observations."""

    def __init__(
        self,
        estimator: Estimator,
        twin: Twin,
        assimilation: "Assimilation | None" = None,
        network: Path | None = None,
    ) -> None:
        self.estimator, self.twin = estimator, twin
        problem = problem_of(twin, assimilation if estimator.uses_filter else None, network)
        self.procedure: Procedure = estimator.prepare(problem)
        self.window = estimator.sees(twin.system.steps, 1)[0]

    def observations(self, series: range) -> Array:
        return self.twin.observations(series, self.window)

    def over(self, series: range) -> Iterator[tuple[range, Estimate]]:
        for batch in progress(blocks(series, self.procedure.batch_size), len(series)):
            yield batch, self.procedure.run(batch, self.observations(batch))


def matrix_norm(R: Array) -> Array:
    return np.linalg.norm(R, axis=(1, 2))


def open_method(job: "Job", params: "OfMethods", name: str, twin: Twin) -> Method:
    """One of a job's `estimators`. Its network or its tuning, if it has one, is among the inputs of that name."""
    network, tuning = (
        next((path for path in map(Path, job.files(kind)) if path.stem == name), None)
        for kind in ("networks", "tunings")
    )
    chosen = (
        parse_estimator(json.loads(read(tuning).attrs["chosen_settings"]))
        if tuning
        else params.estimators[name]
    )
    return Method(chosen, twin, params.assimilation, network)


def squared_errors(family: Family, estimated: Array, true: Array) -> Array:
    """(series, group): the mean squared error of each group of parameters."""
    return family.pooled((estimated - true) ** 2)


def estimates(method: Method, series: range, kept: int) -> xr.Dataset:
    """Parameters and errors of all series, and the matrices of those below `kept`, which the filter needs."""
    twin = method.twin
    rows, matrices = [], []
    for batch, found in method.over(series):
        true_R = twin.true_R(batch)
        errors = matrix_norm(found.R - true_R), matrix_norm(true_R)
        rows.append((found.parameters, *errors, found.b, found.repaired, found.diverged))
        matrices.append(found.R[: max(0, kept - batch.start)].copy())
    parameters, error, norm, b, repaired, diverged = map(np.concatenate, zip(*rows, strict=True))
    squared = squared_errors(twin.family, parameters, twin.true_parameters(series))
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
