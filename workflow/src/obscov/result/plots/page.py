"""The figure of a result, chosen by the variables that it holds."""

import warnings
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from obscov.outputs import FIGURE_METADATA
from obscov.result.plots import departures, diagnosis, estimate, structure
from obscov.result.plots.fonts import fonts_for


def draw(result: xr.Dataset) -> Figure:
    if "varying" in result.attrs or "correlated" in result.attrs:
        return structure.draw(result)
    if "HBHt" in result:
        return departures.draw(result)
    return diagnosis.draw(result) if "innovation" in result else estimate.draw(result)


def write_figure(result: xr.Dataset, path: Path) -> str:
    """Return a note on the names that no font can show."""
    with warnings.catch_warnings(), fonts_for(result) as unreadable:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        draw(result).savefig(path, dpi=150, metadata=FIGURE_METADATA)
    return unreadable
