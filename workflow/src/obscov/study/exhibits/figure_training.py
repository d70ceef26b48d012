"""How much of each network's accuracy it has before Adam, and how much Adam adds."""

import xarray as xr
from matplotlib.figure import Figure

from obscov.study.exhibit import exhibit
from obscov.study.style import GREY, PLAIN_NUMBERS, canvas, colour, label, shared_legend, title


@exhibit(
    "training",
    "Each network's validation loss before Adam, and with the weights that are kept. A large fall shows that "
    "it has learned. A constructed network starts where it ends. The table has the further seeds.",
    "The loss before and after training",
    place=24,
    of=lambda experiment: experiment.networks,
)
def draw(histories: list[xr.Dataset]) -> Figure:
    histories = [history for history in histories if not history.repeat]
    networks = [history.attrs["method"] for history in histories]
    figure = canvas(0.24 * len(networks) + 1.1)
    axes = figure.subplots()
    axes.axvline(1, color=GREY, linewidth=0.7, linestyle="--", label="Answering the prior's mean")
    for row, (history, name) in enumerate(zip(histories, networks, strict=True)):
        loss = history["validation_loss"].values / float(history["prior_loss"])
        axes.plot([loss[0], loss[history.kept]], [row, row], color=colour(name))
        axes.plot(loss[0], row, "o", color=colour(name), markerfacecolor="white", markersize=8)
        axes.plot(loss[history.kept], row, "o", color=colour(name))
    axes.plot([], [], "ko", markerfacecolor="white", markersize=8, label="Before the updates")
    axes.plot([], [], "ko", label="Weights kept")
    names = (
        f"{title(history.attrs['experiment'])}: {label(history.attrs['method'])}" for history in histories
    )
    axes.set_yticks(range(len(networks)), names)
    axes.set(
        xscale="log",
        ylim=(len(networks) - 0.4, -0.6),
        xlabel="Validation loss, over that of the prior's mean",
    )
    axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
    axes.grid(axis="x", color="0.92")
    shared_legend(figure)
    return figure
