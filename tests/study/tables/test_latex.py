import shutil
import subprocess

import pytest

from obscov.study.code import study_folder
from obscov.study.tables import latex

WIDE = [["variable", *(f"constructed{k}" for k in range(13))], ["x0", *["0.11512"] * 13]]
WORDY = [["claim", "ours"], ["a rather long sentence " * 9, "+1.00% [+0.50%, +1.50%]"]]


def test_a_wide_table_is_split_and_loses_no_column():
    text = latex.render(WIDE, [False] + [True] * 13, "Caption")
    assert text.count("x0 &") == text.count(r"\begin{longtable}") > 1
    assert text.count("0.11512") == 13


def test_long_text_wraps():
    assert r"\raggedright" in latex.render(WORDY, [False, True], "")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_published_tables_compile_and_fit_the_page(tmp_path):
    tables = [file.read_text() for file in sorted(study_folder().glob("results/reference/**/*.tex"))]
    tables += [latex.render(rows, [False] * len(rows[0]), "a|b & 5%") for rows in (WIDE, WORDY)]
    head = r"\documentclass{article}\usepackage{array,booktabs,longtable}\begin{document}"
    (tmp_path / "all.tex").write_text("\n".join([head, *tables, r"\end{document}"]))
    done = subprocess.run(["pdflatex", "-halt-on-error", "all"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
    assert r"Overfull \hbox" not in done.stdout
