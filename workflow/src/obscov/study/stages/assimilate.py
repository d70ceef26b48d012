"""The final assimilation, with the true R or an estimate."""

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.enkf.cycle import Filter
from obscov.enkf.setup import Assimilation
from obscov.files.netcdf import variable
from obscov.progress import progress
from obscov.scores.metrics import Scorer
from obscov.scores.names import METRICS
from obscov.study.stages.simulate import numbered
from obscov.twin import Twin, blocks
from obscov.twin.filters import Filters


def estimated(shards: list[xr.Dataset], series: range) -> tuple[Array, Array]:
    """R and the factor on B for some series, from the consecutive shards that cover them."""
    first = int(shards[0]["series"][0])
    rows = slice(series.start - first, series.stop - first)
    R, b = (np.concatenate([shard[name].values for shard in shards])[rows] for name in ("R", "b"))
    return R, b


def scored_pass(twin: Twin, filter: Filter, series: range, R: Array, b: Array | None = None) -> Scorer:
    truth = twin.states(series, slice(1, None))[..., : twin.system.H_shape[1]]
    scorer = Scorer(truth, filter.settings.interval, twin.system.dtype)
    filter.run(R, b, scorer)
    return scorer


def assimilate(twin: Twin, settings: Assimilation, series: range, R: Array, b: Array) -> xr.Dataset:
    filters, system = Filters(twin, settings), twin.system
    scores, diverged, curve = [], [], 0.0
    for batch in progress(blocks(series, filters.batch_size), len(series)):
        rows = slice(batch.start - series.start, batch.stop - series.start)
        scorer = scored_pass(
            twin, filters(batch, twin.observations(batch, system.steps)), batch, R[rows], b[rows]
        )
        scores.append(scorer.scores())
        diverged.append(scorer.diverged())
        curve = curve + scorer.curve  # type: ignore[assignment]
    return xr.Dataset(
        {
            "score": variable("series metric variable", np.concatenate(scores), "score of the ensemble"),
            "diverged": variable(
                "series", np.concatenate(diverged).astype(np.int8), "1 if the filter diverged"
            ),
            "curve": variable("step variable", np.float32(curve), "normalised error, summed over the series"),
        },
        {**numbered(series), "metric": list(METRICS), "step": np.arange(1, system.steps + 1, dtype=np.int32)},
    )
