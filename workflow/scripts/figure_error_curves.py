"""Draw the paper's normalised error over time, and below it each method's excess, since the curves overlap."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.names import FREE_RUN, TRUE_R
from obscov.study.style import PLAIN_NUMBERS, WIDTH, new_figure, shared_legend, symbol

from _names import colour, label

snakemake: Snakemake

MOST_VARIABLES = 3

if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        scores = read(run.input.assimilation)
        # A curve of fewer series cannot be compared, and that of the free run would dwarf the others.
        comparable = (scores["n"] == scores["n"].max()) & (scores["method"] != FREE_RUN)
        curves = scores["curve"].isel(method=comparable.values)
        names = scores["shown"].values[:MOST_VARIABLES]
        figure.set_size_inches(WIDTH, 4.5)
        panels = figure.subplots(2, len(names), sharex=True, sharey="row", squeeze=False)
        for (upper, lower), name in zip(panels.T, names, strict=True):
            true = curves.sel({"method": TRUE_R, "shown": name})
            for method in curves["method"].values[::-1]:
                curve = curves.sel({"method": method, "shown": name})
                upper.plot(curve["step"], curve, color=colour(method), linewidth=0.7, label=label(method))
                lower.plot(curve["step"], 100 * (curve / true - 1), color=colour(method), linewidth=0.7)
            upper.set_title(symbol(name))
            lower.set_xlabel("Step")
        panels[0, 0].set(ylabel="Normalised error", ylim=(0, None))
        panels[1, 0].set_yscale("symlog", linthresh=1, linscale=1.5)
        panels[1, 0].autoscale()
        panels[1, 0].yaxis.set_major_formatter(PLAIN_NUMBERS)
        panels[1, 0].set_ylabel("Excess over the true R (%)\nlinear within 1%")
        shared_legend(figure, reverse=True)
