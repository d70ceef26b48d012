import shutil
import subprocess

import pandas as pd
import pytest

from obscov.study.code import STUDY
from obscov.study.tables import to_latex

WIDE = pd.DataFrame({"variable": ["x0"], **{f"long_method{k}": ["0.11512"] for k in range(13)}})
WORDY = pd.DataFrame({"claim": ["a rather long sentence " * 9], "ours": ["+1.00% [+0.50%, +1.50%]"]})
MARKS = pd.DataFrame({"[a]": ["*b", r"[1] <|> ~^\ &%$#_{}"], "n": [1, 2]})


def test_a_wide_table_is_split_and_loses_no_column():
    text = to_latex(WIDE, "Caption")
    assert text.count("x0 &") == text.count(r"\begin{longtable}") > 1
    assert text.count("0.11512") == 13
    assert text.count("Caption") == 1


def test_long_text_wraps():
    assert r"\raggedright" in to_latex(WORDY)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_published_tables_compile_and_fit_the_page(tmp_path):
    tables = [file.read_text() for file in sorted(STUDY.glob("results/reference/tables/*.tex"))]
    tables += [to_latex(table, "a|b & 5%") for table in (WIDE, WORDY, MARKS, MARKS[:0])]
    head = r"\documentclass{article}\usepackage{array,booktabs,longtable}\begin{document}"
    (tmp_path / "all.tex").write_text("\n".join([head, *tables, r"\end{document}"]))
    done = subprocess.run(["pdflatex", "-halt-on-error", "all"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert r"Overfull \hbox" not in done.stdout
