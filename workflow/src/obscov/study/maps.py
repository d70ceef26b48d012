"""The truth and the observation operator of a system whose state is a stack of square maps."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from obscov.arrays import Array

SHOWN_SHARE = 0.8  # of the series: step 800, as in the paper


def _squares(values: Array, count: int) -> Array:
    side = round((values.size / count) ** 0.5)
    return values.reshape(count, side, side)


def unstack(truth: xr.Dataset, step: int) -> tuple[dict[str, Array], dict[str, Array]]:
    """The maps of the state and of the error-free observations."""
    names, state, H = truth.attrs["maps"].split(), truth["state"].values[0, step], truth["H"].values
    maps = dict(zip(names, _squares(state, len(names)), strict=True))
    observed = names[: H.shape[1] * len(names) // len(state)]
    return maps, dict(zip(observed, _squares(H @ state[: H.shape[1]], len(observed)), strict=True))


def show_map(
    axes: Axes, values: Array, side: int, heading: str, centre: float, reach: float, cmap: str
) -> AxesImage:
    axes.set(title=heading, xlabel="$x$ (cells)", ylabel="$y$ (cells)")
    axes.locator_params(nbins=4, integer=True)
    axes.spines[:].set_visible(True)
    limits = {"vmin": centre - reach, "vmax": centre + reach}
    return axes.imshow(values, cmap, origin="lower", extent=(0, side, 0, side), **limits)  # type: ignore[arg-type]
