"""Estimate the observation-error covariance R of data assimilation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from obscov import moved

if TYPE_CHECKING:
    from obscov.user.departures import desroziers, hollingsworth
    from obscov.user.observations import estimate
    from obscov.user.training import train

__all__ = ["desroziers", "estimate", "hollingsworth", "train"]

moved.install()

# Imported on first use, so that the rest of the package does not wait for pandas, SciPy and xarray.
_HOMES = {
    "desroziers": "obscov.user.departures",
    "hollingsworth": "obscov.user.departures",
    "estimate": "obscov.user.observations",
    "train": "obscov.user.training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'obscov' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
