"""Running estimators over series."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.covariance.family import Family
from obscov.estimators.base import Context, Estimate, Estimator, Procedure
from obscov.estimators.registry import parse_estimator
from obscov.files.netcdf import read, variable
from obscov.progress import progress
from obscov.study.stages.simulate import numbered
from obscov.twin import Twin, blocks

if TYPE_CHECKING:
    from obscov.study.job import Job


class Method:
    """An estimator made ready for one split."""

    def __init__(self, estimator: Estimator, context: Context) -> None:
        self.estimator, self.context = estimator, context
        self.procedure: Procedure = estimator.prepare(context)
        self.window = estimator.sees(context.twin.system.steps, 1)[0]

    def observations(self, series: range) -> Array:
        return self.context.twin.observations(series, self.window)

    def over(self, series: range) -> Iterator[tuple[range, Estimate]]:
        for batch in progress(blocks(series, self.procedure.batch_size), len(series)):
            yield batch, self.procedure.run(batch, self.observations(batch))


def matrix_norm(R: Array) -> Array:
    return np.linalg.norm(R, axis=(1, 2))


def open_method(job: "Job", name: str, twin: Twin) -> Method:
    """One of a job's `estimators`. Its network or its tuning, if it has one, is among the inputs of that name."""
    assimilation = None
    if job["assimilation"] is not None:
        from obscov.enkf import setup

        assimilation = setup.Assimilation(**job["assimilation"])
    network, tuning = (
        next((path for path in map(Path, job.files(kind)) if path.stem == name), None)
        for kind in ("networks", "tunings")
    )
    settings = json.loads(read(tuning).attrs["chosen_settings"]) if tuning else job["estimators"][name]
    return Method(parse_estimator(settings), Context(twin, assimilation, network))


def squared_errors(family: Family, estimated: Array, true: Array) -> Array:
    """(series, group): the mean squared error of each group of parameters."""
    return family.pooled((estimated - true) ** 2)


def estimates(method: Method, series: range, kept: int) -> xr.Dataset:
    """Parameters and errors of all series, and the matrices of those below `kept`, which the filter needs."""
    twin = method.context.twin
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
