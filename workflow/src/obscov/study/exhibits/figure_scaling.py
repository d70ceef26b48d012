"""Whether each score is best with the true R."""

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from obscov.study.exhibit import exhibit
from obscov.study.style import GREY, MARKERS, SPARE_COLOURS, canvas, shared_legend, title


@exhibit(
    "scaling",
    "The assimilation's scores with the true R times a factor, with 95% intervals. A score that can be "
    "trusted is lowest at the factor 1.",
    "Whether the scores favour the true R",
    place=25,
    of=lambda experiment: experiment.scaling,
)
def draw(scaling: list[xr.Dataset]) -> Figure:
    metrics = scaling[0]["metric"].values
    factors = sorted({float(factor) for scores in scaling for factor in scores["factor"]})
    figure = canvas(2.9)
    panels = figure.subplots(1, len(metrics), sharex=True, sharey=True)
    for axes, metric in zip(panels, metrics, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.axvline(1, color=GREY, linewidth=0.6)
        for k, scores in enumerate(scaling):
            value, low, high = (
                100 * scores[f"difference{part}"].sel(metric=metric) for part in ("", "_low", "_high")
            )
            shade, sound = SPARE_COLOURS[k % len(SPARE_COLOURS)], scores.attrs["consistent"]
            truth = "true" if sound else "false"
            name = f"{title(scores.attrs['experiment'])}\n(filter's assumptions {truth})"
            axes.fill_between(scores["factor"], low, high, color=shade, alpha=0.25, linewidth=0)
            style = {"marker": MARKERS[k % len(MARKERS)], "linestyle": "-" if sound else "--"}
            axes.plot(scores["factor"], value, color=shade, label=name, **style)
        axes.set(xscale="log", title=metric, xlabel="Factor on the true R")
        axes.set_xticks(factors, [f"{factor:g}" for factor in factors])
        axes.xaxis.set_minor_locator(NullLocator())
    panels[0].set_ylabel("Score above the true R's (%)")
    shared_legend(figure, 3)
    return figure
