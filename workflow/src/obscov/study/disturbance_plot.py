"""What it is worth to know that errors change, or that they persist."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from obscov.study.style import GREY, canvas, capital, colour, in_words, shared_legend

LARGEST = 1.25  # of the errors that are drawn to scale


def worth_knowing(scores: xr.Dataset, disturbance: str, ways: tuple[str, str], what: str) -> Figure:
    """`ways` name the runs that ignore the disturbance, and those that allow for it."""
    rows = scores.to_dataframe().query("disturbance == @disturbance")
    methods = list(dict.fromkeys(rows.sort_values("rmse")["method"]))
    figure = canvas(1.4 + 0.25 * len(methods))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name in zip(panels, ("error", "rmse"), strict=True):
        axes.axvline(0, color=GREY, linewidth=0.7, linestyle="--")
        for _, row in rows.iterrows():
            bar = np.abs([[row[f"{name}_low"] - row[name]], [row[f"{name}_high"] - row[name]]])
            own = colour(row["method"])
            look = {"color": own, "markerfacecolor": own if row["allows"] else "white", "elinewidth": 1}
            place = methods.index(row["method"])
            if name == "error" and row[name] > LARGEST:
                axes.plot(
                    LARGEST, place, ">", markersize=6, color=own, markerfacecolor=look["markerfacecolor"]
                )
                axes.text(
                    0.96 * LARGEST, place, f"{row[name]:.0f}", ha="right", va="center", color=own, fontsize=7
                )
            else:
                axes.errorbar(row[name], place, xerr=bar, marker="o", markersize=5, **look)
        axes.grid(axis="y", color="0.92")
    for way, face in zip(ways, ("white", GREY), strict=True):
        panels[0].plot([], [], "o", color=GREY, markerfacecolor=face, markersize=5, label=way)
    names = {"true_r": "The truth", "floor": "The floor, from the true errors"}
    panels[0].set_yticks(
        range(len(methods)), [names.get(name) or capital(in_words(name)) for name in methods]
    )
    panels[0].set(xlabel=f"Relative error of {what}", ylim=(len(methods) - 0.4, -0.6), title="The estimate")
    panels[1].set(xlabel="RMSE above that with the truth known", title="A filter's forecasts")
    panels[1].xaxis.set(major_locator=MaxNLocator(6, steps=[1, 2, 5]), major_formatter=PercentFormatter(1))
    loss = rows.query("method == 'true_r' and allows == 0")["rmse"].item()
    figure.suptitle(
        f"{ways[0]}, even the true R {'raises' if loss > 0 else 'lowers'} the forecasts' error by {abs(loss):.0%}",
        x=0.01,
        ha="left",
        fontsize=10,
    )
    shared_legend(figure)
    return figure
