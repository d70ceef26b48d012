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
class Publish(Params):
    side_files: list[str]
    config: dict[str, Any]
