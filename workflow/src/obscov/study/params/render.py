"""The parameters of the jobs that write tables and figures."""

from dataclasses import dataclass
from typing import Any

from obscov.study.params import Params


@dataclass(frozen=True, kw_only=True)
class Render(Params):
    function: str
    writer: str
    inputs: list[str]
    options: dict[str, Any]
    optional: dict[str, dict[str, Any]] | None  # the results of an optional target, and their settings


@dataclass(frozen=True, kw_only=True)
class Exhibit:
    section: str
    title: str
    original: str  # its number in the paper
    caption: str  # a table brings its own
    file: str


@dataclass(frozen=True, kw_only=True)
class Page(Params):
    run: str
    template: str
    exhibits: list[Exhibit]


@dataclass(frozen=True, kw_only=True)
class Publish(Params):
    side_files: list[str]
    config: dict[str, Any]
