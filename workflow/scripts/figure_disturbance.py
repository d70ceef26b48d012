"""Draw what it is worth to know that the errors change, or that they persist."""

from obscov.study.job import job

from matplotlib.ticker import MaxNLocator, PercentFormatter
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.style import GREY, GUIDE, WIDTH, error_bars, heading, new_figure, shared_legend

from _names import colour, described

snakemake: Snakemake

LARGEST = 1.25  # error that is drawn to scale

if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        rows = read(run.input.disturbances).to_dataframe()
        rows = rows[rows["disturbance"] == run.params.disturbance]
        methods = list(rows.sort_values("rmse")["method"].unique())
        figure.set_size_inches(WIDTH, 1.4 + 0.25 * len(methods))
        left, right = figure.subplots(1, 2, sharey=True)
        for axes, name in ((left, "error"), (right, "rmse")):
            axes.axvline(0, **GUIDE)
            axes.grid(axis="y", color="0.92")
            for _, row in rows.iterrows():
                place, shade = methods.index(row["method"]), colour(row["method"])
                style = {"color": shade, "markerfacecolor": shade if row["allows"] else "white"}
                if axes is left and row[name] > LARGEST:
                    axes.plot(LARGEST, place, ">", markersize=6, **style)
                    axes.text(LARGEST, place, f"{row[name]:.1f}  ", ha="right", va="bottom", c=shade, size=7)
                else:
                    bar = error_bars(row, name)
                    axes.errorbar(row[name], place, xerr=bar, marker="o", markersize=5, elinewidth=1, **style)
        left.plot([], [], "o", color=GREY, markerfacecolor="white", markersize=5, label=run.params.ignored)
        left.plot([], [], "o", color=GREY, markersize=5, label=run.params.allowed)
        left.set_yticks(range(len(methods)), map(described, methods))
        left.set(title="The estimate", xlabel=run.params.error, ylim=(len(methods) - 0.4, -0.6))
        right.set(title="A filter's forecasts", xlabel="RMSE above that with the truth known")
        right.xaxis.set(major_locator=MaxNLocator(6, steps=[1, 2, 5]), major_formatter=PercentFormatter(1))
        loss = rows.query("method == 'true_r' and allows == 0")["rmse"].item()
        effect = f"{'raises' if loss > 0 else 'lowers'} the forecasts' error by {abs(loss):.0%}"
        heading(figure, f"{run.params.ignored}, even the true R {effect}")
        shared_legend(figure)
