"""Draw one field and its observations, with the cells behind one channel marked."""

from obscov.study.job import job

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.patches import ConnectionPatch, Rectangle
from snakemake.iocontainers import Snakemake

from obscov.study.style import WIDTH, new_figure, symbol

from _maps import show_map, shown_step, unstack

snakemake: Snakemake

if __name__ == "__main__":
    with job(snakemake) as run, new_figure(run.output) as figure:
        truth = run.open(run.input.truth)
        maps, observed = unstack(truth, shown_step(truth))
        name = next(iter(observed))
        state, y = maps[name], observed[name]
        side, block, norm = len(state), len(state) // len(y), CenteredNorm(0, np.abs(state).max())
        figure.set_size_inches(WIDTH, 3.1)
        left, right = figure.subplots(1, 2, sharey=True)
        show_map(left, state, side, f"State {symbol(name)}: {side} by {side} cells", norm)
        image = show_map(right, y, side, f"Observations $y_{name}$: {len(y)} by {len(y)} channels", norm)
        figure.colorbar(image, ax=[left, right], shrink=0.8, label=f"Velocity at step {shown_step(truth)}")

        rows, columns = np.nonzero(truth["H"].values[np.abs(y).argmax(), : state.size].reshape(state.shape))
        cells = Rectangle((columns.min(), rows.min()), len(set(columns)), len(set(rows))).get_bbox()
        for axes in (left, right):
            for edge in range(block, side, block):
                axes.axhline(edge, color="0.3", linewidth=0.4)
                axes.axvline(edge, color="0.3", linewidth=0.4)
            frame = Rectangle(cells.min, *cells.size, fill=False, linewidth=1.8, color="black", zorder=3)
            axes.add_patch(frame)
        middle = cells.intervaly.mean()
        arrow = ConnectionPatch((cells.x1, middle), (cells.x0, middle), left.transData, right.transData)
        arrow.set(arrowstyle="-|>", connectionstyle="arc3,rad=-0.12", color="black", in_layout=False)
        figure.add_artist(arrow)
