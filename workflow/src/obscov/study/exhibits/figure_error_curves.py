"""The paper's normalised error over time."""

import xarray as xr
from matplotlib.figure import Figure

from obscov.study.exhibit import exhibit
from obscov.study.scores.names import FREE_RUN, TRUE_R
from obscov.study.style import PLAIN_NUMBERS, canvas, colour, label, shared_legend, symbol

MOST_VARIABLES = 3


@exhibit(
    "{experiment}_error_curves",
    "The normalised error of the assimilation of {} over time, and below it each method's excess over the "
    "true R. The teeth are the analyses. Curves that stay near 0 below cannot be told from the true R.",
    "The assimilation's error over time",
    place=6,
    in_paper={"lorenz": "Figure 6"},
    of=lambda experiment: experiment.shown.error_curves,
)
def draw(assimilation: list[xr.Dataset]) -> Figure:
    """The error with the true R, and below it each method's excess, since their curves overlap."""
    (scores,) = assimilation
    # A method that ran on fewer series has a curve that cannot be compared.
    # The free run's would dwarf the others.
    comparable = (scores["n"] == scores["n"].max()) & (scores["method"] != FREE_RUN)
    curves = scores["curve"].isel(method=comparable.values)
    names = scores["shown"].values[:MOST_VARIABLES]
    figure = canvas(4.5)
    panels = figure.subplots(2, len(names), sharex=True, sharey="row", squeeze=False)
    for (upper, lower), name in zip(panels.T, names, strict=True):
        true = curves.sel({"method": TRUE_R, "shown": name})
        for method in curves["method"].values[::-1]:
            curve = curves.sel({"method": method, "shown": name})
            style = {"color": colour(method), "linewidth": 0.7}
            upper.plot(curve["step"], curve, label=label(method), **style)
            lower.plot(curve["step"], 100 * (curve / true - 1), **style)
        upper.set(title=symbol(name))
        lower.set_xlabel("Step")
        lower.set_yscale("symlog", linthresh=1, linscale=1.5)
    for lower in panels[1, 1:]:
        lower.sharey(panels[1, 0])
    panels[1, 0].autoscale()
    panels[1, 0].yaxis.set_major_formatter(PLAIN_NUMBERS)
    panels[0, 0].set_ylabel("Normalised error")
    panels[1, 0].set_ylabel("Excess over the true R (%)\nlinear within 1%")
    panels[0, 0].set_ylim(bottom=0)
    shared_legend(figure, 5, reverse=True)
    return figure
