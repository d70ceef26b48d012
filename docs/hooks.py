"""MkDocs' hooks. The pages link to files elsewhere in the repository, so the site gets a copy of those."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT, COPY = Path(__file__).parents[1], "repository"
LINKED = (
    "*.md",
    "CITATION.cff",
    "config/*",
    "examples/*.py",
    "examples/own_*/*",
    "results/reference/**/*.*",
)


def on_files(files: Files, config: Any) -> Files:
    for path in (path for pattern in LINKED for path in ROOT.glob(pattern) if path.is_file()):
        files.append(
            File.generated(config, f"{COPY}/{path.relative_to(ROOT).as_posix()}", abs_src_path=str(path))
        )
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri.startswith(COPY):
        return re.sub(r"\]\(((?:\.\./)*)docs/", r"](../\1", markdown)
    return markdown.replace("](../", f"]({COPY}/")
