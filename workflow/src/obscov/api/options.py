"""Checks of the options that several functions share."""

from numbers import Integral
from typing import Any

from obscov.errors import InputError

MAX_STRIDE = 1_000_000


def whole_number(value: Any, option: str, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"--{option} must be a whole number from {least} to {most:,}, not {value!r}.")


def check_structure(structure: str | None) -> None:
    if structure not in (None, "full", "diagonal", "isotropic"):
        raise InputError(f"--structure must be full, diagonal or isotropic, not {structure!r}.")


def need_tensorflow(what: str) -> None:
    try:
        import obscov.networks.network  # noqa: F401
    except ImportError as error:
        raise InputError(
            f"{what} needs TensorFlow, which comes with the extra 'lstm': pip install 'obscov[lstm]' ({error})."
        ) from None
