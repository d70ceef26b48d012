"""The one model that validates the config, and its faults as plain messages."""

import difflib
import logging
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml
from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, ValidationError
from pydantic_core import ErrorDetails

from obscov.errors import InputError
from obscov.settings import Count, Fraction, Index, Numeric, SettingError, Settings
from obscov.study.experiment import Experiment, Name
from obscov.study.inheritance import inherited, switched_on, with_key, with_likes
from obscov.study.migration import migrate
from obscov.study.side_studies import Disturbances, PublishedRecipe, Regimes
from obscov.study.sweeps import Point, Sweep


def _run_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,79}", name, re.ASCII):
        raise ValueError("becomes a folder's name: use letters, digits, _, . and -")
    if name.lower() == "reference":
        raise ValueError("results/reference is kept for published results; choose another name")
    return name


class Verdicts(Settings):
    """How intervals and verdicts are computed."""

    resamples: Annotated[int, Field(ge=100), Numeric] = 2000
    """Bootstrap resamples of the series."""
    assimilation_margin: Fraction = 0.01
    """Two assimilation scores tie if they differ by less than this share."""
    estimation_margin: Fraction = 0.1
    """Two estimates of R tie if their errors differ by less than this share."""
    time_ratio: Annotated[float, Field(ge=1), Numeric] = 1.5
    """Two times tie if the longer is less than so many times the shorter."""
    still_falling: Fraction = 0.02
    """A network is still learning if the last quarter of its updates lowered its validation error by this share."""


class Validation(Settings):
    """The check of the filter against outside benchmarks."""

    seeds: Count = 16
    """Runs that are averaged."""


class Config(Settings):
    format_version: Literal[2] = 2
    """The version of this config's layout."""
    run: Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_run_name)]
    """Outputs go to `results/<run>/`."""
    side_run: bool = False
    """`publish` then copies only the tables, and into `results/reference/<run>/`."""
    seed: Annotated[Index, Field(lt=2**63)] = 2022
    """Seeds every random stream."""
    experiments: Annotated[dict[Name, Experiment], BeforeValidator(with_likes), Field(min_length=1)]
    """The twin experiments, under names of your choice."""
    sweeps: Annotated[dict[Name, Sweep], BeforeValidator(switched_on)] = Field(default={})
    """Keys to vary, under names of your choice. Each gives a table and a figure called `sweep_<name>`."""
    verdicts: Verdicts = Verdicts()
    """How intervals and verdicts are computed."""
    validation: Validation | None = None
    """The check of the filter against outside benchmarks; null leaves it out."""
    published_recipe: PublishedRecipe | None = None
    """The target `published_recipe`."""
    regimes: Regimes | None = None
    """The target `regimes`."""
    disturbances: Disturbances | None = None
    """The target `disturbances`."""

    _given: dict[str, Any] = PrivateAttr(default={})  # the experiments as they were written; `load` sets it

    def changed(self, name: str, key: str, value: Any) -> Experiment:
        """An experiment as it would be if an overlay set one key."""
        given = {
            "run": self.run,
            "experiments": {name: with_key(inherited(self._given, name), key.split("."), value)},
        }
        return _validated(given).experiments[name]

    @cached_property
    def points(self) -> dict[str, Point]:
        """Of all sweeps, by the name of their folders."""
        points: dict[str, Point] = {}
        for name, sweep in self.sweeps.items():
            if sweep.experiment not in self._given:
                raise InputError(
                    f"sweeps.{name}.experiment: should be one of {', '.join(self.experiments)}, "
                    f"found {sweep.experiment!r}"
                )
            points.update(sweep.points(name, self.changed) if sweep.experiment in self.experiments else ())
        return points

    @property
    def in_summary(self) -> list[str]:
        """The side studies that are part of every run."""
        studies = {"regimes": self.regimes, "disturbances": self.disturbances}
        return [
            name
            for name, one in studies.items()
            if one and one.in_summary and one.experiment in self.experiments
        ]

    @property
    def swept(self) -> list[str]:
        """The sweeps whose experiments are switched on."""
        return list(dict.fromkeys(point.sweep for point in self.points.values()))

    def variants(self, study: str) -> dict[str, Experiment]:
        """The experiments of a side study."""
        if getattr(self, study, None) is None:
            raise InputError(f"{study}: is missing from the config")
        try:
            return dict(getattr(self, study).variants(self.experiments))
        except ValidationError as faults:
            raise InputError(f"{study} makes an invalid experiment: {explain({}, faults)}") from None


