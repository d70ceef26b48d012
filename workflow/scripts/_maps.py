"""The truth and its observations, for a system whose state is a stack of square maps."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.image import AxesImage

from obscov.arrays import Array


def shown_step(truth: xr.Dataset) -> int:
    """Step 800 of 1,000, as in the paper."""
    return round(0.8 * (truth.sizes["step"] - 1))


def _squares(values: Array, names: list[str]) -> dict[str, Array]:
    side = round((values.size / len(names)) ** 0.5)
    return dict(zip(names, values.reshape(-1, side, side), strict=True))


def unstack(truth: xr.Dataset, step: int) -> tuple[dict[str, Array], dict[str, Array]]:
    """The maps of the first series' state, and of its error-free observations."""
    names, state, H = truth.attrs["maps"].split(), truth["state"][0, step].values, truth["H"].values
    observed = names[: H.shape[1] * len(names) // len(state)]
    return _squares(state, names), _squares(H @ state[: H.shape[1]], observed)


def show_map(
    axes: Axes, values: Array, side: int, heading: str, norm: CenteredNorm, cmap: str = "RdBu_r"
) -> AxesImage:
    axes.set(title=heading, xlabel="$x$ (cells)", ylabel="$y$ (cells)")
    axes.locator_params(nbins=4, integer=True)
    axes.spines[:].set_visible(True)
    axes.label_outer()
    return axes.imshow(values, cmap, norm, origin="lower", extent=(0, side, 0, side))
