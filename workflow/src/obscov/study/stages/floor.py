"""The floor, and how errors fall with the length of the window."""

import numpy as np
import xarray as xr

from obscov.arrays import Array
from obscov.estimators.base import batch_for
from obscov.files.netcdf import variable
from obscov.progress import progress
from obscov.study.stages.estimate import Method, squared_errors
from obscov.twin import Twin, blocks
from obscov.twin.floor import floor

WINDOW_SHARES = (0.05, 0.1, 0.2, 0.5, 1)
SHORTEST_WINDOW = 10


def floor_errors(twin: Twin, views: list[tuple[int, int]], series: int) -> Array:
    """(view, series, group); a view is the window and the spacing of the observations."""
    longest = max((window for window, _ in views), default=0)
    errors = np.empty((len(views), series, len(twin.family.group_names)))
    for batch in progress(blocks(range(series), batch_for(longest, twin.channels)), series):
        noise, true = twin.noise(batch, longest), twin.true_parameters(batch)
        for k, (window, interval) in enumerate(views):
            found = floor(twin.family, noise[:, interval - 1 : window : interval])
            errors[k, batch.start : batch.stop] = squared_errors(twin.family, found.parameters, true)
    return errors


def floors(twin: Twin, views: list[tuple[int, int]], series: int) -> xr.Dataset:
    window, interval = np.array(views, np.int32).reshape(-1, 2).T
    errors = floor_errors(twin, views, series)
    return xr.Dataset(
        {
            "squared_error": variable(
                "view series group", errors, "mean squared error of the fit to the true noise"
            ),
            "window": variable("view", window, "steps seen"),
            "interval": variable("view", interval, "steps between the observations seen"),
        },
        {"group": twin.family.group_names},
    )


def sweep(twin: Twin, methods: dict[str, Method], series: int) -> xr.Dataset:
    """The RMSE of the floor and of methods that take any window, on the same series."""
    steps = twin.system.steps
    windows = sorted({min(steps, max(SHORTEST_WINDOW, round(share * steps))) for share in WINDOW_SHARES})
    errors = [floor_errors(twin, [(window, 1) for window in windows], series)]
    for method in methods.values():
        errors.append(np.empty_like(errors[0]))
        for batch in progress(blocks(range(series), method.procedure.batch_size), series):
            y, true = twin.observations(batch, steps), twin.true_parameters(batch)
            for k, window in enumerate(windows):
                found = method.procedure.run(batch, y[:, :window]).parameters
                errors[-1][k, batch.start : batch.stop] = squared_errors(twin.family, found, true)
    rmse = variable("method window group", np.sqrt(np.mean(errors, axis=2)), "RMSE of the parameters")
    labels = {
        "method": ["floor", *methods],
        "window": np.array(windows, np.int32),
        "group": twin.family.group_names,
    }
    return xr.Dataset({"rmse": rmse}, labels, {"series": series})
