"""What makes a job run again, besides its inputs: its settings, its code, and a result with other settings."""

import ast
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import Any

import netCDF4
from pydantic import BaseModel

from obscov.methods.base import SCHEDULING, Method
from obscov.study.code import PACKAGE, study_folder
from obscov.syntax import digest

SCRIPTS = study_folder() / "workflow" / "scripts"
LONG_AGO = 10**9  # the year 2001, in seconds
# Modules that change no number. A registry imports every plug-in, but a job's settings name its own.
PLUMBING = (
    "*.registry",
    "obscov.atomic",
    "obscov.errors",
    "obscov.io.provenance",
    "obscov.io.store",
    "obscov.progress",
    "obscov.systems",
    "obscov.study.job",
)


@cache
def _source(module: str) -> Path | None:
    """Find the file of one of our modules, or of a script. Other libraries have none."""
    is_ours = module.startswith("obscov.")
    path = (PACKAGE.parent if is_ours else SCRIPTS).joinpath(*module.split("."))
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)


def _imports(statement: ast.AST) -> Iterator[str]:
    """Name the modules that some code imports, also inside a function."""
    if isinstance(statement, ast.Import):
        yield from (alias.name for alias in statement.names)
    elif isinstance(statement, ast.ImportFrom):
        for alias in statement.names:
            submodule = f"{statement.module}.{alias.name}"
            yield submodule if _source(submodule) else str(statement.module)
    for child in ast.iter_child_nodes(statement):
        if not isinstance(child, ast.expr):
            yield from _imports(child)


@cache
def _digest_and_imports(file: Path) -> tuple[bytes, list[str]]:
    tree = ast.parse(file.read_bytes())
    tree.body = [
        statement
        for statement in tree.body
        if not (isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING")
    ]
    return digest(tree), list(_imports(tree))


def hashed_files(*modules: str) -> set[Path]:
    """Collect the files of these scripts and modules, and of all that they import, but for the plumbing."""
    files, waiting = set(), list(modules)
    while waiting:
        module = waiting.pop()
        file = _source(module)
        if file and file not in files and not any(fnmatch(module, pattern) for pattern in PLUMBING):
            files.add(file)
            waiting += _digest_and_imports(file)[1]
    return files


@cache
def code_hash(*modules: str) -> str:
    """Snakemake sees a script change, but not the modules that it imports."""
    digests = sorted(_digest_and_imports(file)[0] for file in hashed_files(*modules))
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def backdate_scripts() -> None:
    """Snakemake would repeat every job that is older than its script, as after any upgrade.

    Each edit gets a date of its own, because Python trusts its bytecode while a file's date and size are the same.
    """
    for script in SCRIPTS.glob("*.py"):
        date = script.stat().st_mtime
        if date > LONG_AGO:
            with suppress(OSError):
                os.utime(script, (date % LONG_AGO, date % LONG_AGO))


def _plain(value: Any, modules: set[str]) -> Any:
    """Turn settings into plain data, and add the modules that define their classes to `modules`."""
    if isinstance(value, BaseModel):
        modules.add(type(value).__module__)
        return value.model_dump(mode="json", exclude=SCHEDULING if isinstance(value, Method) else None)
    if isinstance(value, dict):
        return {key: _plain(item, modules) for key, item in value.items()}
    return [_plain(item, modules) for item in value] if isinstance(value, list | tuple) else value


def with_code_hash(script: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Make a job's one parameter. Snakemake compares only plain data, and ignores the names of parameters."""
    modules = {script}
    plain = _plain(settings, modules)
    return {"code": code_hash(*sorted(modules)), **plain}


def _is_stale(path: str, settings: dict[str, Any]) -> bool:
    """A change of the code is left to Snakemake, whose `--rerun-triggers` and `--touch` can overrule it."""
    try:
        with netCDF4.Dataset(path) as file:
            stored = json.loads(file.config)
    except (OSError, AttributeError, ValueError):
        return True
    return bool(stored | {"code": ""} != json.loads(json.dumps(settings, default=str)) | {"code": ""})


def repeat_stale_jobs(rule: Any) -> None:
    """Force the jobs of Snakemake's `rule` whose results hold other settings. Its records miss a replaced file."""

    # Only an input function runs when there is a DAG, and before Snakemake decides what to run.
    def no_input(wildcards: Any) -> list[str]:
        if rule.workflow.is_main_process and rule.workflow.dag is not None:
            outputs = rule.expand_output(dict(wildcards.items()))[0]
            results = [file for file in outputs if file.endswith(".nc") and Path(file).exists()]
            stale = [file for file in results if _is_stale(str(file), rule.params.job(wildcards))]
            rule.workflow.dag.forcefiles.update(stale)
        return []

    rule.set_input(no_input)
