"""`python -m obscov.study.readme` writes the findings in the README and the manual, from results/reference."""

import re
from pathlib import Path

import pandas as pd

from obscov.atomic import write_text
from obscov.study.code import study_folder
from obscov.study.exhibits.table_headlines import of_claims
from obscov.study.style import label, title
from obscov.study.tables.table import Table, number

PAGES = ("README.md", "docs/results.md")
HEADLINE_METHODS = ["true_r", "lstm1000", "lstm200", "di01", "d05", "d05_tuned", "prior_mean"]


def _settled(tables: Path) -> pd.DataFrame:
    """The paper's claims. One that the run leaves open takes the verdict of the `long` training, if that has one."""
    rows = pd.read_csv(tables / "findings.csv").set_index(["id", "experiment"])
    long = pd.read_csv(tables.parent / "long/tables/findings.csv").set_index(["id", "experiment"])
    later = long["verdict"].reindex(rows.index).where(rows["verdict"] == "inconclusive")
    return rows.assign(verdict=later.fillna(rows["verdict"]), long=later.notna())


def _headlines(tables: Path) -> str:
    sentences = pd.read_csv(tables / "headlines.csv").set_index("id")["sentence"]
    sentences["claims"] = next(of_claims(_settled(tables)["verdict"]))[2]
    return "".join(f"- {sentence}\n" for sentence in sentences)


def _verdicts(tables: Path) -> str:
    rows = _settled(tables)
    verdicts = rows["verdict"] + rows["long"].map({True: ", with five times the training", False: ""})
    return (
        Table(pd.DataFrame({"The paper's claim": rows["claim"], "Verdict": verdicts})).render(".md").rstrip()
        + "\n"
    )


def _findings(tables: Path) -> str:
    return (tables / "findings.md").read_text(encoding="utf-8")


def _scores(tables: Path) -> str:
    """Our `eps_mse` beside the paper's, in the rows that sum up each of its tables."""
    rows = pd.read_csv(tables / "assimilation.csv").query(
        "metric == 'eps_mse' and method in @HEADLINE_METHODS"
    )
    lines = []
    for name, own in rows.groupby("experiment", sort=False):
        published = list(own.dropna(subset="paper")["variable"].unique())
        for variable in ["mean"] if "mean" in published else published:
            cells = own[own["variable"] == variable].set_index("method")
            line = {"eps_mse: ours (paper)": f"{title(str(name))}, {variable}"}
            for method in HEADLINE_METHODS:
                ours, paper, series = cells.loc[method, ["value", "paper", "n"]]
                aside = "" if pd.isna(paper) else f" ({number(paper)})"
                line[label(method)] = number(ours) + aside + "†" * int(series < cells["n"].max())
            lines.append(line)
    return Table(pd.DataFrame(lines), "† On fewer series, so not comparable in the last digits.").render(
        ".md"
    )


BLOCKS = {"headlines": _headlines, "verdicts": _verdicts, "findings": _findings, "scores": _scores}


def generated(folder: Path, page: str = "README.md") -> str:
    """A page, with the text between each pair of its marks written anew."""
    return re.sub(
        r"(<!-- (\w+): written by `make docs` -->\n).*?(<!-- end -->)",
        lambda marks: marks[1] + BLOCKS[marks[2]](folder / "results/reference/tables") + marks[3],
        (folder / page).read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for name in PAGES:
        write_text(study_folder() / name, generated(study_folder(), name))
