"""Draw the true fields of a system whose state is a stack of square maps."""

from obscov.study.job import job

import numpy as np
from matplotlib.colors import CenteredNorm
from snakemake.iocontainers import Snakemake

from obscov.study.style import WIDTH, new_figure, symbol

from _maps import show_map, shown_step, unstack

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        truth = run.open(run.input.truth)
        step = shown_step(truth)
        first, (maps, observed) = unstack(truth, 0)[0], unstack(truth, step)
        level = next(name for name in maps if name not in observed)
        side = len(maps[level])
        figure.set_size_inches(WIDTH, 4.1)
        panels = figure.subplots(2, 3, sharex=True, sharey=True)

        norm = CenteredNorm(np.median(first[level]), np.ptp(first[level]))
        show_map(panels[0, 0], first[level], side, f"{symbol(level)} at step 0", norm, "BrBG")
        image = show_map(panels[1, 0], maps[level], side, f"{symbol(level)} at step {step}", norm, "BrBG")
        figure.colorbar(image, ax=panels[:, 0], shrink=0.6, label="Water level")

        norm = CenteredNorm(0, max(np.abs(maps[name]).max() for name in observed))
        for (left, right), name in zip(panels[:, 1:], observed, strict=True):
            show_map(left, maps[name], side, f"{symbol(name)} at step {step}", norm)
            image = show_map(right, observed[name], side, f"Error-free $y_{name}$", norm)
        figure.colorbar(image, ax=panels[:, 1:], shrink=0.6, label="Velocity")
