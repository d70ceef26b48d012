"""Where the workflow's code is, and what makes a job run again besides its inputs: that code, and its settings."""

import ast
import hashlib
import json
import os
from contextlib import suppress
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import Any

import netCDF4
from pydantic import BaseModel

from obscov.methods.base import SCHEDULING, Method
from obscov.syntax import digest

PACKAGE = Path(__file__).parents[1]
# The Snakefile's folder is inside the package when that is installed from a wheel, and else it is the checkout.
STUDY = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parents[2]
SCRIPTS = STUDY / "workflow" / "scripts"
LONG_AGO = 10**9  # the year 2001, in seconds
# Modules that change no number. A registry imports every plug-in, but a job's settings name its own.
PLUMBING = (
    "*.registry",
    "obscov.atomic",
    "obscov.errors",
    "obscov.io.store",
    "obscov.progress",
    "obscov.systems",
    "obscov.study.job",
)


def snakefile() -> str:
    """The Snakefile that belongs to this installation, for a `module` statement."""
    return str(STUDY / "Snakefile")


@cache
def _source(module: str) -> Path | None:
    """Find the file of one of our modules, or of a script. Other libraries have none."""
    is_ours = module.startswith("obscov.")
    path = (PACKAGE.parent if is_ours else SCRIPTS).joinpath(*module.split("."))
    return next((file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()), None)


@cache
def _digest_and_imports(file: Path) -> tuple[bytes, list[str]]:
    """Hash a file's code, and name the modules that it imports, also inside a function."""
    tree, modules = ast.parse(file.read_bytes()), []
    for statement in tree.body.copy():
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
            tree.body.remove(statement)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            modules += [name if _source(name) else str(node.module) for name in names]
    return digest(tree), modules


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
