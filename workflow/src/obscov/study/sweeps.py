"""Sweeps: one key of an experiment takes several values, each of which makes a point."""

import re
import zlib
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, field_validator

from obscov.errors import InputError
from obscov.settings import Settings
from obscov.study.experiment import Experiment
from obscov.study.faults import validated


@dataclass(frozen=True)
class Point:
    """The experiment that one value of a sweep makes."""

    sweep: str
    origin: str  # the experiment that it varies
    value: Any
    experiment: Experiment


def value_at(experiment: Experiment, key: str, default: Any = None) -> Any:
    """Look up a dotted key's value as validation has read it, which may have turned text into a number."""
    node: Any = experiment.model_dump(mode="json")
    try:
        for part in key.split("."):
            node = node[int(part) if isinstance(node, list) else part]
    except (LookupError, TypeError, ValueError):
        return default
    return node


def _with_key(entry: Any, path: list[str], value: Any) -> Any:
    """Copy plain data, with this value at the end of a path of keys. A number picks from a list."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(entry, list) and key.isdecimal() and int(key) < len(entry):
        return [_with_key(item, rest, value) if k == int(key) else item for k, item in enumerate(entry)]
    entry = entry if isinstance(entry, dict) else {}
    return entry | {key: _with_key(entry.get(key), rest, value)}


def _slug(value: Any) -> str:
    """Name a point's folders by its value, so that its results stay when other values come or go."""
    text = str(value)
    if re.fullmatch(r"[\d.]{1,12}|\w{1,12}", text, re.ASCII):
        return text.replace(".", "p")
    return f"{zlib.crc32(text.encode()):08x}"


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

    def points(self, name: str, entry: dict[str, Any]) -> dict[str, Point]:
        """Make a point for each value, as an overlay would. `entry` is the experiment as it was written."""
        points: dict[str, Point] = {}
        seen: dict[str, Any] = {}
        for given in self.values:
            prefix = f"sweeps.{name}: with {self.key} = {given!r}, experiments.{self.experiment}."
            experiment = validated(Experiment, _with_key(entry, self.key.split("."), given), prefix)
            whole = experiment.model_dump_json()
            if whole in seen:
                raise InputError(
                    f"sweeps.{name}.values: {seen[whole]!r} and {given!r} make the same experiment"
                )
            seen[whole] = given
            value = given if isinstance(given, dict) else value_at(experiment, self.key, given)
            point = Point(name, self.experiment, value, self._with_own_methods(name, experiment))
            points[f"sweep-{name}-{_slug(value)}"] = point
        return points

    def _with_own_methods(self, name: str, experiment: Experiment) -> Experiment:
        if not self.methods:
            return experiment
        for method in self.methods:
            if method not in experiment.estimators:
                choices = ", ".join(experiment.estimators)
                raise InputError(f"sweeps.{name}.methods: has no {method}; choose from {choices}")
        fields = {key: getattr(experiment, key) for key in Experiment.model_fields}
        kept = {method: experiment.estimators[method] for method in self.methods}
        return Experiment(**fields | {"estimators": kept, "free_run": False})
