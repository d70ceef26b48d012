"""Score the relative error of each method in each regime, with intervals."""

from obscov.study.job import job

from collections.abc import Sequence

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.io.store import read, variable
from obscov.study.scores.intervals import Bootstrap
from obscov.study.scores.summaries import with_bounds

snakemake: Snakemake


def regime_scores(cases: Sequence[xr.Dataset], bootstrap: Bootstrap) -> xr.Dataset:
    """Make one row for each regime and method."""

    def column(key: str, dtype: type, long_name: str) -> xr.Variable:
        return variable("case", np.array([case.attrs[key] for case in cases], dtype), long_name)

    def total(name: str) -> xr.Variable:
        return variable("case", np.array([case[name].sum() for case in cases], np.int32), f"series {name}")

    errors = [bootstrap.ratio(case["error"].values, case["norm"].values) for case in cases]
    floors = [float(case["floor"].mean() / case["norm"].mean()) for case in cases]
    series = np.array([case.sizes["series"] for case in cases], np.int32)
    return xr.Dataset(
        {
            "experiment": column("label", object, "experiment"),
            "interval": column("interval", np.int32, "model steps between observations"),
            "method": column("method", object, "method"),
            "repaired": total("repaired"),
            "diverged": total("diverged"),
            "chosen": column("chosen", object, "the candidate that did best on validation series"),
            "at_edge": column("edge", object, "its keys that lie at the edge of those tried"),
            **with_bounds("error", "case", errors, "mean Frobenius error of R over its mean norm"),
            "floor": variable("case", floors, "its floor"),
            "n": variable("case", series, "test series"),
        }
    )


if __name__ == "__main__":
    with job(snakemake) as run:
        bootstrap = Bootstrap(run.params.seed, run.params.resamples)
        run.write(regime_scores(list(map(read, run.input.cases)), bootstrap))
