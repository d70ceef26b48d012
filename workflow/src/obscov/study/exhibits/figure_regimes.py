"""Which method wins where."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from obscov.study.exhibit import exhibit
from obscov.study.style import MARKERS, canvas, colour, label, log_axes, shared_legend


@exhibit(
    "regimes",
    "The relative error of R as observations get sparser, and on noise that leaves the prior, with 95% "
    "intervals.",
    "Which method wins as observations get sparser",
    place=80,
    target="regimes",
)
def draw(regimes: list[xr.Dataset]) -> Figure:
    rows = regimes[0].to_dataframe()
    base, *shifts = rows["experiment"].unique()
    plain = rows[rows["experiment"] == base]
    first = rows[rows["interval"] == rows["interval"].iloc[0]]
    figure = canvas(3.3)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2), sharey=True)
    methods = plain["method"].unique()
    for k, method in enumerate(methods):
        style = {"color": colour(method), "marker": MARKERS[k % len(MARKERS)], "elinewidth": 1}
        for axes, part in ((left, plain), (right, first)):
            own = part[part["method"] == method]
            bars = np.abs([own["error_low"] - own["error"], own["error_high"] - own["error"]])
            if axes is left:
                axes.errorbar(own["interval"], own["error"], bars, label=label(method), **style)
            else:
                beside = 0.6 * ((k + 0.5) / len(methods) - 0.5)
                axes.errorbar(np.arange(len(own)) + beside, own["error"], bars, linestyle="none", **style)
    floor = plain.groupby("interval")["floor"].first()
    left.plot(floor.index, floor, "--", color=colour("floor"), linewidth=0.8, label=label("floor"))
    for x, value in enumerate(first.groupby("experiment", sort=False)["floor"].first()):
        right.plot([x - 0.4, x + 0.4], [value, value], "--", color=colour("floor"), linewidth=0.8)
    left.set(
        title="Sparser observations", xlabel="Model steps between observations", ylabel="Relative error of R"
    )
    log_axes(left, floor.index)
    names = ["as trained", *(shift.removeprefix(f"{base}_").replace("_", " ") for shift in shifts)]
    right.set_xticks(range(len(names)), [name.capitalize().replace(" ", "\n", 1) for name in names])
    right.set_title(f"Other noise, at interval {first['interval'].iloc[0]}")
    shared_legend(figure, 7)
    return figure
