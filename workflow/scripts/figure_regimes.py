"""Draw which method wins as observations get sparser, and as the noise leaves the prior."""

from obscov.study.job import job

import numpy as np
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import MARKERS, WIDTH, error_bars, heading, log_x, log_y, new_figure, shared_legend

from _names import capital, colour, described
from _overview import regime_rows, sparsest, winner

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        rows = regime_rows(read(run.input.regimes))
        base, *shifts = rows["experiment"].unique()
        by_interval = rows[rows["experiment"] == base]
        by_noise = rows[rows["interval"] == rows["interval"].iloc[0]]
        figure.set_size_inches(WIDTH, 4.2)
        left, right = figure.subplots(1, 2, width_ratios=(3, 2), sharey=True)
        methods = by_interval["method"].unique()
        for k, method in enumerate(methods):
            style = {"color": colour(method), "marker": MARKERS[k % len(MARKERS)], "elinewidth": 1}
            own = by_interval[by_interval["method"] == method]
            bars = error_bars(own, "error")
            left.errorbar(own["interval"], own["error"], bars, label=described(method), **style)
            own = by_noise[by_noise["method"] == method]
            places = np.arange(len(own)) + 0.6 * ((k + 0.5) / len(methods) - 0.5)
            right.errorbar(places, own["error"], error_bars(own, "error"), linestyle="none", **style)
        floor = by_interval.groupby("interval")["floor"].first()
        left.plot(floor.index, floor, "k--", linewidth=0.8, label=described("floor"))
        for x, value in enumerate(by_noise.groupby("experiment", sort=False)["floor"].first()):
            right.plot([x - 0.4, x + 0.4], [value, value], "k--", linewidth=0.8)
        left.set(xlabel="Model steps between observations", ylabel="Relative error of R")
        left.set_title("Sparser observations")
        log_x(left, floor.index)
        log_y(left)
        names = ["as trained", *(shift.removeprefix(f"{base}_").replace("_", " ") for shift in shifts)]
        right.set_xticks(range(len(names)), [name.capitalize().replace(" ", "\n", 1) for name in names])
        right.set_title(f"Other noise, at interval {rows['interval'].iloc[0]}")
        best = capital(winner(sparsest(by_interval))) or "No method clearly"
        heading(figure, f"{best} has the least error with the sparsest observations")
        shared_legend(figure, 3)
