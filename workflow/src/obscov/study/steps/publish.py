"""results/reference: the tables and figures of one full run, small enough to commit."""

import io
import json
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from PIL import Image

from obscov.atomic import atomic, write_text
from obscov.errors import InputError
from obscov.io.provenance import code_version, library_versions
from obscov.study.exhibit import made_for
from obscov.study.plan import SIDE_STUDIES, Plan
from obscov.study.step import File, Job, Step

LIMIT = 5_000_000  # bytes
REPORT_ONLY = ".html"


def _version() -> str:
    """Publishing itself changes the checkout, but only edits outside `results` make the code dirty."""
    if not code_version().endswith("-dirty"):
        return code_version()
    edits = ["git", "diff", "--quiet", "HEAD", "--", ":(top,exclude)results"]
    edited = subprocess.run(edits, cwd=Path(__file__).parent, capture_output=True).returncode
    return code_version() if edited else code_version().removesuffix("-dirty")


def _packed(file: Path) -> bytes:
    """With a palette of 256 colours a figure looks the same, at about a third of the size."""
    if file.suffix != ".png":
        return file.read_bytes()
    with Image.open(file) as image:
        image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(packed := io.BytesIO(), "png")
    return packed.getvalue()


def publish(files: Sequence[Path], manifest: Path, config: Mapping[str, Any]) -> None:
    """Copy the files beside the manifest. A side study that this run has not made keeps its published files."""
    folder = manifest.parent
    copies = {folder / file.parent.name / file.name: file for file in files if file.suffix != REPORT_ONLY}
    present = {copy: _packed(file) for copy, file in copies.items() if file.exists()}
    if (size := sum(map(len, present.values()))) > LIMIT:
        raise InputError(
            f"the tables and figures take {size / 1e6:.1f} MB, over the limit of {LIMIT / 1e6:g} MB"
        )
    for copy, content in present.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        with atomic(copy) as partial:
            partial.write_bytes(content)
    for outdated in {*folder.glob("tables/*"), *folder.glob("figures/*")} - set(copies):
        outdated.unlink()
    record = {"code_version": _version(), "library_versions": library_versions(), "config": config}
    write_text(manifest, json.dumps(record, indent=1) + "\n")


class Publish(Step):
    files: list[File]
    side_files: list[str]  # those of the side studies, which this run need not have made
    config: dict[str, Any]

    @classmethod
    def planned(cls, plan: Plan) -> Self:
        side = [file for study in SIDE_STUDIES for file in made_for(plan, study)]
        files = made_for(plan, "all", "table" if plan.config.side_run else "")
        return cls(
            files=files + [file for file in side if file not in files and (plan.folder / file).exists()],
            side_files=[*map(str, side), *plan.retrained()],
            config=plan.config.model_dump(mode="json"),
        )

    def run(self, job: Job) -> None:
        publish([*self.files, *(job.folder / file for file in self.side_files)], job.outputs[0], self.config)
