"""Write one self-contained page that reads like a short paper: the findings, the paper's exhibits, and ours."""

from obscov.study.job import job

import base64
import re
from pathlib import Path

import jinja2
import pandas as pd
from markupsafe import Markup
from snakemake.iocontainers import Snakemake

from obscov.atomic import write_text

snakemake: Snakemake

LONG_TABLE = 30  # rows; a longer one starts folded


def content(path: Path) -> dict[str, object]:
    """A figure's image, or a table with the caption that its file holds."""
    if path.suffix == ".png":
        return {"name": path.stem, "image": base64.b64encode(path.read_bytes()).decode()}
    # The table's writer has escaped all text in it.
    caption, _, table = path.read_text(encoding="utf-8").partition("<p>")[2].partition("</p>")
    table = re.sub(r"<td>(holds|fails|tie|inconclusive)\b", r'<td class="\1">\1', table)
    table = re.sub(r"<tr>(?=\s*<td>[^<]*\bpaper</td>)", '<tr class="paper">', table)
    folded = table.count("</tr>") > LONG_TABLE
    return {"name": path.stem, "table": Markup(table), "caption": Markup(caption), "long": folded}


def page(template: str, sections: dict[str, list[dict[str, str]]], **values: object) -> str:
    filled = {
        heading: [entry | content(Path(entry["file"])) for entry in entries]
        for heading, entries in sections.items()
    }
    return jinja2.Template(template, autoescape=True, trim_blocks=True).render(sections=filled, **values)


if __name__ == "__main__":
    with job(snakemake) as run:
        params, headlines = run.params, list(pd.read_csv(run.input.headlines)["sentence"])
        text = page(params.template, params.sections, run=params.name, seed=params.seed, headlines=headlines)
        write_text(run.output[0], text)
