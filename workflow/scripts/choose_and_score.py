"""Score one method in one regime. Validation series choose a candidate, and only that one meets the test series."""

from obscov.study.job import job

import numpy as np
from snakemake.iocontainers import Snakemake

from obscov.arrays import blocks
from obscov.io.store import variable
from obscov.study.trials import choose, errors_of, open_methods
from obscov.study.twin import open_twin
from obscov.twin import floor

snakemake: Snakemake


if __name__ == "__main__":
    with job(snakemake) as run:
        choice = choose(run, open_twin(run, "validation", run.params.home), run.params.tuning)
        best, twin = choice.attrs["chosen"], open_twin(run)
        series = range(len(twin))[: run.params.series[best]]
        floors = []
        for block in blocks(series, 256):
            fit = floor(twin.family, twin.noise(block, twin.system.steps))
            floors.append(np.linalg.matrix_norm(fit.R - twin.true_R(block)))
        errors = errors_of(open_methods(run, twin)[best], twin, len(series))
        scores = errors[["error", "norm", "repaired", "diverged"]].assign(
            floor=variable("series", np.concatenate(floors), "error of the fit to the true noise"),
            validation_error=choice["validation_error"],
        )
        case = {"label": run.params.label, "interval": run.params.interval, "method": run.wildcards.method}
        run.write(scores.assign_attrs(choice.attrs | case))
