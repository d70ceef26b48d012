"""Every method's paired difference from the true R."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from obscov.study.exhibit import exhibit
from obscov.study.scores.names import TRUE_R
from obscov.study.style import PLAIN_NUMBERS, canvas, colour, label, title

LINEAR_UP_TO = 1  # per cent; logarithmic beyond, as the methods differ by orders of magnitude


@exhibit(
    "differences",
    "How much each method's R raises the assimilation's error over the true R, paired over series, with 95% "
    "intervals. A method at 0 assimilates as well as the true R. One below 0 shows that the score can reward "
    "a wrong R.",
    "What each method's R costs the assimilation",
    place=20,
)
def draw(assimilation: list[xr.Dataset]) -> Figure:
    heights = [scores.sizes["method"] + 1 for scores in assimilation]
    figure = canvas(0.19 * sum(heights) + 0.8)
    metrics = assimilation[0]["metric"].values
    panels = figure.subplots(
        len(assimilation), len(metrics), sharex=True, sharey="row", squeeze=False, height_ratios=heights
    )
    for line, scores in zip(panels, assimilation, strict=True):
        methods = [method for method in scores["method"].values if method != TRUE_R]
        for axes, metric in zip(line, metrics, strict=True):
            axes.axvline(0, color="black", linewidth=0.6)
            for row, method in enumerate(methods):
                one = scores.sel({"method": method, "metric": metric, "variable": "mean"})
                value, low, high = (100 * float(one[f"difference{part}"]) for part in ("", "_low", "_high"))
                if np.isfinite(value):
                    axes.plot([low, high], [row, row], color=colour(method), linewidth=1.6)
                    axes.plot(value, row, "o", color=colour(method))
                else:
                    axes.text(0, row, " blew up", va="center", color=colour(method))
            axes.set_xscale("symlog", linthresh=LINEAR_UP_TO, linscale=0.8)
            axes.xaxis.set_major_locator(FixedLocator([-100, -10, -1, 0, 1, 10, 100, 1000]))
            axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
            axes.tick_params(axis="x", labelsize=6)
            axes.grid(axis="x", color="0.92")
            axes.set_title(metric if line[0] is panels[0, 0] else "")
        line[-1].set_ylabel(
            title(scores.attrs["experiment"]).replace(" ", "\n"), rotation=0, ha="left", va="center"
        )
        line[-1].yaxis.set_label_position("right")
        names = [f"{label(method)} ({int(scores['n'].sel({'method': method})):,})" for method in methods]
        line[0].set_yticks(range(len(methods)), names)
        line[0].set_ylim(len(methods) - 0.4, -0.6)
    figure.supxlabel(
        "Score above the true R's (%), with 95% interval; linear within 1%. Series in brackets.", fontsize=8
    )
    return figure
