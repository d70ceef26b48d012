"""Measure the RMSE of the floor, and of the methods that take any window, against the window's length."""

from obscov.study.job import job

import numpy as np
import xarray as xr
from snakemake.iocontainers import Snakemake

from obscov.arrays import Array
from obscov.io.store import variable
from obscov.study.trials import Trial, open_methods
from obscov.study.twin import floor_errors, open_twin, squared_errors
from obscov.twin import Twin

snakemake: Snakemake

WINDOW_SHARES = (0.05, 0.1, 0.2, 0.5, 1)
SHORTEST_WINDOW = 10


def errors_by_window(trial: Trial, twin: Twin, windows: list[int], series: int) -> Array:
    """A method's squared errors (window, series, group)."""
    method, problem, _ = trial
    errors = np.empty((len(windows), series, len(twin.family.group_names)))
    for batch, y in twin.batches(range(series), method.batch_size(problem)):
        for k, window in enumerate(windows):
            estimate = method.fit_batch(y[:, :window], problem.of_batch(batch))
            errors[k, batch.start : batch.stop] = squared_errors(twin, batch, estimate.parameters)
    return errors


if __name__ == "__main__":
    with job(snakemake) as run:
        twin, series = open_twin(run), run.params.series
        trials, steps = open_methods(run, twin), twin.system.steps
        windows = sorted({min(steps, max(SHORTEST_WINDOW, round(share * steps))) for share in WINDOW_SHARES})
        errors = [floor_errors(twin, [(window, 1) for window in windows], series)]
        errors += [errors_by_window(trial, twin, windows, series) for trial in trials.values()]
        rmse = variable("method window group", np.sqrt(np.mean(errors, axis=2)), "RMSE of the parameters")
        labels = {
            "method": ["floor", *trials],
            "window": np.array(windows, np.int32),
            "group": twin.family.group_names,
        }
        run.write(xr.Dataset({"rmse": rmse}, labels, {"series": series}))
