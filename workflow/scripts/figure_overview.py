"""Draw which method to trust when."""

from obscov.study.job import job

from textwrap import fill

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import GREY, GUIDE, MARKERS, WIDTH, error_bars, heading, log_x, log_y, new_figure

from _names import METHODS, capital, colour, in_words, title
from _overview import dense_errors, sparse_errors, sparsest, winner

snakemake: Snakemake

ERROR = "Error of R over the floor"
HIGHEST = 4  # error on the scale of the lines; a method beyond it has failed
SHOWN = ("denoiser1000", "pretrained", "lstm1000", "detrend", "em", "d05_tuned", "d05")
STAND_INS = {"denoiser200": "denoiser1000", "lstm200": "lstm1000"}


def draw_dense(axes: Axes, rows: pd.DataFrame, methods: list[str]) -> None:
    axes.axvline(1, **GUIDE)
    for k, (name, own) in enumerate(rows.groupby("experiment", sort=False)):
        beside, marker = 0.7 * ((k + 0.5) / rows["experiment"].nunique() - 0.5), MARKERS[k % len(MARKERS)]
        for _, row in own[own["method"].isin(methods)].iterrows():
            place, bar = methods.index(row["method"]) + beside, error_bars(row, "error")
            axes.errorbar(row["error"], place, xerr=bar, marker=marker, color=colour(row["method"]))
        axes.plot([], [], marker, color=GREY, label=title(name))
    axes.set(xlabel=ERROR, ylim=(len(methods) - 0.4, -0.6))
    axes.grid(axis="y", color="0.92")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), handletextpad=0.2, fontsize=7)


def draw_sparse(axes: Axes, rows: pd.DataFrame, methods: list[str]) -> None:
    axes.axhline(1, **GUIDE)
    intervals = sorted(rows["interval"].unique())
    for method, own in rows[rows["method"].isin(methods)].sort_values("interval").groupby("method"):
        places, bars = own["interval"].map(intervals.index), error_bars(own, "error")
        axes.errorbar(places, own["error"], bars, marker="o", markersize=2.5, color=colour(method))
    log_y(axes)
    axes.set_xticks(range(len(intervals)), intervals)
    axes.set(xlabel="Model steps between observations", ylabel=ERROR)
    axes.set(yticks=[1, 1.5, 2, 3, HIGHEST], ylim=(0.87, HIGHEST))
    axes.set_title(f"Sparse observations of {title(rows['experiment'].iloc[0])}")


def point(dense: pd.DataFrame, sparse: pd.DataFrame | None) -> str:
    """The title. It names a method only if that is clear of all the others that ran, shown or not."""
    winners = [winner(rows) for _, rows in dense.groupby("experiment")]
    winners += [] if sparse is None else [winner(sparsest(sparse))]
    if len(set(winners)) == 1 and winners[0]:
        return f"{capital(winners[0])} comes nearest to the least possible error, the floor"
    if sparse is not None and winners[-1]:
        return f"No method clearly leads everywhere, but {winners[-1]} does with the sparsest observations"
    return "No method clearly leads everywhere" if len(winners) > 1 else "No method clearly leads"


def draw(figure: Figure, estimation: list[xr.Dataset], regimes: xr.Dataset | None, plain: list[str]) -> None:
    dense, sparse = dense_errors(estimation), sparse_errors(regimes) if regimes else None
    heading(figure, point(dense, sparse))
    dense = dense.sort_values("method", key=lambda names: names.isin(STAND_INS), kind="stable")
    dense = dense.replace({"method": STAND_INS}).drop_duplicates(["experiment", "method"]).sort_index()
    present = list(dense["method"].unique())
    methods = [name for name in SHOWN if name in present]
    methods = methods if len(methods) > 2 else present
    is_plain = dense["experiment"].isin(plain)
    cases = {"Dense observations": dense[is_plain]} | (
        {} if all(is_plain) else {"Harder cases": dense[~is_plain]}
    )
    widths = [1] * len(cases) + ([1.25] if regimes else [])
    figure.set_size_inches(WIDTH, 1.6 + 0.33 * max(len(methods), 5 if regimes else 0))
    panels = figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
    for axes, (name, rows) in zip(panels, cases.items(), strict=False):
        draw_dense(axes, rows, methods)
        log_x(axes, [1, 3, 10, 30, 100])
        axes.set(title=name, xlim=(0.8, 1.5 * dense["error"].clip(2, 1000).max()))
        axes.set_yticks(range(len(methods)), [])
    names = [fill(capital(in_words(name)), 19) if name in METHODS else name for name in methods]
    for text, method in zip(panels[0].set_yticklabels(names), methods, strict=True):
        text.set_color(colour(method))
    if sparse is not None:
        draw_sparse(panels[-1], sparse.replace({"method": STAND_INS}), methods)


if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        regimes = read(run.input.regimes) if run.input.regimes else None
        draw(figure, list(map(read, run.input.estimation)), regimes, run.params.plain)
