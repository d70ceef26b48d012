"""One sweep's scores against the value of its key."""

import textwrap

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from obscov.study.exhibit import exhibit
from obscov.study.style import MARKERS, canvas, colour, label, log_y, shared_legend, title

WIDE = 8  # numbers that span this factor get a logarithmic axis
MOST_TICKS = 6
NAMES = {"relative_error": "Relative error of R", "eps_mse": "eps_mse", "rmse": "rmse", "crps": "crps"}


def _positions(axes: Axes, values: pd.Series) -> pd.Series:
    """Numbers stand at their value, and anything else in its order."""
    numbers = pd.to_numeric(values, errors="coerce")
    numeric = numbers.notna().all()
    places = numbers if numeric else pd.Series(pd.factorize(values)[0], values.index)
    if numeric and numbers.max() >= WIDE * numbers.min() > 0:
        axes.set_xscale("log")
    ticks = values.groupby(places).first()
    ticks = ticks.iloc[:: -(-len(ticks) // MOST_TICKS)] if numeric else ticks
    texts = [f"{float(text):g}" if numeric else textwrap.shorten(text, 24, placeholder="…") for text in ticks]
    slanted = {"rotation": 40, "ha": "right"} if sum(map(len, texts)) > 18 else {}
    axes.set_xticks(ticks.index, texts, parse_math=False, **slanted)  # type: ignore[arg-type]
    axes.xaxis.set_minor_locator(NullLocator())
    axes.margins(x=0.1)
    return places


@exhibit(
    "sweep_{sweep}",
    "Above, each method's scores in the sweep {}. Below, their change from the same method's score at one value, with "
    "95% intervals that are paired over series.",
    "The sweep {}",
    place=10,
    section="Sweeps",
)
def draw(sweep: list[xr.Dataset]) -> Figure:
    (scores,) = sweep
    rows = scores.to_dataframe().replace(np.inf, np.nan)
    markers = {method: MARKERS[k % len(MARKERS)] for k, method in enumerate(rows["method"].unique())}
    figure = canvas(4.5 + 0.15 * (len(markers) // 6))
    panels = figure.subplots(2, len(NAMES), sharex=True)
    rows["x"] = _positions(panels[1, 0], rows["value"])
    for (upper, lower), (metric, name) in zip(panels.T, NAMES.items(), strict=True):
        lower.axhline(0, color="0.8", linewidth=0.6)
        for method, own in rows[rows["metric"] == metric].sort_values("x").groupby("method", sort=False):
            style = {"color": colour(method), "marker": markers[method], "markersize": 3, "linewidth": 0.9}
            upper.plot(own["x"], own["score"], label=label(method), **style)
            bars = 100 * np.abs([own[f"change_{side}"] - own["change"] for side in ("low", "high")])
            lower.errorbar(own["x"], 100 * own["change"], bars, elinewidth=0.8, capsize=1.5, **style)
        if (shown := rows.loc[rows["metric"] == metric, "score"]).max() > WIDE * shown.min():
            log_y(upper)
        upper.set_title(name)
        _positions(lower, rows["value"])
    panels[0, 0].set_ylabel("Score")
    panels[1, 0].set_ylabel(
        f"Change from {textwrap.shorten(scores.reference, 16, placeholder='the first')} (%)", parse_math=False
    )
    figure.suptitle(f"{title(scores.experiment)}: the scores against {scores.key}", fontsize=9)
    for lower in panels[1]:
        lower.set_xlabel(scores.key.rpartition(".")[2])
    shared_legend(figure, 6)
    return figure
