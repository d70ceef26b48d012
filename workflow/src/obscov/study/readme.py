"""`python -m obscov.study.readme` writes the README's results from the tables in results/reference."""

import re
from pathlib import Path

import pandas as pd

from obscov.atomic import write_text
from obscov.plots.style import label, title
from obscov.study.code import study_folder
from obscov.tables.table import Table, number

HEADLINE_METHODS = ["true_r", "lstm1000", "lstm200", "di01", "d05", "d05_tuned", "prior_mean"]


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


def generated(folder: Path) -> str:
    """The README, with the text between each pair of its marks written anew."""
    tables, text = folder / "results/reference/tables", (folder / "README.md").read_text(encoding="utf-8")
    blocks = {"findings": (tables / "findings.md").read_text(encoding="utf-8"), "scores": _scores(tables)}
    return re.sub(
        r"(<!-- (\w+): written by `make docs` -->\n).*?(<!-- end -->)",
        lambda marks: marks[1] + blocks[marks[2]] + marks[3],
        text,
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    write_text(study_folder() / "README.md", generated(study_folder()))
