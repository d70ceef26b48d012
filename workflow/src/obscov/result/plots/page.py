"""The figure of a result, chosen by the variables that it holds."""

import warnings
from pathlib import Path

import matplotlib as mpl
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from obscov.outputs import FIGURE_METADATA
from obscov.result.plots import comparison, departures, diagnosis, estimate, series, structure

# Those that are installed supply the letters that Matplotlib's own font lacks.
FALLBACK_FONTS = (
    *(
        "Noto Sans CJK JP",
        "Noto Sans Devanagari",
        "Noto Sans Thai",
        "WenQuanYi Zen Hei",
        "Droid Sans Fallback",
    ),
    *("Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI"),
)
STYLE = {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}


def draw(result: xr.Dataset) -> Figure:
    if "gain" in result:
        return comparison.draw(result)
    if "deviation" in result or "correlation" in result:
        return structure.draw(result)
    if "curve" in result or result["R"].ndim > 2:
        return departures.draw(result)
    if "innovation" in result:
        return diagnosis.draw(result)
    return series.draw(result) if "excerpts" in result.encoding else estimate.draw(result)


def write_figure(result: xr.Dataset, path: Path) -> str:
    """Return a note if some letters could not be shown."""
    fonts = ["DejaVu Sans", *(font for font in FALLBACK_FONTS if font in get_font_names())]
    style = sns.axes_style("ticks") | STYLE | {"font.family": fonts}
    with mpl.rc_context(style), warnings.catch_warnings(record=True, action="always") as caught:
        draw(result).savefig(path, dpi=150, metadata=FIGURE_METADATA)
    if any("Glyph" in str(warning.message) for warning in caught):
        return "\nThe plot shows boxes for some letters of the names. Install a font such as Noto Sans CJK."
    return ""
