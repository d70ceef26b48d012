"""Estimate the observation-error covariance R of data assimilation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from obscov.api.comparison import compare
    from obscov.api.departures import desroziers, hollingsworth
    from obscov.api.observations import estimate
    from obscov.api.training import train

__all__ = ["compare", "desroziers", "estimate", "hollingsworth", "train"]


# Imported on first use, so that the rest of the package does not wait for pandas, SciPy and xarray.
_HOMES = {
    "compare": "obscov.api.comparison",
    "desroziers": "obscov.api.departures",
    "hollingsworth": "obscov.api.departures",
    "estimate": "obscov.api.observations",
    "train": "obscov.api.training",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'obscov' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
