"""Names of earlier releases that live elsewhere now. They still work, and give a DeprecationWarning."""

import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

# Under each old module: its old names, and where they are. "*" stands for all others, which keep their names.
MOVED = {
    "obscov.cli": {"Method": "obscov.legacy:MethodName"},
    "obscov.enkf.cycle": {"Filters": "obscov.twin.filters:Filters"},
    "obscov.estimators.base": {
        "Context": "obscov.legacy:Context",
        "Estimator": "obscov.estimators.base:Method",
    },
    "obscov.estimators.departures": {
        "desroziers_interval": "obscov.legacy:desroziers_interval",
        "desroziers_statistic": "obscov.estimators.d05:desroziers_statistic",
    },
    "obscov.estimators.departures.desroziers": {"*": "obscov.estimators.desroziers"},
    "obscov.estimators.departures.hollingsworth": {"*": "obscov.estimators.hollingsworth"},
    "obscov.estimators.lstm": {},
    "obscov.estimators.lstm.adam": {"*": "obscov.networks.checkpoint"},
    "obscov.estimators.lstm.recipe": {"LSTM": "obscov.estimators.lstm:LSTM", "*": "obscov.networks.settings"},
    "obscov.estimators.lstm.train": {
        "Trainer": "obscov.legacy.trainer:Trainer",
        "History": "obscov.networks.epochs:History",
        "*": "obscov.networks.trainer",
    },
    **{
        f"obscov.estimators.lstm.{name}": {"*": f"obscov.networks.{name}"}
        for name in ("backend", "inputs", "layers", "network", "source", "targets")
    },
    "obscov.estimators.sample": {
        "fit_family": "obscov.estimators.base:Estimate.fitted",
        "floor": "obscov.twin.floor:floor",
        "pool_fields": "obscov.covariance.repair:pool_fields",
    },
    "obscov.estimators.smoothing": {
        "FEWEST_TIMES": "obscov.data.records:FEWEST_TIMES",
        "noise_covariance": "obscov.legacy:noise_covariance",
        "*": "obscov.signal.choice",
    },
    "obscov.estimators.splines": {"*": "obscov.signal.splines"},
    "obscov.estimators.uneven": {
        "Detrended": "obscov.legacy:Detrended",
        "TOO_FAST": "obscov.signal.choice:TOO_FAST",
        "detrend": "obscov.legacy:detrend",
        "*": "obscov.signal.detrend",
    },
    "obscov.estimators.untuned": {"first_guess": "obscov.legacy:first_guess"},
    "obscov.files.atomic": {"*": "obscov.atomic"},
}


def names_of(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`."""

    def find(name: str) -> Any:
        table = MOVED[module]
        if name == "__path__" and any(old.startswith(f"{module}.") for old in MOVED):
            return []  # it was a package, so Python may look for modules in it
        if name.startswith("__") or not table.keys() & {name, "*"}:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home = table.get(name) or f"{table['*']}:{name}"
        found = resolve_name(home)
        warnings.warn(
            f"{module}.{name} has moved to {home.replace(':', '.')}", DeprecationWarning, stacklevel=2
        )
        return found

    return find


class _GoneModules:
    """Python asks it last, so only for the modules that have no file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = names_of(module.__name__)


def install() -> None:
    sys.meta_path.append(_GoneModules())
