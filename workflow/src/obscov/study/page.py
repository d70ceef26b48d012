"""One self-contained page that reads like a short paper: the findings, the paper's own tables and figures, and ours."""

import base64
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import jinja2
from markupsafe import Markup

from obscov.study.code import study_folder
from obscov.study.params.render import Exhibit, Page

REPORT = study_folder() / "workflow" / "report"
# In their order on the page: the rule, the end of its file's name, and a title.
_OF_AN_EXPERIMENT = [
    ("figure_fields", "fields", "The fields"),
    ("figure_observation_map", "observation_map", "What is observed"),
    ("table_layers", "layers", "The networks' layers"),
    ("figure_parameters", "parameters", "Estimated against true parameters"),
    ("figure_matrices", "matrices", "True and estimated matrices"),
    ("figure_error_curves", "error_curves", "The assimilation's error over time"),
    ("table_experiment", "assimilation", "The assimilation's error, beside the published values"),
    ("table_experiment", "scores", "All scores, against the true R"),
]
_BEYOND = [
    ("figure_differences", "differences", "What each method's R costs the assimilation"),
    ("figure_windows", "windows", "The error of R against the length of the series"),
    ("table_estimation", "estimation", "The error of each parameter of R"),
    ("figure_learning", "learning", "How the networks learn"),
    ("figure_training", "training", "The loss before and after training"),
    ("figure_scaling", "scaling", "Whether the scores favour the true R"),
    ("figure_di01", "di01", "Why DI01 gains little"),
    ("table_cost", "cost", "What each method costs"),
    ("table_tuning", "tuning", "The tuning of the other methods"),
    ("table_reliability", "reliability", "Repairs and divergences"),
    ("table_validation", "validation", "The filter on outside benchmarks"),
    ("table_claims", "claims", "Every comparison"),
]
_IN_THE_PAPER = {
    "lorenz": {
        "layers": "Table 1",
        "parameters": "Figure 5",
        "error_curves": "Figure 6",
        "assimilation": "Table 2",
    },
    "shallow_water": {
        "observation_map": "Figure 7",
        "fields": "Figure 8",
        "layers": "Table 3",
        "parameters": "Figures 9 and 10",
        "matrices": "Figure 11",
        "assimilation": "Table 4",
    },
}
LONG_TABLE = 30  # rows; a longer one starts folded


def _caption(rule: str, experiment: str) -> str:
    """The first paragraph of the caption in Snakemake's report."""
    text = (REPORT / f"{rule}.rst").read_text(encoding="utf-8").partition("\n\n")[0]
    return " ".join(re.sub(r"\{\{.*?\}\}", lambda _: experiment, text).replace("``", "").split())


def exhibits(run: str, files: Iterable[str], published: dict[str, str | None]) -> Iterator[Exhibit]:
    """Those among the `files`. `published` says which of the paper's experiments each of the run's is, if any."""
    sections = [("Findings", "", [("table_findings", "findings", "The paper's claims, and our verdicts")])]
    sections += [
        (name[:1].upper() + name[1:].replace("_", " "), name, _OF_AN_EXPERIMENT) for name in published
    ]
    made = set(files)
    for section, experiment, entries in [*sections, ("Beyond the paper", "", _BEYOND)]:
        for rule, stem, title in entries:
            kind = rule.partition("_")[0]
            file = f"{run}/{kind}s/{experiment}{'_' * bool(experiment)}{stem}.{'png' if kind == 'figure' else 'html'}"
            if file in made:
                original = _IN_THE_PAPER.get(published.get(experiment) or "", {}).get(stem, "")
                caption = _caption(rule, experiment) if kind == "figure" else ""
                yield Exhibit(section=section, title=title, original=original, caption=caption, file=file)


def _content(exhibit: Exhibit) -> dict[str, object]:
    path = Path(exhibit.file)
    if path.suffix == ".png":
        return {"image": base64.b64encode(path.read_bytes()).decode()}
    # The table's writer has escaped all text in it.
    caption, _, table = path.read_text(encoding="utf-8").partition("<p>")[2].partition("</p>")
    table = re.sub(r"<td>(holds|fails|tie|inconclusive)\b", r'<td class="\1">\1', table)
    table = re.sub(r"<tr>(?=\s*<td>[^<]*\bpaper</td>)", '<tr class="paper">', table)
    return {"table": Markup(table), "caption": Markup(caption), "long": table.count("</tr>") > LONG_TABLE}


def render(page: Page) -> str:
    sections: dict[str, list[dict[str, object]]] = {}
    for exhibit in page.exhibits:
        sections.setdefault(exhibit.section, []).append(vars(exhibit) | _content(exhibit))
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(page.template)
    return template.render(run=page.run, seed=page.seed, sections=sections)