def _follow(given: Any, location: tuple[int | str, ...]) -> list[str]:
    """The keys of an error's location, without the names of union members that Pydantic puts among them."""
    keys = []
    for key in location:
        if (isinstance(given, Mapping) and key in given) or (
            isinstance(given, list) and key in range(len(given))
        ):
            keys.append(str(key))
            given = inherited(given, key)
    return keys


def _known_keys(location: tuple[int | str, ...]) -> list[str]:
    """The keys that the schema allows at a location."""
    schema = Config.model_json_schema()
    node = schema
    for key in (*location, None):
        while "$ref" in node or "anyOf" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node["anyOf"][0]
        if "discriminator" in node:
            node = {"$ref": node["discriminator"]["mapping"][key]}
        elif key is not None:
            node = node.get("properties", {}).get(key) or node.get("items") or node["additionalProperties"]
    return list(node["properties"])


def _explain(given: Any, error: ErrorDetails) -> tuple[str, str]:
    keys, kind, context = _follow(given, error["loc"]), error["type"], error.get("ctx", {})
    cause = context.get("error")
    if kind == "extra_forbidden":
        known = _known_keys(error["loc"][:-1])
        near = difflib.get_close_matches(keys[-1].lower(), [key.lower() for key in known], 1)
        nearest = next((key for key in known if key.lower() in near), None)
        message = (
            f"unknown key; did you mean {nearest}?"
            if nearest
            else f"unknown key; choose from {', '.join(known)}"
        )
    elif kind == "missing":
        keys, message = [*keys, str(error["loc"][-1])], "is missing"
    elif kind == "union_tag_not_found":
        keys, message = [*keys, "kind"], "is missing"
    elif kind == "union_tag_invalid":
        keys, message = (
            [*keys, "kind"],
            f"should be one of {context['expected_tags']}, found '{context['tag']}'",
        )
    elif kind == "too_short" and context["min_length"] == 1:
        message = "needs at least one entry" + " that is switched on" * (context["field_type"] != "List")
    elif isinstance(cause, ValueError):
        keys, message = keys + ([cause.key] if isinstance(cause, SettingError) else []), str(cause)
    else:
        message = re.sub(r"^Input | or instance of \w+|, unable to parse.*", "", error["msg"])
        message += f", found {error['input']!r:.60}"
    return ".".join(keys), message


def _repeated(given: Any, error: ErrorDetails, faults: ValidationError) -> bool:
    """Whether the entry that this one is `like` is at fault itself."""
    location, node = error["loc"], given
    for k, key in enumerate(location):
        node = node.get(key) if isinstance(node, Mapping) else None
        like = node.get("like") if isinstance(node, Mapping) else None
        if like and any(other["loc"][: k + 1] == (*location[:k], like) for other in faults.errors()):
            return True
    return False


def explain(given: Any, faults: ValidationError) -> str:
    """One line for each key at fault. A misspelt key is not reported a second time as a missing one."""
    lines: dict[str, str] = {}
    errors = [error for error in faults.errors() if not _repeated(given, error, faults)]
    misspelt = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    for error in errors:
        if error["type"] != "missing" or error["loc"][:-1] not in misspelt:
            lines.setdefault(*_explain(given, error))
    return "\n".join(f"{key}: {message}" for key, message in lines.items())


def _plain(value: Any, model: Any) -> Any:
    """Read the text that --config and YAML leave of null and of 1e4, and put keys in the order of `model`."""
    if isinstance(value, Mapping):
        model = model if isinstance(model, Mapping) else {}
        plain = {key: _plain(value[key], model.get(key)) for key in {**model, **value} if key in value}
        # An overlay that changes a kind removes the old kind's keys by setting them to null.
        replaced = plain.get("kind") != model.get("kind")
        return {key: item for key, item in plain.items() if not (replaced and key in model and item is None)}
    if isinstance(value, list | tuple):
        return [_plain(item, None) for item in value]
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d\d?", value):
        return float(value)
    return None if value in ("null", "None", "~") else value


def _validated(given: Any) -> Config:
    try:
        return Config.model_validate(given)
    except ValidationError as faults:
        raise InputError(explain(given, faults)) from None


def load(config: Mapping[str, Any], base: str | Path | None = None) -> Config:
    """Entries keep their order in the file `base`. Snakemake moves those that an overlay names to the front."""
    given, notes = migrate(_plain(config, yaml.safe_load(Path(base).read_bytes()) if base else None))
    for note in notes:
        logging.getLogger(__name__).warning("Config of format 1: %s", note)
    loaded = _validated(given)
    loaded._given = given["experiments"]
    loaded.points  # noqa: B018 - a bad sweep is refused here
    return loaded
