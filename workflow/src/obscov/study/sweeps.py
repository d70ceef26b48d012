"""Sweeps: one key of an experiment takes several values, each of which makes a point."""

import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, field_validator

from obscov.errors import InputError
from obscov.settings import Settings
from obscov.study.experiment import Experiment


@dataclass(frozen=True)
class Point:
    sweep: str
    origin: str  # the experiment that it varies
    value: Any
    experiment: Experiment


def value_at(experiment: Experiment, key: str, default: Any = None) -> Any:
    """As validation has read it, which may have turned text into a number."""
    node: Any = experiment.model_dump(mode="json")
    try:
        for part in key.split("."):
            node = node[int(part) if isinstance(node, list) else part]
    except (LookupError, TypeError, ValueError):
        return default
    return node


def _slug(value: Any) -> str:
    """It names the point's folders, so its results stay when other values come or go."""
    text = str(value)
    return (
        text.replace(".", "p")
        if re.fullmatch(r"[\d.]{1,12}|\w{1,12}", text, re.ASCII)
        else f"{zlib.crc32(text.encode()):08x}"
    )


class Sweep(Settings):
    """Varies one key of an experiment. Its points meet the same series, and share the jobs that it leaves alone."""

    enabled: bool = True
    """Set to false to leave the sweep out. So it is if its experiment is switched off."""
    experiment: str
    """The experiment to vary."""
    key: str
    """Its key, with dots between the levels, as in `assimilation.members` or `estimators.d05.mu`."""
    values: Annotated[list[Any], Field(min_length=1)]
    """Each replaces the key's value in turn."""
    methods: Annotated[list[str], Field(min_length=1)] | None = None
    """The methods to score. By default, all of the experiment's."""

    @field_validator("key")
    @classmethod
    def _is_a_path(cls, key: str) -> str:
        if not re.fullmatch(r"\w+(\.\w+)*", key) or key in ("enabled", "like"):
            raise ValueError(
                f"should be a key within the experiment, such as assimilation.members, found {key!r}"
            )
        return key

    def points(
        self, name: str, changed: Callable[[str, str, Any], Experiment]
    ) -> Iterator[tuple[str, Point]]:
        """`changed` gives an experiment with one key set to a value."""
        seen: dict[str, Any] = {}
        for given in self.values:
            try:
                experiment = changed(self.experiment, self.key, given)
            except InputError as error:
                raise InputError(f"sweeps.{name}: with {self.key} = {given!r}, {error}") from None
            if unknown := [method for method in self.methods or () if method not in experiment.estimators]:
                raise InputError(
                    f"sweeps.{name}.methods: has no {unknown[0]}; choose from {', '.join(experiment.estimators)}"
                )
            if (text := experiment.model_dump_json()) in seen:
                raise InputError(
                    f"sweeps.{name}.values: {seen[text]!r} and {given!r} make the same experiment"
                )
            seen[text], value = (
                given,
                given if isinstance(given, dict) else value_at(experiment, self.key, given),
            )
            if self.methods:
                kept = {method: experiment.estimators[method] for method in self.methods}
                experiment = Experiment(
                    **{key: getattr(experiment, key) for key in Experiment.model_fields}
                    | {"estimators": kept, "free_run": False}
                )
            yield f"sweep-{name}-{_slug(value)}", Point(name, self.experiment, value, experiment)
