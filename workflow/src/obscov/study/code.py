"""Where the workflow's own files are."""

from pathlib import Path

PACKAGE = Path(__file__).parents[1]


def study_folder() -> Path:
    """The folder with the Snakefile: inside the package when installed from a wheel, else the checkout."""
    bundled = PACKAGE / "bundled"
    return bundled if bundled.is_dir() else PACKAGE.parents[2]


def snakefile() -> str:
    """The Snakefile that belongs to this installation, for a `module` statement."""
    return str(study_folder() / "Snakefile")
