"""`python docs/generate.py` writes the results in the README and the manual, from results/reference."""

import re
import sys
from pathlib import Path

import pandas as pd

from obscov.atomic import write_text
from obscov.study.tables import number, rounded, to_markdown

ROOT = Path(__file__).parents[1]
# The pages use the words of the study's own scripts.
sys.path.append(str(ROOT / "workflow/scripts"))
from _names import described, label, title  # noqa: E402
from _verdicts import shown_findings  # noqa: E402
from table_cost import series_count  # noqa: E402
from table_headlines import claims_held  # noqa: E402

PAGES = ("README.md", "docs/results.md")
SCORED = ["true_r", "lstm1000", "lstm200", "di01", "d05", "prior_mean"]
TIMED = ["lstm1000", "denoiser1000", "d05"]
UNRANKED = ["denoiser200", "d05_dense", "untuned"]


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(ROOT / f"results/reference/tables/{name}.csv")


def headlines() -> str:
    counts = [sentence for _, _, sentence in claims_held(table("findings"))]
    return "\n".join(f"- {sentence}" for sentence in [*counts, *table("headlines")["sentence"]])


def verdicts() -> str:
    return to_markdown(shown_findings(table("findings"))[["The paper's claim", "Verdict"]])


def findings() -> str:
    return to_markdown(shown_findings(table("findings")))


def leaderboard() -> str:
    rows = table("leaderboard").query("method not in @UNRANKED")
    errors = rows.pivot_table("error_over_floor", "method", "experiment", sort=False).map(rounded)
    errors = errors.rename(index=described, columns=title)
    return to_markdown(errors.reset_index(names="Error of R over the floor"))


def scores() -> str:
    """Our `eps_mse` beside the paper's, in the rows that sum up each of its tables."""
    rows, lines = table("assimilation").query("metric == 'eps_mse'"), []
    for name, own in rows.groupby("experiment", sort=False):
        published = list(own.dropna(subset="paper")["variable"].unique())
        for variable in ["mean"] if "mean" in published else published:
            cells = own[own["variable"] == variable].set_index("method").loc[SCORED]
            asides = [f" ({number(paper)})" if pd.notna(paper) else "" for paper in cells["paper"]]
            line = (cells["value"].map(number) + asides).rename(label)
            lines.append({"Ours (the paper's)": f"{title(name)}, {variable}", **line})
    return to_markdown(pd.DataFrame(lines))


def cost() -> str:
    rows = table("cost").query("experiment in ['lorenz', 'shallow_water'] and method in @TIMED")
    columns = {
        "One series (ms)": (1000 * rows["seconds"]).apply(number, digits=2),
        "Training (s)": rows["preparation_seconds"].map("{:.0f}".format),
        "Series to break even with D05": rows["break_even"].map(series_count),
    }
    cells = pd.DataFrame(columns).groupby(rows["method"].map(described), sort=False).agg("; ".join)
    return to_markdown(cells.reset_index(names="CPU time on Lorenz; on shallow water"))


def generated(page: str) -> str:
    """A page, with the text between each pair of its marks written anew."""
    blocks = {block.__name__: block for block in (headlines, verdicts, findings, leaderboard, scores, cost)}
    return re.sub(
        r"(<!-- (\w+): written by `make docs` -->).*?(<!-- end -->)",
        lambda marks: f"{marks[1]}\n{blocks[marks[2]]().rstrip()}\n{marks[3]}",
        (ROOT / page).read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )


if __name__ == "__main__":
    for page in PAGES:
        write_text(ROOT / page, generated(page))
