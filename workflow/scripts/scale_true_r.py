"""Assimilate with multiples of the true R, to show what a score responds to."""

from obscov.study.job import job

from collections.abc import Sequence

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.filters.cycle import FilterMaker
from obscov.filters.settings import Assimilation
from obscov.study.intervals import Bootstrap, with_bounds
from obscov.study.metrics import scored_pass
from obscov.study.names import METRICS
from obscov.study.twin import open_twin
from obscov.twin import Twin

snakemake: Snakemake


def scaling(
    twin: Twin, settings: Assimilation, factors: Sequence[float], series: int, bootstrap: Bootstrap
) -> xr.Dataset:
    """Score the filter with the true R times each factor, one of which is 1."""
    filters = FilterMaker(twin.system, settings, twin.first_states(), twin.streams)
    batches = []
    for batch, y in twin.batches(range(series), filters.batch_size):
        filter, R = filters(batch, y), twin.true_R(batch)
        batches.append([scored_pass(twin, filter, batch, k * R).scores().mean(axis=2) for k in factors])
    scores = np.concatenate(batches, axis=1)
    differences = [bootstrap.difference(scaled, scores[factors.index(1)]) for scaled in scores]
    return xr.Dataset(
        {
            **with_bounds("value", "factor metric", list(map(bootstrap.mean, scores)), "mean score"),
            **with_bounds("difference", "factor metric", differences, "paired share above the true R's"),
        },
        {"factor": np.array(factors, float), "metric": list(METRICS)},
        {"series": series},
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        settings = Assimilation.model_validate(run.params.assimilation)
        bootstrap = Bootstrap(run.params.seed, run.params.resamples)
        scores = scaling(open_twin(run), settings, run.params.factors, run.params.series, bootstrap)
        run.write(scores.assign_attrs(consistent=int(run.params.consistent)))
