"""Draw one sweep's scores against the value of its key."""

from obscov.study.job import job

import math
from textwrap import shorten

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import MARKERS, WIDTH, error_bars, heading, log_y, new_figure, shared_legend

from _names import SCORES, capital, colour, described, title

snakemake: Snakemake

WIDE = 8  # numbers that span this factor get a logarithmic axis
MOST_TICKS = 6
NAMES = {"relative_error": "Relative error of R"} | SCORES


def place_values(axes: Axes, values: pd.Series) -> pd.Series:
    """Label the horizontal axis, and return the places on it. Numbers stand at their value, and others in order."""
    numbers = pd.to_numeric(values, errors="coerce")
    numeric = numbers.notna().all()
    places = numbers if numeric else pd.Series(pd.factorize(values)[0], values.index)
    if numeric and numbers.max() >= WIDE * numbers.min() > 0:
        axes.set_xscale("log")
    ticks = values.groupby(places).first()
    ticks = ticks.iloc[:: math.ceil(len(ticks) / MOST_TICKS)] if numeric else ticks
    texts = [f"{float(text):g}" if numeric else shorten(text, 24, placeholder="…") for text in ticks]
    rotation, side = (40, "right") if sum(map(len, texts)) > 18 else (0, "center")
    axes.set_xticks(ticks.index, texts, parse_math=False, rotation=rotation, ha=side)
    axes.xaxis.set_minor_locator(NullLocator())
    axes.margins(x=0.1)
    return places


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        sweep = read(run.input.sweep)
        rows = sweep.to_dataframe().replace(np.inf, np.nan)
        markers = {method: MARKERS[k % len(MARKERS)] for k, method in enumerate(rows["method"].unique())}
        figure.set_size_inches(WIDTH, 4.5 + 0.15 * (len(markers) // 3))
        panels = figure.subplots(2, len(NAMES), sharex=True)
        setting = sweep.key.rpartition(".")[2].replace("_", " ")
        for (upper, lower), (metric, name) in zip(panels.T, NAMES.items(), strict=True):
            scores = rows.assign(x=place_values(lower, rows["value"]))[rows["metric"] == metric]
            lower.axhline(0, color="0.8", linewidth=0.6)
            for method, own in scores.sort_values("x").groupby("method", sort=False):
                style = {"color": colour(method), "marker": markers[method], "markersize": 3}
                upper.plot(own["x"], own["score"], label=described(method), **style)
                bars = 100 * error_bars(own, "change")
                lower.errorbar(own["x"], 100 * own["change"], bars, elinewidth=0.8, capsize=1.5, **style)
            if scores["score"].max() > WIDE * scores["score"].min():
                log_y(upper)
            upper.set_title(capital(name))
            lower.set_xlabel(capital(setting))
        reference = shorten(sweep.reference, 16, placeholder="the first")
        panels[0, 0].set_ylabel("Score")
        panels[1, 0].set_ylabel(f"Change from {reference} (%)", parse_math=False)
        heading(figure, f"{title(sweep.experiment)}: how the scores change with the setting “{setting}”")
        shared_legend(figure, 3)
