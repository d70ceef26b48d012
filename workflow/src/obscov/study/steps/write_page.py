"""One self-contained page that reads like a short paper: the findings, the paper's own tables and figures, and ours."""

import base64
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import jinja2
from markupsafe import Markup

from obscov.atomic import write_text
from obscov.study.code import study_folder
from obscov.study.exhibit import exhibits, made_for
from obscov.study.plan import Plan
from obscov.study.step import File, Job, Step
from obscov.study.summary import sentences

LONG_TABLE = 30  # rows; a longer one starts folded


@dataclass
class Entry:
    title: str
    original: str  # its number in the paper
    caption: str  # a table brings its own
    file: File


def _content(path: Path) -> dict[str, object]:
    if path.suffix == ".png":
        return {"image": base64.b64encode(path.read_bytes()).decode()}
    # The table's writer has escaped all text in it.
    caption, _, table = path.read_text(encoding="utf-8").partition("<p>")[2].partition("</p>")
    table = re.sub(r"<td>(holds|fails|tie|inconclusive)\b", r'<td class="\1">\1', table)
    table = re.sub(r"<tr>(?=\s*<td>[^<]*\bpaper</td>)", '<tr class="paper">', table)
    return {"table": Markup(table), "caption": Markup(caption), "long": table.count("</tr>") > LONG_TABLE}


class WritePage(Step):
    name: str
    seed: int
    template: str
    headlines: File
    sections: dict[str, list[Entry]]
    files: list[File]  # the page is the last thing that a run writes

    @classmethod
    def planned(cls, plan: Plan) -> Self:
        config = plan.config
        headings = {name: name[:1].upper() + name[1:].replace("_", " ") for name in config.experiments}
        sections: dict[str, list[Entry]] = {heading: [] for heading in ("Findings", *headings.values())}
        for exhibit in sorted(exhibits().values(), key=lambda exhibit: exhibit.place):
            for case in exhibit.cases(plan) if exhibit.target in ("all", *config.in_summary) else ():
                experiment = config.experiments[case] if exhibit.wildcard == "experiment" else None
                original = exhibit.in_paper.get(experiment.published or "", "") if experiment else ""
                entries = sections.setdefault(headings[case] if experiment else exhibit.section, [])
                shown = (file for file in exhibit.files(case) if file.suffix in (".png", ".html"))
                for title, file in zip(exhibit.titles, shown, strict=False):
                    entries.append(Entry(title.format(case), original, exhibit.caption.format(case), file))
                    original = ""
        template = (study_folder() / "workflow/report/page.html").read_text(encoding="utf-8")
        sections = {heading: entries for heading, entries in sections.items() if entries}
        return cls(
            name=config.run,
            seed=config.seed,
            template=template,
            headlines=exhibits()["table_headlines"].files("")[0],
            sections=sections,
            files=made_for(plan, "all"),
        )

    def run(self, job: Job) -> None:
        sections = {
            heading: [vars(entry) | _content(entry.file) for entry in entries]
            for heading, entries in self.sections.items()
        }
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(self.template)
        write_text(
            job.outputs[0],
            template.render(
                run=self.name, seed=self.seed, sections=sections, headlines=sentences(self.headlines)
            ),
        )
