"""Finds the methods. The one of kind `name` is the class in `name.py` of this folder that has that kind."""

import operator
import pkgutil
from functools import cache, reduce
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, GetPydanticSchema, TypeAdapter

from obscov.methods.base import Method

KINDS = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if not module.ispkg]


@cache
def find(kind: str) -> type[Method] | None:
    for value in vars(import_module(f"obscov.methods.{kind}")).values() if kind in KINDS else ():
        if (
            isinstance(value, type)
            and issubclass(value, Method)
            and value.model_fields["kind"].default == kind
        ):
            return value
    return None


def methods(of_departures: bool = False) -> dict[str, type[Method]]:
    """Those for series, or those for departures."""
    every = {kind: method for kind in KINDS if (method := find(kind))}
    return {kind: method for kind, method in every.items() if ("departures" in method.needs) == of_departures}


def for_command(kind: str, **settings: Any) -> Method | None:
    """The method that a command runs under this name or for this file, or None if only the study can run it."""
    if kind.endswith(".py"):
        kind, settings = "python", settings | {"file": kind}
    if (method := find(kind)) is None or (kind == "python" and "file" not in settings):
        return None
    chosen = method(**method.for_command | settings).resolved()
    return None if type(chosen).fit is Method.fit else chosen


def offered() -> dict[str, Method]:
    """What each name that `--method` takes stands for."""
    return {kind: method for kind in methods() if (method := for_command(kind))}


def _schema(_: Any, handler: Any) -> Any:
    return handler.generate_schema(
        Annotated[reduce(operator.or_, methods().values()), Field(discriminator="kind")]
    )


# Any method for series, chosen by its kind. The methods are imported when it first validates.
AnyEstimator = Annotated[Method, GetPydanticSchema(_schema)]


def parse_estimator(settings: dict[str, Any]) -> Method:
    return TypeAdapter(AnyEstimator).validate_python(settings)
