"""Run one method on errors that change or persist, and score a filter that believes its estimates."""

from obscov.study.job import job

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array, blocks
from obscov.covariance.matrices import make_usable
from obscov.errors import InputError, Log
from obscov.filters.kalman import ErrorModel
from obscov.filters.settings import Assimilation
from obscov.finding import Errors, Finding
from obscov.io.store import variable
from obscov.noise.constancy import Key
from obscov.noise.memory import describe, from_errors, nearest
from obscov.noise.varying import with_deviations
from obscov.series import Series
from obscov.study.names import TRUE_R
from obscov.study.trials import Trial, open_method
from obscov.study.twin import numbered, open_twin

from _disturbed import Disturbed

snakemake: Snakemake

SCORES = {
    "error": "Frobenius norm of the error of the covariances, over all times or all lags",
    "norm": "that of the true covariances",
    "rmse": "root-mean-square error of the forecasts",
    "crps": "continuous ranked probability score of the forecasts",
}
# A method's name, whether it allows for the disturbance, and what it believes of each series' errors.
Beliefs = tuple[str, bool, list[ErrorModel]]


def as_series(y: Array) -> Series:
    steps = np.arange(1, len(y) + 1)
    return Series(pd.Index(steps), pd.RangeIndex(y.shape[1]), y.astype(float), steps=steps)


def error_model(series: Series, finding: Finding, varying: bool) -> ErrorModel:
    """What a user would take from the result of --varying time, or of --correlated time."""
    if varying:
        finding = with_deviations(Key("time"), series, finding, Log())
    result, R = cast(xr.Dataset, finding.extras), make_usable(finding.R)[0]
    if varying:
        return ErrorModel(R, result["deviation"].values / np.sqrt(np.diag(R)))
    lags = result["separation"].values
    return ErrorModel(R, memories=[nearest(lags, one, 1e-4) for one in result["correlation_fitted"].values.T])


def controls(twin: Disturbed, count: int) -> Iterator[Beliefs]:
    """Yield the truth, its mean R alone, and the floor, which is the estimate from the true errors."""
    truths, floors = list(map(twin.true_errors, range(count))), []
    for one in blocks(range(count), 1):
        series = as_series(twin.noise(one, twin.system.steps)[0])
        R = series.values.T @ series.values / len(series.values)
        unit = np.sqrt(np.diag(R))
        finding = Finding(R, R, R, used=series, errors=Errors(series.values / unit, unit, 0 * unit))
        if twin.disturbance == "persistent":
            finding = finding.adding(describe(series, from_errors(finding), Log()))
        floors.append(error_model(series, finding, twin.disturbance == "varying"))
    yield TRUE_R, True, truths
    yield TRUE_R, False, [ErrorModel(truth.R) for truth in truths]
    yield "floor", True, floors


def estimates(name: str, trial: Trial, twin: Disturbed, count: int) -> Iterator[Beliefs]:
    """Yield a method's constant R, and what it finds when it is told of the disturbance, if it can be."""
    method, problem, last_step = trial
    fields = np.eye(twin.channels // twin.family.p)
    beliefs = []
    for batch, y in twin.batches(range(count), method.batch_size(problem), last_step):
        beliefs += [ErrorModel(np.kron(fields, R)) for R in method.fit_batch(y, problem.of_batch(batch)).R]
    yield name, False, beliefs.copy()
    if method.allows_for(twin.disturbance):
        varying = twin.disturbance == "varying"
        problem = replace(problem, correlated=not varying, varying=Key("time") if varying else None)
        for one, y in twin.batches(range(count), 1):
            series = as_series(y[0])
            with suppress(InputError):  # the series stays in, with the constant R
                beliefs[one.start] = error_model(series, method.fit(series, problem.of_batch(one)), varying)
        yield name, True, beliefs


if __name__ == "__main__":
    with job(snakemake) as run:
        twin = Disturbed(
            **vars(open_twin(run)), disturbance=run.wildcards.disturbance, length=run.params.length
        )
        settings, count = Assimilation.model_validate(run.params.assimilation), run.params.series
        if run.params.method:
            trial = open_method(run.params.method, twin, run.input.network, run.input.tuning)
            cases = estimates(run.wildcards.method, trial, twin, count)
        else:
            cases = controls(twin, count)
        methods, allowed, beliefs = zip(*cases, strict=True)
        scores = np.array([[twin.scores(each[k], settings, k) for k in range(count)] for each in beliefs])
        variables = {
            name: variable("run series", scores[..., k], SCORES[name]) for k, name in enumerate(SCORES)
        }
        variables["method"] = variable("run", np.array(methods, object), "method")
        variables["allows"] = variable(
            "run", np.array(allowed, np.int8), "1 if it allows for the disturbance"
        )
        run.write(xr.Dataset(variables, numbered(range(count)), {"disturbance": twin.disturbance}))
