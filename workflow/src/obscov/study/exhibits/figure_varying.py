"""What it is worth to know that the errors' size changes."""

import xarray as xr
from matplotlib.figure import Figure

from obscov.study.disturbance_plot import worth_knowing
from obscov.study.exhibit import exhibit


@exhibit(
    "varying",
    "Errors whose variance jumps and drifts: each method's error of R(t), and that of a filter which uses its "
    "estimate, with 95% intervals. The truth taken as constant is the best constant R.",
    "When R changes",
    place=91,
    target="disturbances",
)
def draw(disturbances: list[xr.Dataset]) -> Figure:
    return worth_knowing(disturbances[0], "varying", ("Taken as constant", "Allowed to vary"), "R(t)")
