"""Results whose stored settings are not the config's. Snakemake's own records cannot see a file that was replaced."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import netCDF4


def _settings(job: dict[str, Any]) -> dict[str, Any]:
    """A change of the code is left to Snakemake, whose `--rerun-triggers` and `--touch` can overrule it."""
    return {
        key: value
        for key, value in json.loads(json.dumps(job, default=str)).items()
        if key not in ("code", "step")
    }


def _stored(path: Path) -> dict[str, Any] | None:
    try:
        with netCDF4.Dataset(path) as file:
            return _settings(json.loads(file.config))
    except (OSError, AttributeError, ValueError):
        return None


def stale_files(rules: Iterable[Any], folder: Path) -> Iterator[str]:
    """The netCDF files in a run's folder that Snakemake's `rules` would now write with other settings."""
    writers = [
        (output.regex(), rule.params.job)
        for rule in rules
        for output in rule.output
        if rule.params.get("job")
    ]
    for path in folder.rglob("[!.]*.nc"):
        for pattern, job in writers:
            if match := pattern.fullmatch(str(path)):
                try:
                    wanted = job(match.groupdict().values())
                except (LookupError, ValueError, AssertionError):
                    continue  # its method or its experiment is switched off
                if _stored(path) != _settings(wanted):
                    yield str(path)
