"""Assimilate one shard: with the true R, with one method's estimates, or without any update."""

from obscov.study.job import job

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.filters.cycle import FilterMaker
from obscov.filters.settings import Assimilation
from obscov.io.store import read, variable
from obscov.study.metrics import scored_pass
from obscov.study.names import METRICS
from obscov.study.twin import numbered, open_twin
from obscov.twin import Twin

snakemake: Snakemake


def assimilate(twin: Twin, settings: Assimilation, series: range, R: Array, b: Array) -> xr.Dataset:
    """Score the filter of each series, with its R and its factor b on B."""
    filters = FilterMaker(twin.system, settings, twin.first_states(), twin.streams)
    steps = np.arange(1, twin.system.steps + 1, dtype=np.int32)
    scores, diverged, curve = [], [], np.zeros((len(steps), twin.system.H_shape[1]))
    for batch, y in twin.batches(series, filters.batch_size):
        rows = slice(batch.start - series.start, batch.stop - series.start)
        scorer = scored_pass(twin, filters(batch, y), batch, R[rows], b[rows])
        scores.append(scorer.scores())
        diverged.append(scorer.diverged().astype(np.int8))
        curve += scorer.curve
    return xr.Dataset(
        {
            "score": variable("series metric variable", np.concatenate(scores), "score of the ensemble"),
            "diverged": variable("series", np.concatenate(diverged), "1 if the filter diverged"),
            "curve": variable("step variable", np.float32(curve), "normalised error, summed over the series"),
        },
        {**numbered(series), "metric": list(METRICS), "step": steps},
    )


def read_estimates(files: list[str], series: range) -> tuple[Array, Array]:
    """Read R and b from the consecutive shards that cover these series."""
    shards = list(map(read, files))
    first = series.start - int(shards[0]["series"][0])
    R, b = (np.concatenate([shard[name].values for shard in shards]) for name in ("R", "b"))
    return R[first : first + len(series)], b[first : first + len(series)]


if __name__ == "__main__":
    with job(snakemake) as run:
        twin, series = open_twin(run), range(*run.params.shard)
        if run.input.estimates:
            R, b = read_estimates(run.input.estimates, series)
        else:  # a factor of 0 on B makes the gain 0
            R, b = twin.true_R(series), np.full(len(series), float(run.params.updates))
        run.write(assimilate(twin, Assimilation.model_validate(run.params.assimilation), series, R, b))
