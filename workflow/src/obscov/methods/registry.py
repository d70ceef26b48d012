"""Finds the methods. The one of kind `name` is the class in `name.py` of this folder that has that kind."""

import operator
import pkgutil
from collections.abc import Collection
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, GetPydanticSchema

from obscov.errors import InputError
from obscov.methods.base import Method

MODULES = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if not module.ispkg]
# Kinds of the study that a user may well ask for, and what does their job on a user's data.
COUNTERPARTS = {"em": "model_likelihood", "d05": "adaptive_d05", "di01": "adaptive_di01", "lstm": "network"}


@cache
def find(kind: str) -> type[Method] | None:
    """The class of this kind, if there is one. Only its own file is imported."""
    names = vars(import_module(f"obscov.methods.{kind}")) if kind in MODULES else {}
    classes = (value for value in names.values() if isinstance(value, type) and issubclass(value, Method))
    return next((method for method in classes if method.model_fields["kind"].default == kind), None)


def _for_users(kind: str) -> type[Method] | None:
    method = None if kind in (*COUNTERPARTS, "python") else find(kind)
    return method if method and method.fit is not Method.fit else None


def methods() -> dict[str, type[Method]]:
    """Every method that the study takes, by the name of its file."""
    return {kind: method for kind in MODULES if (method := find(kind))}


def offered() -> dict[str, type[Method]]:
    """Every name that `--method` takes."""
    return {kind: method for kind, method in methods().items() if _for_users(kind)}


def choose(name: str | None, given: Collection[str] = (), **settings: Any) -> Method:
    """The method for `--method name`, or the default one.

    `given` holds "model" and "network" if the user gave them. Settings that are None or False were not given.
    """
    settings = {key: value for key, value in settings.items() if value is not None and value is not False}
    name = name or ("network" if "network" in given else "model_likelihood" if given else "pretrained")
    if name in COUNTERPARTS:
        raise InputError(f"--method {name} is a method of the study only. Use --method {COUNTERPARTS[name]}.")
    method = _for_users(name)
    if name.endswith(".py"):
        method, settings["file"] = find("python"), name
    if method is None:
        raise InputError(f"--method must be one of {', '.join(offered())}, or your FILE.py, not {name!r}.")
    for need in ("network", "model"):
        if need not in method.may_take and (need in method.needs) != (need in given):
            takers = ", ".join(kind for kind, other in offered().items() if need in other.needs)
            raise InputError(f"--{need} FILE goes with the methods {takers}, and they need it.")
    if method.drops_outliers:
        settings.pop("drop_outliers", None)
    for key in settings:
        if key not in method.model_fields:
            takers = ", ".join(kind for kind, other in offered().items() if key in other.model_fields)
            raise InputError(f"--{key.replace('_', '-')} goes with --method {takers}.")
    return method(**method.user_defaults | settings)


def _schema(_: Any, handler: Any) -> Any:
    union = reduce(operator.or_, methods().values())
    return handler.generate_schema(Annotated[union, Field(discriminator="kind")])


# Any method of the study, chosen by its kind. The methods are imported when it first validates.
AnyEstimator = Annotated[Method, GetPydanticSchema(_schema)]
