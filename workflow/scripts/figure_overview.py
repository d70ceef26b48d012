"""Draw which method to trust when."""

from obscov.study.job import job

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import GREY, GUIDE, MARKERS, PLAIN_NUMBERS, heading, log_x, log_y, new_figure

from _names import capital, colour, in_sentence, in_words, title
from _overview import SHOWN, dense_errors, shown, sparse_errors

snakemake: Snakemake

ERROR = "Error of R over the floor"
HIGHEST = 4  # error on the scale of the lines; a method beyond it has failed
APART = 1.085  # the least factor between two lines' names


def draw_dense(axes: Axes, errors: pd.DataFrame) -> None:
    axes.axvline(1, **GUIDE)
    rows, colours = np.arange(len(errors)), list(map(colour, errors.index))
    for k, (name, column) in enumerate(errors.items()):
        beside, marker = 0.5 * ((k + 0.5) / errors.shape[1] - 0.5), MARKERS[k % len(MARKERS)]
        axes.scatter(column, rows + beside, 24, colours, marker=marker, zorder=3)
        system = (
            title(name).replace(" consistent", ", noisy model").replace(" drifting", ", drifting sensors")
        )
        axes.plot([], [], marker, color=GREY, label=system)
    axes.set_yticks(rows, [capital(in_words(name)).replace(", ", ",\n") for name in errors.index])
    axes.set(xscale="log", xlabel=ERROR, ylim=(len(errors) - 0.4, -0.6))
    axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter=PLAIN_NUMBERS)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(axis="y", color="0.92")
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.2), handletextpad=0.2, borderaxespad=0, fontsize=7
    )


def draw_sparse(axes: Axes, errors: pd.DataFrame, dense_methods: pd.Index) -> None:
    """Draw a line for each method. A network has the colour of its dots, though it reads fewer steps here."""
    axes.axhline(1, **GUIDE)
    alike, height = {in_words(method): method for method in dense_methods[::-1]}, 0.0
    for method, line in errors.sort_values(errors.columns[-1]).iterrows():
        shade = colour(alike.get(in_words(method), method))
        axes.plot(line.index, line, "o-", color=shade, markersize=3, linewidth=1.5)
        height = max(min(line.iloc[-1], HIGHEST / APART), APART * height)
        text = capital(in_words(method)).partition(",")[0]
        axes.text(1.02, height, text, color=shade, va="center", transform=axes.get_yaxis_transform())
    log_x(axes, errors.columns)
    log_y(axes)
    axes.set(xlabel="Model steps between observations", ylabel=ERROR)
    axes.set(yticks=[1, 1.5, 2, 3, HIGHEST], ylim=(0.92, HIGHEST))
    axes.tick_params(axis="x", labelsize=6.5)


def draw(figure: Figure, estimation: list[xr.Dataset], regimes: xr.Dataset | None, plain: list[str]) -> None:
    errors = dense_errors(estimation)
    # Where an experiment lacks a method, the next of its line stands in.
    stand_ins = pd.concat(errors.filter(items=line, axis=0).bfill() for line in SHOWN)
    errors = errors.fillna(stand_ins).dropna(how="all", subset=plain)
    if len(shown(errors.index)) > 2:
        errors = errors.loc[shown(errors.index)]
    harder = errors.drop(columns=plain)
    cases = {"Dense observations": errors[plain]} | ({} if harder.empty else {"Harder cases": harder})
    widths = [1] * len(cases) + ([1.3] if regimes else [])
    figure.set_size_inches(3.7 + 1.7 * len(widths), 1.8 + 0.3 * max(len(errors), 6 if regimes else 0))
    panels = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
    for axes, (name, case) in zip(panels, cases.items(), strict=False):
        axes.sharex(panels[0])
        draw_dense(axes, case)
        axes.set_title(name)
        axes.tick_params(labelleft=axes is panels[0])
    worst = errors[plain].fillna(np.inf).max(axis=1).rename(in_words)
    if regimes:
        lines = sparse_errors(regimes)
        worst = pd.concat([worst, lines.max(axis=1).rename(in_words)]).groupby(level=0).max()[worst.index]
        draw_sparse(panels[-1], lines.loc[shown(lines.index) or lines.index], errors.index)
        panels[-1].set_title(f"Sparse observations of {title(regimes['experiment'].values[0])}")
    point = f"{capital(in_sentence(worst.idxmin()))} stays nearest to the least possible error, the floor"
    hardest = harder.dropna().max(axis=1).dropna().rename(in_words)
    if len(hardest) and hardest.idxmin() != worst.idxmin():
        point += f". In the harder cases it is {hardest.idxmin()}"
    heading(figure, point, size=10, wrap=True)


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        regimes = read(run.input.regimes) if run.input.regimes else None
        draw(figure, list(map(read, run.input.estimation)), regimes, run.params.plain)
