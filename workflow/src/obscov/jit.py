"""Numba kernels that cost nothing until they run. Most jobs import a kernel's module, and never call it."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(*, reorder: bool = False, fuse: bool = False) -> Callable[[Function], Function]:
    """Compile a module-level function at its first call.

    That call swaps every kernel of the module for its compiled form, so that kernels can call each other.
    `fuse` lets a product and a sum be one operation, and `reorder` also lets sums be vectorised.
    """
    liberties = {"reassoc", "contract"} if reorder else {"contract"}
    options = {"error_model": "numpy", "fastmath": liberties if reorder or fuse else False}

    def defer(function: Function) -> Function:
        @wraps(function)
        def first_call(*arguments: Any) -> Any:
            from numba import njit

            names = function.__globals__
            for name, value in list(names.items()):
                if callable(value) and hasattr(value, "numba_options"):
                    plain, own = value.__wrapped__, value.numba_options  # type: ignore[attr-defined]
                    try:
                        names[name] = njit(plain, cache=True, **own)
                    except RuntimeError:  # neither the package's folder nor the user's can be written
                        names[name] = njit(plain, **own)
            return names[function.__name__](*arguments)

        first_call.numba_options = options  # type: ignore[attr-defined]
        return cast(Function, first_call)

    return defer
