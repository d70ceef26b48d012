"""Which method to trust when."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from obscov.study.exhibit import exhibit
from obscov.study.scores.overview import dense, shown, sparse, with_stand_ins
from obscov.study.style import (
    GREY,
    MARKERS,
    PLAIN_NUMBERS,
    canvas,
    capital,
    colour,
    in_sentence,
    in_words,
    log_axes,
    title,
)

ERROR = "Error of R over the floor"
HIGHEST = 4  # of the lines; a method beyond it has failed
APART = 1.085  # the least factor between two lines' names


def _system(name: str) -> str:
    return title(name).replace(" consistent", ", noisy model").replace(" drifting", ", drifting sensors")


def _dense(axes: Axes, errors: pd.DataFrame, heading: str) -> None:
    axes.axvline(1, color=GREY, linewidth=0.7, linestyle="--")
    for k, (name, column) in enumerate(errors.items()):
        beside, marker = 0.5 * ((k + 0.5) / errors.shape[1] - 0.5), MARKERS[k % len(MARKERS)]
        axes.scatter(
            column,
            np.arange(len(errors)) + beside,
            24,
            list(map(colour, errors.index)),
            marker=marker,
            zorder=3,
        )
        axes.plot([], [], marker, color=GREY, label=_system(str(name)))
    axes.set_yticks(
        range(len(errors)), [capital(in_words(name)).replace(", ", ",\n") for name in errors.index]
    )
    axes.set(xscale="log", xlabel=ERROR, ylim=(len(errors) - 0.4, -0.6), title=heading)
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 3)), major_formatter=PLAIN_NUMBERS, minor_locator=NullLocator()
    )
    axes.grid(axis="y", color="0.92")
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.2), handletextpad=0.2, borderaxespad=0, fontsize=7
    )


def _sparse(axes: Axes, errors: pd.DataFrame, name: str, dotted: pd.Index) -> None:
    """A network has the colour of its dots, though it reads fewer steps here."""
    axes.axhline(1, color=GREY, linewidth=0.7, linestyle="--")
    height = 0.0
    for method, line in errors.sort_values(errors.columns[-1]).iterrows():
        own = colour(next((other for other in dotted if in_words(other) == in_words(str(method))), method))
        axes.plot(line.index, line, "o-", color=own, markersize=3, linewidth=1.5)
        height = max(min(line.iloc[-1], HIGHEST / APART), APART * height)
        text = capital(in_words(str(method))).partition(",")[0]
        axes.text(1.02, height, text, color=own, va="center", transform=axes.get_yaxis_transform())
    axes.set(xlabel="Model steps between observations", ylabel=ERROR, title=f"Sparse observations of {name}")
    log_axes(axes, errors.columns)
    axes.set_yticks([1, 1.5, 2, 3, HIGHEST])
    axes.set_ylim(0.92, HIGHEST)
    axes.tick_params(axis="x", labelsize=6.5)


@exhibit(
    "overview",
    "Each method's error of R over the floor, which is the error of an estimate that is given the true noise. A "
    "method at 1 does as well as can be expected. Where an experiment has no network of 1,000 steps, that of 200 "
    "stands in. The leaderboard has all methods, with intervals.",
    "Which method to trust when",
    place=-1,
    section="Findings",
)
def draw(estimation: list[xr.Dataset], regimes_if_any: list[xr.Dataset], plain: list[str]) -> Figure:
    errors = with_stand_ins(dense(estimation)).dropna(how="all", subset=plain)
    methods = shown(list(errors.index))
    errors = errors.loc[methods] if len(methods) > 2 else errors
    cases = {"Dense observations": errors[plain], "Harder cases": errors.drop(columns=plain)}
    cases = {heading: some for heading, some in cases.items() if not some.empty}
    count = len(cases) + len(regimes_if_any)
    figure = canvas(1.8 + 0.3 * max(len(errors), 6 * len(regimes_if_any)), 3.7 + 1.7 * count)
    widths = [1] * len(cases) + [1.3] * len(regimes_if_any)
    panels = figure.subplots(1, count, squeeze=False, width_ratios=widths)[0]
    for axes, (heading, some) in zip(panels, cases.items(), strict=False):
        axes.sharex(panels[0])
        _dense(axes, some, heading)
        axes.tick_params(labelleft=axes is panels[0])
    worst = errors[plain].fillna(np.inf).max(axis=1).rename(in_words)
    for regimes in regimes_if_any:
        lines = sparse(regimes)
        worst = pd.concat([worst, lines.max(axis=1).rename(in_words)]).groupby(level=0).max()[worst.index]
        _sparse(
            panels[-1],
            lines.loc[shown(list(lines.index)) or lines.index],
            title(regimes["experiment"].values[0]),
            errors.index,
        )
    point = f"{capital(in_sentence(worst.idxmin()))} stays nearest to the least possible error, the floor"
    hardest = errors.drop(columns=plain).dropna().max(axis=1).dropna().rename(in_words)
    if len(hardest) and hardest.idxmin() != worst.idxmin():
        point += f". In the harder cases it is {hardest.idxmin()}"
    figure.suptitle(point, x=0.01, ha="left", fontsize=10, wrap=True)
    return figure
