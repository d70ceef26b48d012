"""`python docs/generate.py` writes the findings in the README and the manual, from results/reference."""

import re
import sys
from pathlib import Path

import pandas as pd

from obscov.atomic import write_text
from obscov.study.tables import number, to_markdown

ROOT = Path(__file__).parents[1]
# The pages use the words of the study's own scripts.
sys.path.append(str(ROOT / "workflow/scripts"))
from _names import label, title  # noqa: E402
from table_headlines import claims_held  # noqa: E402

TABLES = ROOT / "results/reference/tables"
PAGES = ("README.md", "docs/results.md")
HEADLINE_METHODS = ["true_r", "lstm1000", "lstm200", "di01", "d05", "d05_tuned", "prior_mean"]


def settled_claims() -> pd.DataFrame:
    """The paper's claims. One that the run leaves open takes the verdict of the `long` training, if that has one."""
    rows = pd.read_csv(TABLES / "findings.csv").set_index(["id", "experiment"])
    long = pd.read_csv(TABLES.parent / "long/tables/findings.csv").set_index(["id", "experiment"])
    later = long["verdict"].reindex(rows.index).where(rows["verdict"] == "inconclusive")
    return rows.assign(verdict=later.fillna(rows["verdict"]), long=later.notna())


def headlines() -> str:
    sentences = pd.read_csv(TABLES / "headlines.csv").set_index("id")["sentence"]
    _, _, sentences["claims"] = next(claims_held(settled_claims()["verdict"]))
    return "\n".join(f"- {sentence}" for sentence in sentences)


def verdicts() -> str:
    rows = settled_claims()
    texts = rows["verdict"] + rows["long"].map({True: ", with five times the training", False: ""})
    return to_markdown(pd.DataFrame({"The paper's claim": rows["claim"], "Verdict": texts}))


def findings() -> str:
    return (TABLES / "findings.md").read_text(encoding="utf-8")


def scores() -> str:
    """Our `eps_mse` beside the paper's, in the rows that sum up each of its tables."""
    rows = pd.read_csv(TABLES / "assimilation.csv")
    rows = rows[(rows["metric"] == "eps_mse") & rows["method"].isin(HEADLINE_METHODS)]
    lines = []
    for name, own in rows.groupby("experiment", sort=False):
        published = list(own.dropna(subset="paper")["variable"].unique())
        for variable in ["mean"] if "mean" in published else published:
            cells = own[own["variable"] == variable].set_index("method")
            line = {"eps_mse: ours (paper)": f"{title(name)}, {variable}"}
            for method in HEADLINE_METHODS:
                ours, paper, series = cells.loc[method, ["value", "paper", "n"]]
                aside = "" if pd.isna(paper) else f" ({number(paper)})"
                line[label(method)] = number(ours) + aside + ("†" if series < cells["n"].max() else "")
            lines.append(line)
    return to_markdown(pd.DataFrame(lines), "† On fewer series, so not comparable in the last digits.")


def generated(page: str) -> str:
    """A page, with the text between each pair of its marks written anew."""
    blocks = {block.__name__: block for block in (headlines, verdicts, findings, scores)}
    return re.sub(
        r"(<!-- (\w+): written by `make docs` -->).*?(<!-- end -->)",
        lambda marks: f"{marks[1]}\n{blocks[marks[2]]().rstrip()}\n{marks[3]}",
        (ROOT / page).read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for page in PAGES:
        write_text(ROOT / page, generated(page))
