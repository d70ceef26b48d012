"""Copy the tables and figures of one full run to results/reference, small enough to commit."""

from obscov.study.job import job

import io
import json
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from PIL import Image
from snakemake.iocontainers import Snakemake

import obscov
from obscov.atomic import atomic, write_text
from obscov.errors import InputError
from obscov.io.store import code_version, library_versions
from obscov.study.findings import LONGER, settled
from obscov.study.tables import write_table

from _verdicts import shown_findings

snakemake: Snakemake

LIMIT = 5_000_000  # bytes


def version() -> str:
    """The code's version. Publishing itself changes the checkout, but only edits outside `results` make it dirty."""
    if not code_version().endswith("-dirty"):
        return code_version()
    edits = ["git", "diff", "--quiet", "HEAD", "--", ":(top,exclude)results"]
    edited = subprocess.run(edits, cwd=obscov.__path__[0], capture_output=True).returncode
    return code_version() if edited else code_version().removesuffix("-dirty")


def packed(file: Path) -> bytes:
    """A file's bytes. With a palette of 256 colours a figure looks the same, at about a third of the size."""
    if file.suffix != ".png":
        return file.read_bytes()
    buffer = io.BytesIO()
    with Image.open(file) as image:
        image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(buffer, "png")
    return buffer.getvalue()


def publish(files: Sequence[Path], manifest: Path, config: Mapping[str, Any]) -> None:
    """Copy the files beside the manifest. A side study that this run has not made keeps its published files."""
    folder = manifest.parent
    copies = {folder / file.parent.name / file.name: file for file in files if file.suffix != ".html"}
    present = {copy: packed(file) for copy, file in copies.items() if file.exists()}
    size = sum(map(len, present.values()))
    if size > LIMIT:
        raise InputError(
            f"the tables and figures take {size / 1e6:.1f} MB, over the limit of {LIMIT / 1e6:g} MB"
        )
    for copy, content in present.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        with atomic(copy) as partial:
            partial.write_bytes(content)
    for outdated in {*folder.glob("tables/*"), *folder.glob("figures/*")} - set(copies):
        outdated.unlink()
    record = {"code_version": version(), "library_versions": library_versions(), "config": config}
    write_text(manifest, json.dumps(record, indent=1) + "\n")


def publish_findings(folder: Path, config: Mapping[str, Any], caption: str) -> None:
    """Take what a run quotes of the earlier verdicts out of its copies, and write the published verdicts anew."""

    def write(tables: Path, rows: pd.DataFrame) -> None:
        write_table(tables.glob("findings.*"), rows, caption, shown_findings(rows))

    tables, reference = folder / "tables", folder.parent if config["side_run"] else folder
    write_table([tables / "headlines.csv"], pd.read_csv(tables / "headlines.csv").query("id != 'claims'"))
    own = pd.read_csv(tables / "findings.csv").drop(columns="published", errors="ignore")
    if len(own):
        write(tables, own.assign(run=config["run"], code_version=version()))
        if folder in (reference, reference / LONGER) and (reference / "tables/findings.csv").exists():
            write(reference / "tables", settled(pd.read_csv(reference / "tables/findings.csv"), reference))


if __name__ == "__main__":
    with job(snakemake) as run:
        files = [Path(file) for file in (*run.input, *run.params.side_files)]
        publish(files, Path(run.output[0]), run.params.config)
        publish_findings(Path(run.output[0]).parent, run.params.config, run.params.findings_caption)
