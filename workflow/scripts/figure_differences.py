"""Draw every method's paired difference from the true R."""

from obscov.study.job import job

from textwrap import fill

import numpy as np
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.names import METRICS, SIDES, TRUE_R
from obscov.study.style import GREY, MARKERS, PLAIN_NUMBERS, WIDTH, heading, new_figure, shared_legend

from _names import SCORES, capital, colour, described, title

snakemake: Snakemake

NAMES = [f"difference{side}" for side in SIDES]

if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        results = [read(path).sel(variable="mean").drop_sel(method=TRUE_R) for path in run.input.assimilation]
        methods = list(dict.fromkeys(method for scores in results for method in scores["method"].values))
        figure.set_size_inches(WIDTH, 1.7 + 0.27 * len(methods))
        panels = figure.subplots(1, len(results), sharex=True, sharey=True, squeeze=False)[0]
        for axes, scores in zip(panels, results, strict=True):
            axes.axvline(0, color="black", linewidth=0.6)
            for k, metric in enumerate(METRICS):
                for method, row in (100 * scores[NAMES].sel(metric=metric, drop=True)).to_pandas().iterrows():
                    place = methods.index(method) + (k - 1) / 4
                    axes.plot(row[NAMES[1:]], [place, place], color=colour(method))
                    axes.plot(row["difference"], place, MARKERS[k], color=colour(method), markersize=3)
                    if not np.isfinite(row["difference"]):
                        axes.text(0, round(place), " blew up", va="center", color=colour(method))
                axes.plot([], [], MARKERS[k], color=GREY, label=capital(SCORES[metric]))
            # Logarithmic beyond 1%, as the methods differ by orders of magnitude.
            axes.set_xscale("symlog", linthresh=1, linscale=0.8)
            axes.set(title=fill(title(scores.experiment), 16), xticks=[-10, 0, 10, 1000])
            axes.xaxis.set_major_formatter(PLAIN_NUMBERS)
            axes.grid(which="both", color="0.92")
        panels[0].set_yticks(range(len(methods)), map(described, methods))
        panels[0].set_ylim(max(len(methods), 1) - 0.4, -0.6)
        panels[len(panels) // 2].set_xlabel("Score above the true R's (%), linear within 1%")
        heading(figure, "How much each method's R raises the assimilation's error over the true R")
        shared_legend(figure)
