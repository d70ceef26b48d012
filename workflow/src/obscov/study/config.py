"""The study's config: its model, and the way from Snakemake's merged dictionary to it."""

import logging
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr

from obscov.errors import InputError
from obscov.settings import Count, Fraction, Index, Numeric, Settings
from obscov.study import config_files
from obscov.study.experiment import Experiment, Name
from obscov.study.faults import validated
from obscov.study.inheritance import inherited, switched_on, with_likes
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
    """The whole study."""

    format_version: Literal[2] = 2
    """The version of this config's layout. A config of format 1 is migrated, with a line for each change."""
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

    @cached_property
    def points(self) -> dict[str, Point]:
        """The points of all sweeps, by the names of their folders."""
        points: dict[str, Point] = {}
        for name, sweep in self.sweeps.items():
            if sweep.experiment not in self._given:
                choices = ", ".join(self.experiments)
                raise InputError(
                    f"sweeps.{name}.experiment: should be one of {choices}, found {sweep.experiment!r}"
                )
            if sweep.experiment in self.experiments:
                points |= sweep.points(name, inherited(self._given, sweep.experiment))
        return points

    @property
    def swept(self) -> list[str]:
        """The sweeps whose experiments are switched on."""
        return [name for name, sweep in self.sweeps.items() if sweep.experiment in self.experiments]

    @property
    def in_summary(self) -> list[str]:
        """The side studies that are part of every run."""
        studies = {"regimes": self.regimes, "disturbances": self.disturbances}
        return [
            name
            for name, study in studies.items()
            if study and study.in_summary and study.experiment in self.experiments
        ]

    def variants(self, study: str) -> dict[str, Experiment]:
        """Make the experiments of a side study."""
        settings = getattr(self, study, None)
        if settings is None:
            raise InputError(f"{study}: is missing from the config")
        return dict(settings.variants(self.experiments))


def _plain(value: Any, base: Any) -> Any:
    """Read the text that --config and YAML leave of null and of 1e4, and put the keys in the order of `base`."""
    if isinstance(value, Mapping):
        base = base if isinstance(base, Mapping) else {}
        plain = {key: _plain(value[key], base.get(key)) for key in {**base, **value} if key in value}
        if plain.get("kind") == base.get("kind"):
            return plain
        # An overlay that changes a kind removes the old kind's keys by setting them to null.
        return {key: item for key, item in plain.items() if item is not None or key not in base}
    if isinstance(value, list | tuple):
        return [_plain(item, None) for item in value]
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d\d?", value):
        return float(value)
    return None if value in ("null", "None", "~") else value


def load(merged: Mapping[str, Any], base: str | Path | None = None) -> Config:
    """Migrate and validate a config.

    Entries keep their order in the file `base`, as Snakemake moves those that an overlay names to the front.
    """
    given, notes = migrate(_plain(merged, config_files.read(Path(base)) if base else None))
    for note in notes:
        logging.getLogger(__name__).warning("Config of format 1: %s", note)
    config = validated(Config, given)
    config._given = given["experiments"]
    config.points  # noqa: B018 - a bad sweep is refused here
    return config
