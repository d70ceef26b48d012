"""The keywords of the public functions, made from the declarations in `obscov.options`."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, get_type_hints

from obscov.options import Options

Function = TypeVar("Function", bound=Callable[..., Any])


def documents(options: type[Options]) -> Callable[[Function], Function]:
    """Spell out a function's `**keywords` in its signature, and under the parameters of its docstring."""

    def decorate(function: Function) -> Function:
        signature, hints = inspect.signature(function), get_type_hints(options)
        *parameters, _ = signature.parameters.values()
        described = ""
        for one in options.declared():
            keyword = inspect.Parameter(one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default)
            parameters.append(keyword.replace(annotation=hints[one.name]))
            described += f"{one.name}\n{textwrap.indent(textwrap.fill(one.metadata['help']), '    ')}\n"
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        function.__doc__ = (inspect.getdoc(function) or "").replace("\nReturns\n", f"{described}\nReturns\n")
        return function

    return decorate
