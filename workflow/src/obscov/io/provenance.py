"""The versions of the code and the libraries that made a file."""

import json
import platform
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "netCDF4", "numba", "tensorflow", "keras", "snakemake")


@cache
def code_version() -> str:
    """The release, with the commit when obscov comes from a checkout or a git URL."""
    installed = metadata.distribution("obscov")
    origin = json.loads(installed.read_text("direct_url.json") or "{}")
    commit = origin.get("vcs_info", {}).get("commit_id", "")[:12]
    if origin.get("dir_info", {}).get("editable"):
        describe = ["git", "--no-optional-locks", "describe", "--always", "--abbrev=12", "--dirty"]
        with suppress(OSError):
            commit = subprocess.run(
                describe, cwd=Path(__file__).parent, capture_output=True, text=True
            ).stdout
    return "+".join(filter(None, [installed.version, commit.strip()]))


@cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
