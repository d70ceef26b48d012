"""Pydantic's errors as one plain line for each key at fault."""

import re
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from obscov.errors import InputError
from obscov.settings import SettingError, Settings
from obscov.study.inheritance import inherited

Model = TypeVar("Model", bound=Settings)


def _keys(given: Any, location: tuple[int | str, ...]) -> list[str]:
    """The keys of an error's location, without the names of union members that Pydantic puts among them."""
    keys = []
    for key in location:
        if (isinstance(given, dict) and key in given) or (
            isinstance(given, list) and key in range(len(given))
        ):
            keys.append(str(key))
            given = inherited(given, key)
    return keys


def _explain(error: ErrorDetails) -> tuple[list[str], str]:
    """The keys that the error's location lacks, and the message."""
    context = error.get("ctx", {})
    match error["type"], context.get("error"):
        case "missing", _:
            return [str(error["loc"][-1])], "is missing"
        case "union_tag_not_found", _:
            return ["kind"], "is missing"
        case "union_tag_invalid", _:
            return ["kind"], f"should be one of {context['expected_tags']}, found '{context['tag']}'"
        case "too_short", _ if context["min_length"] == 1:
            return [], "needs at least one entry" + " that is switched on" * (context["field_type"] != "List")
        case _, ValueError() as cause:
            return [cause.key] if isinstance(cause, SettingError) else [], str(cause)
    message = re.sub(r"^Input | or instance of \w+|, unable to parse.*", "", error["msg"])
    return [], f"{message}, found {error['input']!r:.60}"


def _is_inherited(given: Any, keys: list[str], faulty: list[list[str]]) -> bool:
    """Whether these keys lead through an entry that is `like` one with a fault of its own."""
    for depth, key in enumerate(keys):
        given = given.get(key) if isinstance(given, dict) else None
        like = given.get("like") if isinstance(given, dict) else None
        if like not in (None, key) and any(other[: depth + 1] == [*keys[:depth], like] for other in faulty):
            return True
    return False


def validated(model: type[Model], given: Any, prefix: str = "") -> Model:
    """Validate plain data, or raise an InputError. `prefix` goes before each key's path."""
    try:
        return model.model_validate(given)
    except ValidationError as faults:
        errors = faults.errors()
    faulty = [_keys(given, error["loc"]) for error in errors]
    lines: dict[str, str] = {}
    for keys, error in zip(faulty, errors, strict=True):
        if not _is_inherited(given, keys, faulty):
            further, message = _explain(error)
            lines.setdefault(".".join(keys + further), message)  # a union fails once for each of its members
    raise InputError("\n".join(f"{prefix}{path}: {message}" for path, message in lines.items()))
