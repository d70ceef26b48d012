"""Draw the true and the estimated matrices of the first series."""

from obscov.study.job import job

import numpy as np
from snakemake.iocontainers import Snakemake

from obscov.io.store import read
from obscov.study.names import TRUE_R
from obscov.study.style import WIDTH, new_figure

from _names import label

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        scores = read(run.input.estimation)
        rows = {TRUE_R: scores["true_R"].values}
        rows |= {method: scores["R"].sel({"method": method}).values for method in run.params.methods}
        top = np.abs(rows[TRUE_R]).max()
        figure.set_size_inches(WIDTH, 1.55 * len(rows) + 0.5)
        panels = figure.subplots(len(rows), scores.sizes["example"], sharex=True, sharey=True, squeeze=False)
        for line, (method, matrices) in zip(panels, rows.items(), strict=True):
            for axes, R in zip(line, matrices, strict=True):
                image = axes.imshow(R, cmap="RdBu_r", vmin=-top, vmax=top, interpolation="nearest")
                axes.spines[:].set_visible(True)
                axes.locator_params(nbins=4, integer=True)
            line[0].set_ylabel(f"{label(method)}\nChannel")
        for k, column in enumerate(panels.T):
            column[0].set_title(f"Series {k + 1}")
            column[-1].set_xlabel("Channel")
        bar = figure.colorbar(image, ax=panels, shrink=0.6, label="Error covariance", extend="max")
        bar.ax.ticklabel_format(scilimits=(-2, 3), useMathText=True)
