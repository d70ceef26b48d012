"""What it is worth to know that the errors persist."""

import xarray as xr
from matplotlib.figure import Figure

from obscov.study.disturbance_plot import worth_knowing
from obscov.study.exhibit import exhibit


@exhibit(
    "persistent",
    "Errors that persist in time: each method's error of their covariances at all lags, and that of a filter which "
    "uses its estimate, with 95% intervals.",
    "When errors persist",
    place=92,
    target="disturbances",
)
def draw(disturbances: list[xr.Dataset]) -> Figure:
    ways = "With the memory ignored", "With the memory in the state"
    return worth_knowing(disturbances[0], "persistent", ways, "the covariances at all lags")
