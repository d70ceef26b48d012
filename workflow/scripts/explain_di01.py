"""Run DI01 from starts of different shape, and assimilate with each start, with its R, and with its R and B."""

from obscov.study.job import job

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.covariance.matrices import variances
from obscov.filters.cycle import FilterMaker
from obscov.filters.settings import Assimilation
from obscov.io.store import variable
from obscov.methods import untuned
from obscov.methods.di01 import DI01
from obscov.methods.prior_mean import mean_covariance
from obscov.study.intervals import Bootstrap, with_bounds
from obscov.study.metrics import scored_pass
from obscov.study.names import METRICS
from obscov.study.trials import problem_of
from obscov.study.twin import open_twin
from obscov.twin import Twin

snakemake: Snakemake

STARTS = ("random", "diagonal", "prior_mean", "true_shape")
USES = ("start", "R", "R_and_B")


def mean_variance(R: Array) -> Array:
    return variances(R).mean(axis=1)


def likeliest_size(shape: Array, R: Array) -> Array:
    """The mean variance of the multiple of `shape` under which errors of covariance R are likeliest.

    It equals R's own only if the shapes agree: errors where `shape` expects almost none inflate it without bound.
    """
    return mean_variance(shape) * mean_variance(np.linalg.solve(shape, R))


def di01_starts(
    twin: Twin, settings: Assimilation, method: DI01, series: int, bootstrap: Bootstrap
) -> xr.Dataset:
    """For each start, compare the size that DI01 reaches with the likeliest, and the scores with the true R's."""
    tuning_filters, final_filters = (
        FilterMaker(twin.system, each, twin.first_states(), twin.streams)
        for each in (method.own_filter(settings), settings)
    )
    prior_mean = mean_covariance(twin.family, twin.streams.prior())
    expected, reached = np.empty((2, len(STARTS), series))
    scores = np.empty((len(STARTS), series, len(USES), len(METRICS)))
    with_true_R = np.empty_like(scores[0])
    for batch, y in twin.batches(range(series), tuning_filters.batch_size):
        rows = slice(batch.start, batch.stop)
        tuning, final = tuning_filters(batch, y), final_filters(batch, y)
        true, drawn = twin.true_R(batch), untuned.drawn(problem_of(twin), batch).R
        with_true_R[rows] = scored_pass(twin, final, batch, true).scores().mean(axis=2)[:, None]
        diagonal = drawn * np.eye(twin.family.p)
        true_shape = true * (mean_variance(drawn) / mean_variance(true))[:, None, None]
        for k, start in enumerate((drawn, diagonal, np.broadcast_to(prior_mean, true.shape), true_shape)):
            R, b, *_ = method.iterate(tuning, start, twin.family)
            expected[k, rows] = likeliest_size(start, true) / mean_variance(true)
            reached[k, rows] = mean_variance(R) / mean_variance(true)
            for j, use in enumerate(((start, None), (R, None), (R, b))):
                scores[k, rows, j] = scored_pass(twin, final, batch, *use).scores().mean(axis=2)
    differences = [bootstrap.difference(of_start, with_true_R) for of_start in scores]
    return xr.Dataset(
        {
            "expected": variable(
                "start series", expected, "likeliest mean variance for the start, over the true"
            ),
            "found": variable("start series", reached, "DI01's mean variance, over the true"),
            **with_bounds(
                "difference", "start use metric", differences, "paired share above the true R's score"
            ),
        },
        {"start": list(STARTS), "use": list(USES), "metric": list(METRICS)},
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        settings = Assimilation.model_validate(run.params.assimilation)
        method = DI01.model_validate(run.params.method)
        bootstrap = Bootstrap(run.params.seed, run.params.resamples)
        run.write(di01_starts(open_twin(run), settings, method, run.params.series, bootstrap))
