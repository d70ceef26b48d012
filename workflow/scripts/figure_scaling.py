"""Draw whether each score is best with the true R."""

from obscov.study.job import job

from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.names import METRICS, SIDES
from obscov.study.style import GREY, MARKERS, WIDTH, heading, log_x, new_figure, shared_legend

from _names import SCORES, SPARE_COLOURS, capital, title

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        results = list(map(read, run.input.scaling))
        figure.set_size_inches(WIDTH, 3.3)
        panels = figure.subplots(1, len(METRICS), sharex=True, sharey=True)
        for axes, metric in zip(panels, METRICS, strict=True):
            axes.axhline(0, color=GREY, linewidth=0.6)
            axes.axvline(1, color=GREY, linewidth=0.6)
            for k, scores in enumerate(results):
                value, low, high = (100 * scores[f"difference{side}"].sel(metric=metric) for side in SIDES)
                shade, marker = SPARE_COLOURS[k % len(SPARE_COLOURS)], MARKERS[k % len(MARKERS)]
                line, assumptions = ("-", "true") if scores.consistent else ("--", "false")
                name = f"{title(scores.experiment)}\n(filter's assumptions {assumptions})"
                axes.fill_between(scores["factor"], low, high, color=shade, alpha=0.25, linewidth=0)
                axes.plot(scores["factor"], value, line, color=shade, marker=marker, label=name)
            axes.set(title=capital(SCORES[metric]), xlabel="Factor on the true R")
            log_x(axes, sorted({factor for scores in results for factor in scores["factor"].values}))
        panels[0].set_ylabel("Score above the true R's (%)")
        # Only a gain whose interval excludes 0 counts.
        gain = -min(float(one["difference"].where(one["difference_high"] < 0, 0).min()) for one in results)
        effect = (
            f"can improve a score by up to {100 * gain:.2g}%" if gain > 0 else "clearly improves no score"
        )
        heading(figure, f"A wrong R {effect}")
        shared_legend(figure, 3)
